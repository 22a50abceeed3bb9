"""Reads dates, and puts rows in their order. Every date is read, and none is assumed."""

import contextlib
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, listed, setting
from tsghmc_cli.tables.cells import MONTH_NAME, Mark, is_blank, month_number, parse_number, tidy_name
from tsghmc_cli.tables.columns import Column, period_rank
from tsghmc_cli.tables.contents import Contents, Texts
from tsghmc_cli.tables.request import Order, Remarks, Request, cell_place

_ISO_DATES = re.compile(r"(?a)\d{4}-\d\d-\d\d(?: \d{4}-\d\d-\d\d)*+")
_ISO_START = re.compile(r"\d{4}-\d\d")
_DIGITS_ALONE = re.compile(r"^(\d{4})(\d\d)(\d\d)?$")
_TIME_ALONE = re.compile(r"\d\d?:")
_ZONE = re.compile(r"\d:\d\d(:[\d.]+)?( ?[AP]M)? ?(Z|UTC|GMT|[+-]\d\d)", re.IGNORECASE)
_MICROS_A_DAY = 86_400e6
_THREE_NUMBERS = re.compile(r"(?:[^\W\d]+,? )?(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b,?(.*)")
_MONTH_AND_TWO_DIGITS = re.compile(r"([A-Za-z]{3})[- /']+(\d\d)")
_YEAR_AND_PART = re.compile(r"(?i)(?P<year>\d{4})[-/ ]?(?:[QMW]|(?<=[-/]))(?P<part>\d\d?)")
_PART_AND_YEAR = re.compile(r"(?i)[QMW]?(?P<part>\d\d?)[-/ ](?P<year>\d{4})")
_WEEKDAY = re.compile(r"^[^\W\d]+\.?, *")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969


class UnknownOrder(Exception):
    """Its message names the cell and the cause."""


def ranks_in_time(contents: Contents, columns: list[Column], convention: str, remarks: Remarks) -> np.ndarray:
    """0 for the earliest rows, 1 for the next and so on. `convention` is the setting problem.dates."""
    ranks = np.zeros(len(contents.rows), int)
    for column in sorted(columns, key=period_rank):
        own = _ranks_of(contents, column, convention, remarks)
        ranks = _ranks(ranks * (own.max() + 1) + own)
    return ranks


def days_since_1970(contents: Contents, column: Column, way: str) -> tuple[np.ndarray, str]:
    """NaN for a blank. Also the way that they were read, which `way` may fix: "auto", or one such as "day first"."""
    texts = contents.texts[column]
    filled = [k for k, cell in enumerate(texts.spellings) if not is_blank(cell)]
    cells = [tidy_name(texts.spellings[k]) for k in filled]
    cells = [_DIGITS_ALONE.sub(lambda found: f"{found[1]}-{found[2]}-{found[3] or '01'}", cell) for cell in cells]
    cells = [_as_of_1970(cell) if _TIME_ALONE.match(cell) else cell for cell in cells]
    are_iso = all(_ISO_START.match(cell) for cell in cells)
    readings = {"auto": _times(cells)} if are_iso else _times_each_way(cells, way)
    whole = {name: micros for name, micros in readings.items() if not np.isnan(micros).any()}
    if not whole:
        strange = filled[int(np.isnan(min(readings.values(), key=lambda each: np.isnan(each).sum())).argmax())]
        place = cell_place(contents.path, contents.rows[(texts.codes == strange).argmax()], column.name)
        raise UnknownOrder(
            f"{place}: {texts.spellings[strange].strip()[:60]!r} cannot be read as a date like the others."
        )
    (name, micros), *others = whole.items()
    if not all(np.array_equal(micros, other) for _, other in others):
        raise UnknownOrder(
            f"{contents.path}, column {column.name}: {cells[0]!r} may be read {' or '.join(whole)}. Write it as in "
            "2024-05-31, or set problem.dates."
        )
    days = np.full(len(texts.spellings), np.nan)
    days[filled] = micros / _MICROS_A_DAY
    return days[texts.codes], name if name.endswith(" first") and not others else "auto"


def _as_of_1970(time: str) -> str:
    """Its hours may pass 23, as those of a duration do."""
    hours, rest = time.split(":", 1)
    days, hour = divmod(int(hours), 24)
    return f"{np.datetime64(days, 'D')} {hour}:{rest}"


