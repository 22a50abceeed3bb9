"""Columns of text, or of codes: categories as a column of 0 and 1 for each level but the first, and labels as ±1."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables.cells import Mark, is_blank, parse_number, tidy_name
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.contents import Contents, Texts
from tsghmc_cli.tables.request import Remarks, cell_place

Level = str | float  # what a cell means: "Yes" and " yes" are one level, and so are "1" and "1.0"

_YES = re.compile(
    r"y|yes|t|true|pos|positive|ja|oui|s[ií]|wahr|vrai|sick|ill|dead|died|default|fraud|spam|case|present"
)
_NO = re.compile(r"n|f|false|neg|negative|nein|nej|falsch|faux|healthy|control|absent|no|(no|not|non)\b.*")
_MOST_LABELS_LISTED = 6


def level_of(cell: str) -> Level:
    number = parse_number(cell, Mark.COMMA if "," in cell else Mark.POINT)
    if number is not None:
        return number
    text = tidy_name(unicodedata.normalize("NFKC", cell)).casefold()
    return text.rstrip(".\0") or text


def is_blank_text(cell: str) -> bool:
    """Among numbers "none" is a blank, but here it may name a class."""
    return is_blank(cell) and cell.strip().casefold() != "none"


def levels_of(texts: Texts) -> tuple[list[str], np.ndarray]:
    """The levels in sorted order, each in its commonest spelling, and each row's place among them."""
    meanings = [level_of(cell) for cell in texts.spellings]
    counts = np.bincount(texts.codes, minlength=len(meanings))
    names = {meanings[code]: _shown(texts.spellings[code]) for code in np.argsort(-counts, kind="stable")[::-1]}
    places = {level: k for k, level in enumerate(sorted(names, key=lambda level: (isinstance(level, str), level)))}
    return [names[level] for level in places], np.array([places[level] for level in meanings])[texts.codes]


def _shown(cell: str) -> str:
    """A code that was saved as 2.0 is still 2."""
    text = tidy_name(cell)
    whole, _, fraction = text.replace(",", ".").partition(".")
    return whole if whole.lstrip("-").isdecimal() and fraction in ("0", "00") else text


def dummies(places: np.ndarray, levels: int) -> np.ndarray:
    return (places[:, None] == np.arange(1, levels)).astype(float)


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
            f"and these take {len(names)}: {shown}. Fix the cell, or name another problem.target."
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
