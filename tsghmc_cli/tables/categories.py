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

Level = str | float  # what a cell means, whatever its spelling. Only `levels_of` decides which cells are one level

_YES = re.compile(
    r"y|yes|t|true|pos|positive|ja|oui|s[ií]|wahr|vrai|sick|ill|dead|died|default|fraud|spam|case|present"
)
_NO = re.compile(r"n|f|false|neg|negative|nein|nej|falsch|faux|healthy|control|absent|no|(no|not|non)\b.*")
_MOST_LABELS_LISTED = 6
BLANK_LEVEL = "(blank)"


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
    keys = _level_keys(texts.spellings)
    counts = np.bincount(texts.codes, minlength=len(keys))
    names = {keys[code]: _shown(texts.spellings[code]) for code in np.argsort(-counts, kind="stable")[::-1]}
    places = {key: k for k, key in enumerate(sorted(names, key=lambda key: (isinstance(key[0], str), key)))}
    return [names[key] for key in places], np.array([places[key] for key in keys])[texts.codes]


def places_among(levels: list[str], cells: list[str]) -> np.ndarray:
    """Of each cell among the levels of an earlier table, or −1."""
    exact = {_label(level): place for place, level in enumerate(levels)}
    by_meaning = {level_of(level): place for place, level in enumerate(levels)}
    minds_spelling = len(by_meaning) < len(levels)

    def place_of(cell: str) -> int:
        alike = by_meaning.get(level_of(cell))
        is_retyped = alike is not None and not minds_spelling and _is_one_word([_label(cell), _label(levels[alike])])
        return exact.get(_label(cell), alike if alike is not None and is_retyped else -1)

    return np.array([place_of(cell) for cell in cells], int)


def remark_on_spellings(name: str, texts: Texts, remarks: Remarks) -> None:
    """Say what became of labels that look alike."""
    alike = [labels for labels in _labels_by_meaning(texts.spellings).values() if len(labels) > 1]
    shown = "; ".join(listed(labels, 4) for labels in alike[:3])
    if alike and _are_retyped(_labels_by_meaning(texts.spellings)):
        remarks.notes.append(f"In {name}, these are taken for one label typed in several ways: {shown}.")
    elif alike:
        remarks.warnings.append(
            f"In {name}, these labels look alike, and are kept apart: {shown}. If they mean the same, spell them alike."
        )


def _level_keys(cells: list[str]) -> list[tuple[Level, str]]:
    """Equal for the cells of one level."""
    are_retyped = _are_retyped(_labels_by_meaning(cells))
    return [(level_of(cell), "" if are_retyped else _label(cell)) for cell in cells]


def _labels_by_meaning(cells: list[str]) -> dict[Level, list[str]]:
    found: dict[Level, dict[str, None]] = {}
    for cell in cells:
        found.setdefault(level_of(cell), {})[_label(cell)] = None
    return {meaning: list(labels) for meaning, labels in found.items()}


def _are_retyped(by_meaning: dict[Level, list[str]]) -> bool:
    """Whether all of a column's look-alikes are words in another case. If some are not, its spelling matters."""
    return len(by_meaning) > 1 and all(len(labels) == 1 or _is_one_word(labels) for labels in by_meaning.values())


def _is_one_word(labels: list[str]) -> bool:
    """Leeds, LEEDS and leeds are. Codes such as Aa and aa, AaBb and aabb, or 1.1 and 1.10 are not."""
    meaning = level_of(labels[0])
    if isinstance(meaning, float):
        return False
    is_word = re.search(r"[^\W\d_]{3}", meaning) or _rank(meaning).sense
    usual_cases = (str.lower, str.upper, str.title, str.capitalize)
    return bool(is_word) and all(any(label == case(label) for case in usual_cases) for label in labels)


def _label(cell: str) -> str:
    """Without what only the saving of a file changes: spaces, Unicode's forms, and the decimal mark."""
    label = _shown(cell)
    return label.replace(",", ".").removeprefix("+") if isinstance(level_of(cell), float) else label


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

    positive = max((1, 0), key=lambda place: _rank(level_of(names[place])))
    if wanted is not None:
        meant = [place for place, name in enumerate(names) if level_of(name) == level_of(str(wanted))]
        positive = meant[0] if len(meant) == 1 else places_among(names, [str(wanted)])[0]
        if positive < 0:
            raise BadInput(f"problem.positive={wanted} is not a label. {suggest(str(wanted), names)}")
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
