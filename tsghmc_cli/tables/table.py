"""Reads the wanted columns of a user's table as numbers, or names the row and the column that prevent it."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables import labels
from tsghmc_cli.tables.cells import currency, is_blank, is_date, is_number, name_key, parse
from tsghmc_cli.tables.layout import Column, choose_marks, describe_columns, find_header
from tsghmc_cli.tables.rows import NO_DELIMITER, Row, open_rows

_CHUNK = 2000
_LARGEST = 1e100  # squares and sums of cells must stay finite
_TOTAL = re.compile(r"(?i)\s*((grand |sub)?totals?|sum|summe|gesamt|mean|average|i alt)\s*:?\s*")


@dataclass(frozen=True)
class Request:
    path: str
    columns: Sequence[str | int] | None = None  # by name, or by number from 1; None takes every column of numbers
    target: str | int | None = None
    labels: bool = False  # whether the target holds two labels, not numbers
    positive: object = None
    missing: str = "refuse"
    decimal: str = "auto"
    sheet: str | int | None = None


@dataclass
class Table:
    file: str
    names: list[str]
    values: np.ndarray
    rows: np.ndarray  # the number in the file of each row
    target: np.ndarray = field(default_factory=lambda: np.zeros(0))
    target_name: str = ""
    dates: list[str] = field(default_factory=list)  # the first cells of a date column
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse_cells(self, wrong: np.ndarray, complaint: str) -> None:
        if wrong.any():
            k, j = np.argwhere(wrong)[0]
            raise BadInput(
                f"{self.file}, row {self.rows[k]}, column {self.names[j]}: {self.values[k, j]:g} {complaint}."
            )

    def date_order(self) -> int | None:
        """+1 if the dates rise or there are none, −1 if they fall, None if they do neither."""
        import pandas as pd

        orders = set()
        for day_first in (False, True):
            with warnings.catch_warnings(action="ignore"):
                dates = pd.to_datetime(pd.Series(self.dates, dtype=str), dayfirst=day_first, errors="coerce", utc=True)
            if dates.notna().mean() > 0.95:
                known = dates.dropna()
                orders.add(1 if known.is_monotonic_increasing else -1 if known.is_monotonic_decreasing else None)
        return 1 if 1 in orders or not orders else -1 if -1 in orders else None


def read_table(request: Request) -> Table:
    try:
        return _Reading(request).table()
    except OSError as error:
        raise BadInput(f"{request.path} cannot be read: {error.strerror}.") from None


class _Reading:
    def __init__(self, request: Request) -> None:
        self.request, self.path = request, request.path
        source = open_rows(self.path, request.decimal, request.sheet)
        self.notes, self.warnings = source.notes, list[str]()
        self.alone: bool = False
        # A quoted empty cell, alone on its line, is how a table of one column writes a missing value.
        rows = (row for row in source.rows if "".join(row[1]).strip("\x1a \t\xa0") or (row[1] == [""] and self.alone))
        head = list(itertools.islice(rows, 1))
        self.alone = bool(head) and len(head[0][1]) == 1 and source.delimiter == NO_DELIMITER
        head += itertools.islice(rows, _CHUNK)
        wanted = {name_key(name) for name in [*(request.columns or []), request.target] if isinstance(name, str)}
        header, first = find_header(head, wanted) if head else (None, 0)
        self.header = None if header is None else head[header][1]
        sample = head[first:]
        if not sample:
            raise BadInput(f"{self.path} has no rows of data.")
        if skipped := [number for k, (number, _) in enumerate(head[:first]) if k != header]:
            self.notes.append(f"Skipped above the data: row {listed(skipped)}.")
        if self.header is None:
            self.notes.append("The file has no header, so its columns are column_1, column_2 and so on.")
        self.columns = describe_columns(self.path, self.header, sample)
        self.target = None if request.target is None else self._find(request.target, "target")
        self.features = self._features()
        self.numeric = self.features + ([self.target] if self.target and not request.labels else [])
        if request.decimal == "auto":
            self.warnings += choose_marks(self.path, self.numeric, self.columns, sample, source.delimiter)
        else:
            for column in self.numeric:
                column.mark = "," if request.decimal == "comma" else "."
        self.rows: Iterator[Row] = itertools.chain(sample, rows)
        self.currencies: dict[int, str] = {}

    def _find(self, wanted: str | int, key: str) -> Column:
        same = [c for c in self.columns if name_key(re.sub(r" \(\d+\)$", "", c.name)) == name_key(wanted)]
        exact = [c for c in self.columns if c.name == str(wanted)]
        if len(same) > 1 and not (exact and all(c in exact or not c.name.startswith(f"{wanted} (") for c in same)):
            places = listed(c.position + 1 for c in same)
            raise BadInput(
                f"{self.path}: columns {places} are all named {wanted}. Give problem.{key} the number of one."
            )
        if found := exact or same or [c for c in self.columns if name_key(c.name) == name_key(wanted)]:
            return found[0]
        if isinstance(wanted, int) and 1 <= wanted <= len(self.columns):
            return self.columns[wanted - 1]
        advice = suggest(str(wanted), [column.name for column in self.columns])
        raise BadInput(f"{self.path} has no column {wanted} (problem.{key}). {advice}")

    def _features(self) -> list[Column]:
        if self.request.columns:
            chosen = [self._find(wanted, "columns") for wanted in self.request.columns]
            if len({column.position for column in chosen}) < len(chosen):
                raise BadInput("problem.columns names a column twice. Name each once.")
            if self.target in chosen:
                raise BadInput("problem.columns must not hold the target, which would then predict itself.")
            return chosen
        for column in self.columns:
            if column.kind == "text" and column is not self.target and any(map(is_number, column.cells)):
                self.warnings.append(f"The column {column.name} holds some numbers but mostly text, and was left out.")
        return [column for column in self.columns if column.kind == "number" and column is not self.target]

    def _chunks(self) -> Iterator[list[Row]]:
        """Rows of the header's width, without repeated headers and without what closes a report."""
        width, chunk = len(self.columns), list(itertools.islice(self.rows, _CHUNK))
        while chunk:
            following = list(itertools.islice(self.rows, _CHUNK))
            if len(following) < 20:
                chunk, following = chunk + following, []
                while len(chunk) > 1 and self._closes(*chunk[-2:]):
                    self.notes.append(f"Skipped row {chunk.pop()[0]}, a total or a footnote.")
            for number, cells in chunk:
                if len(cells) != width:
                    if "".join(cells[width:]).strip():
                        raise BadInput(
                            f"{self.path}, row {number}: it has {len(cells)} cells, and the table has {width} columns. "
                            "Put quotation marks round a cell that holds the delimiter, and give each column a heading."
                        )
                    cells[:] = cells[:width] + [""] * (width - len(cells))
            yield [row for row in chunk if row[1] != self.header]
            chunk = following

    def _closes(self, before: Row, row: Row) -> bool:
        filled = [(j, cell) for j, cell in enumerate(row[1]) if cell.strip()]
        if not filled or is_number(filled[0][1]) or is_date(filled[0][1]):
            return False
        apart = row[0] > before[0] + 1
        if len(filled) > 1:
            return bool(_TOTAL.fullmatch(filled[0][1]))
        prose = " " in filled[0][1].strip() and filled[0][0] == 0
        worded = bool(re.match(r"(?i)\s*(#|\*|```|source|note|generated|exported|©|\(\d+ rows)", filled[0][1]))
        return worded or (prose and len(self.columns) > 1 and (apart or self.columns[0].kind != "text"))

    def _numbers(self, column: Column, cells: Sequence[str], numbers: Sequence[int]) -> np.ndarray:
        """NaN stands for a blank."""
        try:
            if column.mark == "." or "." not in "".join(cells):
                plain = cells if column.mark == "." else [cell.replace(",", ".") for cell in cells]
                values = np.array(plain, float)
                if not (abs(values) > _LARGEST).any():
                    return values
        except ValueError:
            pass
        return np.array([self._number(column, cell, number) for cell, number in zip(cells, numbers, strict=True)])

    def _number(self, column: Column, cell: str, row: int) -> float:
        if is_blank(cell):
            return math.nan
        value, unit = parse(cell, column.mark), currency(cell)
        if value is None and is_number(cell):
            mark = "point" if column.mark == "." else "comma"
            fault = f"does not fit the column's decimal {mark}. Mend the cell, or set problem.decimal"
        elif value is None and column.kind == "text":
            fault = "is not a number. Write a category as columns of 0 and 1, or leave it out of problem.columns"
        elif value is None:
            fault = "is not a number. Mend the cell, or leave the column out with problem.columns"
        elif abs(value) > _LARGEST:
            fault = f"is infinite, or beyond {_LARGEST:g}. Mend the cell or remove the row"
        elif unit and self.currencies.setdefault(column.position, unit) != unit:
            fault = f"is in {unit}, and earlier rows are in {self.currencies[column.position]}. Use one currency"
        else:
            return value
        raise BadInput(f"{self.path}, row {row}, column {column.name}: {cell.strip()[:60]!r} {fault}.")

    def _read(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        blocks, numbers, words = [], [], list[str]()
        for chunk in filter(None, self._chunks()):
            rows, cells = zip(*chunk, strict=True)
            by_column = list(zip(*cells, strict=True))
            block = [self._numbers(column, by_column[column.position], rows) for column in self.numeric]
            blocks.append(np.array(block).reshape(len(block), len(rows)).T)
            numbers.append(np.array(rows))
            if self.target and self.request.labels:
                words += by_column[self.target.position]
        if not blocks:
            raise BadInput(f"{self.path} has no rows of data.")
        return np.concatenate(blocks), np.concatenate(numbers), words

    def _rows_to_keep(self, values: np.ndarray, rows: np.ndarray, words: list[str]) -> np.ndarray:
        blank, columns = np.isnan(values), self.numeric
        if self.target and words:
            unlabelled = {word for word in set(words) if is_blank(word) and word.strip().casefold() != "none"}
            blank, columns = np.column_stack([blank, [word in unlabelled for word in words]]), [*columns, self.target]
        keep = ~blank.any(axis=1)
        if not keep.all():
            k, j = np.argwhere(blank)[0]
            if self.request.missing == "refuse" or not keep.any():
                mend = "Fill them in, or set problem.missing=drop" if keep.any() else "Leave that column out"
                raise BadInput(
                    f"{self.path}, row {rows[k]}, column {columns[j].name}: the cell is blank. "
                    f"Rows with a blank: {(~keep).sum():,} of {len(keep):,}. {mend}."
                )
            dropped = int((~keep).sum())
            self.warnings.append(f"Dropped {dropped:,} row{'s' * (dropped > 1)} of {len(keep):,} for blank cells.")
        # A last row that adds up the others, without a word to say so.
        last, sums = values[-1], np.nansum(values[:-1], axis=0)
        if (
            len(values) > 10
            and (last > 3 * np.nanmax(values[:-1], axis=0, initial=0)).any()
            and np.allclose(last, sums, 1e-4, 0)
        ):
            self.warnings.append(f"Skipped row {rows[-1]}: it is the sum of the rows above.")
            keep[-1] = False
        return keep

    def table(self) -> Table:
        values, rows, words = self._read()
        if not self.request.columns:
            empty = np.isnan(values).all(axis=0) & np.array([each is not self.target for each in self.numeric], bool)
            for column in itertools.compress(self.numeric, empty):
                column.kind = "empty"
            self.features = [column for column in self.features if column.kind != "empty"]
            self.numeric = list(itertools.compress(self.numeric, ~empty))
            values = values[:, ~empty] if empty.any() else values
        others = [c for c in self.columns if c not in self.features and c is not self.target]
        left_out = listed(f"{c.name} ({'not asked for' if c.kind == 'number' else c.kind})" for c in others)
        if not self.features:
            raise BadInput(f"{self.path} has no column of numbers to use. Left out: {left_out or 'none'}.")
        gaps = np.flatnonzero(np.diff(rows) > 1)
        if len(self.columns) == 1 and 0 < len(gaps) < len(rows) - 1:  # but not a file that is spaced out throughout
            self.warnings.append(
                f"Skipped the empty row {listed(rows[gaps] + 1)}. In a file of one column, that may be a missing value."
            )
        keep = self._rows_to_keep(values, rows, words)
        if not keep.all():
            values, rows, words = values[keep], rows[keep], list(itertools.compress(words, keep))
        names = [column.name for column in self.features]
        table = Table(self.path, names, np.ascontiguousarray(values[:, : len(names)]), rows, warnings=self.warnings)
        used = f"Used {len(rows):,} rows ({rows[0]} to {rows[-1]}) of {self.path}, columns: {listed(names, 60)}."
        table.notes = [used + (f" Left out: {left_out}." if others else ""), *self.notes]
        table.dates = next((column.cells for column in self.columns if column.kind == "date"), [])
        if self.target:
            table.target_name, table.target = self.target.name, values[:, -1]
        if self.target and self.request.labels:
            place = f"{self.path}, row {{row}}, column {self.target.name}"
            table.target, note = labels.encode(words, rows, place, self.request.positive)
            table.notes.append(note)
        return table