def grow_with_time(column: Column) -> bool:
    """Of plain numbers under a date's heading."""
    return all(_plain_number(cell.strip()) is not None for cell in column.sample if not is_blank(cell))


def has_time_zones(contents: Contents, column: Column) -> bool:
    return any(map(_ZONE.search, contents.texts[column].spellings))


def spelled(contents: Contents, columns: list[Column], row: int) -> str:
    return " ".join(tidy_name(contents.texts[column][row]) for column in columns)


def _ranks(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]


def _ranks_of(contents: Contents, column: Column, convention: str, remarks: Remarks) -> np.ndarray:
    texts = contents.texts[column]
    if _ISO_DATES.fullmatch(" ".join(texts.spellings)):  # the usual case, which NumPy reads at once
        with contextlib.suppress(ValueError):
            return _ranks(np.array(texts.spellings, "datetime64[D]"))[texts.codes]
    readings = _readings([tidy_name(cell) for cell in texts.spellings], convention)
    whole = {name: keys for name, keys in readings.items() if not np.isnan(keys).any()}
    if not whole:
        best = min(readings.values(), key=lambda keys: np.isnan(keys).sum())
        row = int(np.isnan(best[texts.codes]).argmax())
        place = cell_place(contents.path, contents.rows[row], column.name)
        raise UnknownOrder(f"{place}: {texts[row].strip()[:60]!r} cannot be read as a date like the others.")
    orders = {name: _ranks(keys)[texts.codes] for name, keys in whole.items()}
    first, *others = orders.values()
    if all(np.array_equal(first, other) for other in others):
        return first
    return _the_one_in_order(contents, column, texts, orders, remarks)


def _the_one_in_order(
    contents: Contents, column: Column, texts: Texts, orders: dict[str, np.ndarray], remarks: Remarks
) -> np.ndarray:
    """Of several ways to read the dates, that under which the file is sorted, one way or the other."""
    in_order = [name for name, ranks in orders.items() if (np.diff(ranks) >= 0).all() or (np.diff(ranks) <= 0).all()]
    place = cell_place(contents.path, contents.rows[0], column.name)
    fix = "Write the year in full."
    if keys := [f"problem.dates={way}_first" for way in ("day", "month") if f"{way} first" in orders]:
        fix = f"Set {' or '.join(keys)}" + (", or write the year in full." if "year first" in orders else ".")
    if len(in_order) != 1:
        raise UnknownOrder(f"{place}: {texts[0].strip()!r} may be read {' or '.join(orders)}. {fix}")
    remarks.warnings.append(f"The dates of {column.name} were read {in_order[0]}, since that has them in order. {fix}")
    return orders[in_order[0]]


def _readings(cells: list[str], convention: str) -> dict[str, np.ndarray]:
    """For each way to read them, a number for each cell that grows with time. NaN where that way fails."""
    for as_number in (_plain_number, _year_and_part, month_number):
        if _mostly(cells, as_number):
            return {"plainly": np.array([as_number(cell) for cell in cells], float)}
    return _times_each_way(cells, convention)


def _times_each_way(cells: list[str], convention: str) -> dict[str, np.ndarray]:
    cells = [_in_english(cell) for cell in cells]
    if _mostly(cells, _MONTH_AND_TWO_DIGITS.fullmatch):
        return {
            "with a year": _times([_MONTH_AND_TWO_DIGITS.sub(lambda m: f"1 {m[1]} {_year(m[2])}", c) for c in cells]),
            "with a day": _times([_MONTH_AND_TWO_DIGITS.sub(r"\2 \1 2000", cell) for cell in cells]),
        }
    found = [_THREE_NUMBERS.fullmatch(cell) for cell in cells]
    if not any(found):
        return {"plainly": _times(cells)}
    places = {"day first": (4, 3, 1), "month first": (4, 1, 3), "year first": (1, 3, 4)}  # of the year, month and day
    if convention != "auto":
        ways = [convention.replace("_", " ")]
    elif all(match[2] == "." and len(match[4]) == 4 for match in found if match):  # no one puts the month first there
        ways = ["day first"]
    else:
        ways = list(places)[: 2 if any(match and len(match[4]) == 4 for match in found) else 3]
    pairs = list(zip(found, cells, strict=True))
    return {way: _times([_as_iso(match, *places[way]) if match else cell for match, cell in pairs]) for way in ways}


def _mostly(cells: list[str], reads: Callable[[str], Any]) -> bool:
    some = cells[:200]
    return sum(reads(cell) is not None for cell in some) > len(some) / 2


