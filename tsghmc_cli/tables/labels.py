"""A column of two kinds of label, as ±1."""

import collections
import re

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables.cells import parse, tidy_name

_YES = re.compile(
    r"y|yes|t|true|pos|positive|ja|oui|s[ií]|wahr|vrai|sick|ill|dead|died|default|fraud|spam|case|present"
)
_NO = re.compile(r"n|f|false|neg|negative|nein|nej|falsch|faux|healthy|control|absent|no|(no|not|non)\b.*")


def _meaning(cell: str) -> str | float:
    value = parse(cell, "," if "," in cell else ".")
    return tidy_name(cell).casefold() if value is None else value


def encode(cells: list[str], rows: np.ndarray, place: str, positive: object) -> tuple[np.ndarray, str]:
    """The labels, and a sentence that says which is +1. `place` has a {row} to fill in."""
    meanings = {cell: _meaning(cell) for cell in dict.fromkeys(cells)}
    spelling = {meaning: tidy_name(cell) for cell, meaning in reversed(meanings.items())}
    counts = collections.Counter(meanings[cell] for cell in cells)
    if len(counts) != 2:
        rarest = counts.most_common()[-1][0]
        row = rows[next(k for k, cell in enumerate(cells) if meanings[cell] == rarest)]
        raise BadInput(
            f"{place.replace('{row}', str(row), 1)}: labels must take two values, and these take {len(counts)}: "
            f"{listed((spelling[meaning] for meaning, _ in counts.most_common()), 6)}. "
            "Mend the cell, or name another problem.target."
        )

    def rank(meaning: str | float) -> tuple[int, float, str]:
        if isinstance(meaning, float):
            return 0, meaning, ""
        return bool(_YES.fullmatch(meaning)) - bool(_NO.fullmatch(meaning)), 0.0, meaning

    low, high = sorted(counts, key=rank)
    if positive is not None:
        if _meaning(str(positive)) not in counts:
            raise BadInput(f"problem.positive={positive} is not a label. {suggest(str(positive), spelling.values())}")
        if _meaning(str(positive)) == low:
            low, high = high, low
    note = f"The positive label is {spelling[high]} ({counts[high]:,} rows), against {spelling[low]} ({counts[low]:,})."
    return np.array([1.0 if meanings[cell] == high else -1.0 for cell in cells]), note
