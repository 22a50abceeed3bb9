"""A CSV, TSV or xlsx file as numbered rows of text."""

import codecs
import collections
import csv
import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.tables.cells import DOUBTFUL, is_number

MOST_BYTES = 10**9  # of text; a workbook counts as it is when unpacked
Row = tuple[int, list[str]]  # its number as an editor or a spreadsheet shows it, and its cells
NO_DELIMITER = "\x1f"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """For bytes that are not UTF-8, wherever in the file they first appear."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("tsghmc_windows", _as_windows_1252)


@dataclass
class Source:
    rows: Iterator[Row]
    delimiter: str | None  # None for a workbook
    notes: list[str] = field(default_factory=list)


def open_rows(path: str, decimal: str, sheet: str | int | None) -> Source:
    _refuse_size(path, Path(path).stat().st_size)
    with open(path, "rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return _open_workbook(path, sheet)
    encoding = _encoding(head)
    binary = "8" in encoding and head.count(0) > 3
    if head.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF")) or binary:
        raise BadInput(f"{path} is not a text table or an xlsx workbook. Save it as CSV or xlsx.")
    with _open_text(path, encoding) as file:
        lines = list(itertools.islice(iter(lambda: file.readline(1 << 20), ""), 300))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
    delimiter = declared[1] if declared else _delimiter(path, lines, decimal)
    return Source(_text_rows(path, encoding, delimiter, skip=bool(declared)), delimiter)


def _refuse_size(path: str, size: int) -> None:
    if size > MOST_BYTES:
        raise BadInput(
            f"{path} holds {size / 1e9:.2f} GB; the limit is {MOST_BYTES / 1e9:g} GB. "
            "Save only the columns that you need, or a sample of the rows."
        )


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return encoding
    return "utf-8-sig"


def _open_text(path: str, encoding: str) -> Any:
    return open(path, encoding=encoding, errors="tsghmc_windows" if "8" in encoding else "replace", newline="")


def _split(lines: Any, delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(path: str, lines: list[str], decimal: str) -> str:
    def fit(delimiter: str) -> tuple[bool, float]:
        """Whether it splits most lines alike, and the share of them in which it lays a number bare."""
        try:
            rows = [row for row in _split(lines, delimiter) if any(map(str.strip, row))][-100:]
        except csv.Error:
            return False, 0.0
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        numeric = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
        return bool(widths) and 2 * widths.total() >= len(rows), numeric / max(len(rows), 1)

    filled = [line.strip() for line in lines if line.strip()]
    lone = [is_number(line.strip('"')) for line in filled]
    for delimiter in "\t;|":  # a comma beside one of these is a decimal or thousands mark, or part of a text
        alike, numeric = fit(delimiter)
        if alike and numeric and numeric >= min(0.5, fit(",")[1]):
            return delimiter
    if not any(lone) or 2 * sum(lone) < len(lone):
        return " " if not fit(",")[0] and fit(" ")[1] >= 0.5 else ","
    # Most lines read as one number, such as 1,5. Only a header can show that they are two.
    first = lone.index(True)
    header = filled[first - 1] if first else ""
    for delimiter in ", ":
        counts = {line.count(delimiter) for line in filled[first:]}
        if len(counts) == 1 and 0 not in counts:
            if header and len(next(_split([header], delimiter))) == counts.pop() + 1:
                return delimiter
            if not header and delimiter == "," and decimal != "comma" and '"' not in filled[0]:
                if decimal == "point":
                    return delimiter
                raise BadInput(
                    f"{path}, row 1: {filled[0]} may be one number or several. Add a header, or set "
                    "problem.decimal=comma for one column or problem.decimal=point for several."
                )
    return NO_DELIMITER


def _text_rows(path: str, encoding: str, delimiter: str, skip: bool) -> Iterator[Row]:
    with _open_text(path, encoding) as file:
        reader, line = _split(file, delimiter), 0
        try:
            for cells in reader:
                if reader.line_num > line + 20:
                    raise csv.Error("a quotation mark is not closed")
                if line or not skip:
                    yield line + 1, cells
                line = reader.line_num
        except csv.Error as error:
            raise BadInput(f"{path}, row {line + 1}: {error}. Check the quotation marks from there on.") from None


def _open_workbook(path: str, sheet: str | int | None) -> Source:
    try:
        import openpyxl
    except ImportError:
        raise BadInput(f'{path} is a workbook. Install the excel extra (pip install ".[excel]"), or use CSV.') from None
    file = open(path, "rb")  # noqa: SIM115  (openpyxl judges a path by its ending, and reads lazily)
    try:
        _refuse_size(path, sum(member.file_size for member in zipfile.ZipFile(file).infolist()))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:
        file.close()
        raise error if isinstance(error, BadInput) else _damaged(path, error) from None
    sheets = {each.title: each for each in book.worksheets}
    if sheet is not None and str(sheet) not in sheets:
        file.close()
        raise BadInput(f"{path} has no sheet {sheet}. {suggest(str(sheet), sheets)}")

    def holds_numbers(title: str) -> bool:
        cells = itertools.chain.from_iterable(sheets[title].iter_rows(max_row=60, values_only=True))
        return sheets[title].sheet_state == "visible" and sum(is_number(_text(cell)) for cell in cells) > 1

    chosen = str(sheet) if sheet is not None else next(filter(holds_numbers, sheets), next(iter(sheets)))

    def rows() -> Iterator[Row]:
        with file:
            try:
                sheets[chosen].reset_dimensions()  # some programs record a wrong extent
                for number, cells in enumerate(sheets[chosen].iter_rows(values_only=True), 1):
                    yield number, [_text(cell) for cell in cells]
            except Exception as error:
                raise _damaged(path, error) from None

    notes = [f"Read the sheet {chosen}; problem.sheet chooses another."] if len(sheets) > 1 else []
    return Source(rows(), None, notes)


def _damaged(path: str, error: Exception) -> BadInput:
    return BadInput(f"{path} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.")


def _text(cell: Any) -> str:
    if isinstance(cell, float) and DOUBTFUL.fullmatch(repr(abs(cell))):
        return f"{cell!r}0"  # a stored number's point is beyond doubt, and a fourth decimal says so
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return "" if cell is None else str(cell)