def _plain_number(cell: str) -> float | None:
    """Such as 20240531, a spreadsheet's 45443 or a year. 31052024 is none: it does not grow with time."""
    ends_in_a_year = re.fullmatch(r"[0-3]?\d[0-3]\d(19|20)\d\d", cell) and not re.fullmatch(
        r"(19|20)\d\d(0\d|1[0-2])\d\d", cell
    )
    if ends_in_a_year or re.fullmatch(r"\d\d?\.(19|20)\d\d", cell):
        return None
    number = parse_number(cell, Mark.POINT)
    return parse_number(cell, Mark.COMMA) if number is None else number


def _year_and_part(cell: str) -> float | None:
    """A quarter, a month or a week of a year."""
    found = _YEAR_AND_PART.fullmatch(cell) or _PART_AND_YEAR.fullmatch(cell.replace(".", "/"))
    return int(found["year"]) + int(found["part"]) / 100 if found else None


def _in_english(cell: str) -> str:
    def english(name: re.Match[str]) -> str:
        return _MONTHS[(month_number(name[0]) or 1) - 1]

    without_weekday = cell if MONTH_NAME.match(cell) else _WEEKDAY.sub("", cell)
    return MONTH_NAME.sub(english, without_weekday).replace(" de ", " ")


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < _CENTURY_PIVOT else 1900)


def _as_iso(found: re.Match[str], year: int, month: int, day: int) -> str:
    if int(found[month]) > 12:  # pandas would swap it with the day
        return ""
    return f"{_year(found[year])}-{int(found[month]):02}-{int(found[day]):02}{found[5]}"


def _times(cells: list[str]) -> np.ndarray:
    """In microseconds. ISO dates take the quick way, and a word such as "now" is no date."""
    import pandas as pd

    texts = pd.Series([cell if any(map(str.isdigit, cell)) else "" for cell in cells], dtype=object)
    with warnings.catch_warnings(action="ignore"):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        if times.isna().any():
            times = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
    micros = times.dt.tz_localize(None).to_numpy("datetime64[us]")
    return np.where(np.isnat(micros), np.nan, micros.astype(np.int64))


def sort_by_date(request: Request, contents: Contents, dates: list[Column], remarks: Remarks) -> list[str] | None:
    """Returns the earliest and the latest date, or None if the rows stay as they are."""
    decides = request.order is Order.DECIDES
    if request.order is Order.NONE:
        return None
    if not dates:
        if decides:
            remarks.warnings.append("There are no dates, so the rows were taken to run from the oldest to the newest.")
        return None
    excluding = setting("exclude", *(column.name for column in dates))
    without_dates = f"If the rows run from the oldest to the newest, {excluding} takes them so."
    try:
        ranks = ranks_in_time(contents, dates, request.dates, remarks)
    except UnknownOrder as error:
        if decides:
            raise BadInput(f"{error} {without_dates}") from None
        remarks.warnings.append(f"{error} So the rows keep the order of the file.")
        return None
    order = np.argsort(ranks, kind="stable")
    if (np.diff(ranks) < 0).any():
        contents.keep_rows(order)
    if decides:
        _drop_repeats(contents, dates, ranks[order], without_dates, remarks)
    return [spelled(contents, dates, row) for row in (0, -1)]


def _names(columns: list[Column]) -> str:
    return ",".join(column.name for column in columns)


def _drop_repeats(contents: Contents, dates: list[Column], ranks: np.ndarray, otherwise: str, remarks: Remarks) -> None:
    """Two exports that overlap repeat some rows whole. Other numbers for the same date are refused."""
    is_repeat = np.append(False, np.diff(ranks) == 0)
    differs = np.append(False, (np.diff(contents.values, axis=0) != 0).any(axis=1))
    if (is_repeat & differs).any():
        row = int((is_repeat & differs).argmax())
        raise BadInput(
            f"{contents.path}, rows {contents.rows[row - 1]} and {contents.rows[row]}: both are of "
            f"{spelled(contents, dates, row)}, with other numbers. Remove one, or if they belong to different series, "
            f"name the column that says which with problem.group. {otherwise}"
        )
    if is_repeat.any():
        remarks.notes.append(f"Skipped row {listed(contents.rows[is_repeat])}: the same date and numbers stand twice.")
        contents.keep_rows(~is_repeat)
