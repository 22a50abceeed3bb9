"""A column of two kinds of label, as ±1."""

import re
from typing import NamedTuple

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables.categories import Level, level_of, levels_of
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.remarks import Remarks, cell_place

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


def encode_labels(contents: Contents, column: Column, wanted: object, remarks: Remarks) -> tuple[np.ndarray, list[str]]:
    """The labels as ±1, and the two names with the positive one last. `wanted` is the setting problem.positive."""
    names, places = levels_of(contents.texts[column])
    counts = np.bincount(places)
    if len(names) != 2:
        commonest_first = np.argsort(-counts, kind="stable")
        row = contents.rows[(places == commonest_first[-1]).argmax()]
        shown = listed((names[place] for place in commonest_first), _MOST_LABELS_LISTED)
        raise BadInput(
            f"{cell_place(contents.path, row, column.name)}: labels must take two values, "
            f"and these take {len(names)}: {shown}. Mend the cell, or name another problem.target."
        )

    labels = [level_of(name) for name in names]
    if wanted is not None and level_of(str(wanted)) not in labels:
        raise BadInput(f"problem.positive={wanted} is not a label. {suggest(str(wanted), names)}")
    positive = labels.index(max(labels, key=_rank) if wanted is None else level_of(str(wanted)))
    negative = 1 - positive
    remarks.notes.append(
        f"The positive label is {names[positive]} ({counts[positive]:,} rows), "
        f"against {names[negative]} ({counts[negative]:,})."
    )
    return np.where(places == positive, 1.0, -1.0), [names[negative], names[positive]]


def _rank(label: Level) -> _Rank:
    if isinstance(label, float):
        return _Rank(number=label)
    if _YES.fullmatch(label):
        return _Rank(sense=1, word=label)
    if _NO.fullmatch(label):
        return _Rank(sense=-1, word=label)
    return _Rank(word=label)
