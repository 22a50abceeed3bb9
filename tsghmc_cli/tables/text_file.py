"""A CSV file, or another table in plain text, as numbered rows."""

import codecs
import csv
import re
from collections.abc import Iterator
from typing import Any, TextIO

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.delimiter import guess_delimiter, split_lines
from tsghmc_cli.tables.rows import Row, Source

UTF_8 = "utf-8-sig"  # with or without a byte order mark
_WINDOWS_FALLBACK = "tsghmc_windows"
_UTF_16_ZERO_SHARE = 0.7
_LINES_TO_JUDGE = 300
_LONGEST_LINE_TO_JUDGE = 2**20  # characters
_MOST_LINES_IN_A_ROW = 20  # a quoted cell may hold line breaks
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # a first line that Excel understands


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """Decode bytes that are not UTF-8, wherever in the file they first appear, and say where to go on."""
    undecoded = error.object[error.start : error.end]
    return undecoded.decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)


def guess_encoding(start: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if _looks_like_utf_16(high_bytes=start[1::2], low_bytes=start[::2]):
        return "utf-16-le"
    if _looks_like_utf_16(high_bytes=start[::2], low_bytes=start[1::2]):
        return "utf-16-be"
    return UTF_8


def _looks_like_utf_16(high_bytes: bytes, low_bytes: bytes) -> bool:
    """A table is mostly digits and Latin letters, whose high byte is zero and whose low byte is not."""
    return high_bytes.count(0) > _UTF_16_ZERO_SHARE * len(high_bytes) and 0 not in low_bytes


def open_text_file(path: str, encoding: str, decimal: str) -> Source:
    """The rows, split by the delimiter that the file declares, or else by the one that fits its first lines."""
    lines = _first_lines(path, encoding)
    declared = _DECLARED_DELIMITER.fullmatch(lines[0]) if lines else None
    delimiter = declared[1] if declared else guess_delimiter(path, lines, decimal)
    rows = _read_rows(path, encoding, delimiter, skip_first=bool(declared))
    return Source(rows, delimiter)


def _open(path: str, encoding: str) -> TextIO:
    errors = _WINDOWS_FALLBACK if encoding == UTF_8 else "replace"
    return open(path, encoding=encoding, errors=errors, newline="")


def _first_lines(path: str, encoding: str) -> list[str]:
    with _open(path, encoding) as file:
        lines = [file.readline(_LONGEST_LINE_TO_JUDGE) for _ in range(_LINES_TO_JUDGE)]
    return [line for line in lines if line]  # past the end of the file, readline gives ""


def _read_rows(path: str, encoding: str, delimiter: str, skip_first: bool) -> Iterator[Row]:
    """Each row is numbered by the line on which it begins."""
    with _open(path, encoding) as file:
        reader = split_lines(file, delimiter)
        number = 1
        try:
            for cells in reader:
                next_number = reader.line_num + 1
                if next_number - number > _MOST_LINES_IN_A_ROW:
                    raise csv.Error("a quotation mark is not closed")
                if number > 1 or not skip_first:
                    yield Row(number, cells)
                number = next_number
        except csv.Error as error:
            raise BadInput(f"{path}, row {number}: {error}. Check the quotation marks from there on.") from None
