"""Columns of text, or of codes, as categories: a column of 0 and 1 for each level but the first."""

import unicodedata

import numpy as np

from tsghmc_cli.tables.cells import Mark, is_blank, parse_number, tidy_name
from tsghmc_cli.tables.contents import Texts

Level = str | float  # what a cell means: "Yes" and " yes" are one level, and so are "1" and "1.0"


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
