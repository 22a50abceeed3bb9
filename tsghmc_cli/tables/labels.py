"""A column of two kinds of label, as ±1."""

import collections
import re
from typing import NamedTuple

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables.cells import Mark, parse_number, tidy_name

Label = str | float  # what a cell means: "Yes" and " yes" are one label, and so are "1" and "1.0"

_YES = re.compile(
    r"y|yes|t|true|pos|positive|ja|oui|s[ií]|wahr|vrai|sick|ill|dead|died|default|fraud|spam|case|present"
)
_NO = re.compile(r"n|f|false|neg|negative|nein|nej|falsch|faux|healthy|control|absent|no|(no|not|non)\b.*")
_MOST_LABELS_LISTED = 6


class _Rank(NamedTuple):
    """Of two labels, the one of higher rank is positive. Each field breaks the ties of those above it."""

    sense: int = 0  # +1 for a word like "yes", −1 for one like "no"
    number: float = 0.0
    word: str = ""


def encode_labels(cells: list[str], rows: np.ndarray, place: str, wanted_positive: object) -> tuple[np.ndarray, str]:
    """The labels as ±1, and a note that says which is +1.

    `rows` has each cell's row number, and `place` points a message at a cell once its {row} is filled in.
    `wanted_positive` is the setting problem.positive, or None.
    """
    label_of = {cell: _label(cell) for cell in dict.fromkeys(cells)}
    spellings = {label: tidy_name(cell) for cell, label in reversed(label_of.items())}  # reversed, so the first wins
    labels = [label_of[cell] for cell in cells]
    counts = collections.Counter(labels)
    if len(counts) != 2:
        commonest_first = [label for label, _ in counts.most_common()]
        row_of_rarest = rows[labels.index(commonest_first[-1])]
        shown = listed((spellings[label] for label in commonest_first), _MOST_LABELS_LISTED)
        raise BadInput(
            f"{place.replace('{row}', str(row_of_rarest), 1)}: labels must take two values, "
            f"and these take {len(counts)}: {shown}. Mend the cell, or name another problem.target."
        )

    negative, positive = sorted(counts, key=_rank)
    if wanted_positive is not None and _find_label(str(wanted_positive), spellings) == negative:
        negative, positive = positive, negative
    note = (
        f"The positive label is {spellings[positive]} ({counts[positive]:,} rows), "
        f"against {spellings[negative]} ({counts[negative]:,})."
    )
    return np.array([1.0 if label == positive else -1.0 for label in labels]), note


def _label(cell: str) -> Label:
    mark = Mark.COMMA if "," in cell else Mark.POINT
    number = parse_number(cell, mark)
    return tidy_name(cell).casefold() if number is None else number


def _rank(label: Label) -> _Rank:
    if isinstance(label, float):
        return _Rank(number=label)
    if _YES.fullmatch(label):
        return _Rank(sense=1, word=label)
    if _NO.fullmatch(label):
        return _Rank(sense=-1, word=label)
    return _Rank(word=label)


def _find_label(wanted: str, spellings: dict[Label, str]) -> Label:
    """The label that problem.positive names."""
    label = _label(wanted)
    if label not in spellings:
        raise BadInput(f"problem.positive={wanted} is not a label. {suggest(wanted, spellings.values())}")
    return label
