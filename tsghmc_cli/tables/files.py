"""Opens a file as text or as a workbook, going by its first bytes and not by its name."""

import codecs
import collections
import csv
import io
import json
import re
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TextIO

from tsghmc_cli.machine import usable_cores
from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.delimiter import guess_delimiter, split_lines
from tsghmc_cli.tables.rows import Row, RowBlock, Source, refuse_if_too_big

_BYTES_TO_JUDGE = 4096
_MOST_STRAY_ZEROS = 3  # zero bytes among those, in a file that is still text
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx workbook is a zip archive
_UNREADABLE_SIGNATURES = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF")  # xls, gzip, Parquet and PDF
_LINES_TO_JUDGE = 300
_LONGEST_LINE_TO_JUDGE = 2**20  # characters
_MOST_LINES_IN_A_ROW = 20  # a quoted cell may hold line breaks
_CHARACTERS_AT_ONCE = 2**22
_MOST_THREADS = 4
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # a first line that Excel understands


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Excel on Windows saves CSV files in this code page, and nothing in the file says so."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as_cp1252", _as_cp1252)


def open_rows(path: str, decimal: str, sheet: str | int | None) -> Source:
    """The file's rows. `decimal` helps to find a text file's delimiter, and `sheet` picks a workbook's sheet."""
    refuse_if_too_big(path, Path(path).stat().st_size)
    with open(path, "rb") as file:
        start = file.read(_BYTES_TO_JUDGE)
    if start.startswith(_ZIP_SIGNATURE):
        from tsghmc_cli.tables.workbook import open_workbook

        return open_workbook(path, sheet)
    encoding = json.detect_encoding(start)  # UTF-8, 16 or 32, with or without a byte order mark
    is_binary = encoding.startswith("utf-8") and start.count(0) > _MOST_STRAY_ZEROS
    if is_binary or start.startswith(_UNREADABLE_SIGNATURES):
        raise BadInput(f"{path} is not a text table or an xlsx workbook. Save it as CSV or xlsx.")
    with _open(path, encoding) as text:
        lines = [line for _ in range(_LINES_TO_JUDGE) if (line := text.readline(_LONGEST_LINE_TO_JUDGE))]
    declared = _DECLARED_DELIMITER.fullmatch(lines[0]) if lines else None
    source = Source(iter(()), declared[1] if declared else guess_delimiter(path, lines, decimal))
    source.rows = _TextRows(path, encoding, source).rows(first=2 if declared else 1)
    return source


def _open(path: str, encoding: str) -> TextIO:
    return open(path, encoding=encoding, errors="as_cp1252" if encoding.startswith("utf-8") else "replace", newline="")


class _TextRows:
    """Each row is numbered by the line on which it begins."""

    def __init__(self, path: str, encoding: str, source: Source) -> None:
        self.path = path
        self.encoding = encoding
        self.source = source
        self.number = 1  # of the row that is being read
        self.lines_read = 0
        self.plain_above: RowBlock | None = None

    def rows(self, first: int) -> Iterator[Row]:
        with _open(self.path, self.encoding) as file:
            try:
                for cells in split_lines(self._lines(file), str(self.source.delimiter)):
                    if self.lines_read - self.number >= _MOST_LINES_IN_A_ROW:
                        raise csv.Error("a quotation mark is not closed")
                    if self.number >= first:
                        yield Row(self.number, cells, self.plain_above)
                    self.number = self.lines_read + 1
                    self.plain_above = None
            except csv.Error as error:
                raise BadInput(
                    f"{self.path}, row {self.number}: {error}. Check the quotation marks from there on."
                ) from None

    def _lines(self, file: TextIO) -> Iterator[str]:
        """Of many lines that are plain, only the last is given, and the others go with it."""
        for text, columns in self._pieces(file):
            is_within_a_row = self.number <= self.lines_read
            if columns and not is_within_a_row:
                above = {position: cells[:-1] for position, cells in columns.items()}
                self.lines_read += len(next(iter(above.values())))
                self.plain_above = RowBlock(range(self.number, self.lines_read + 1), above)
                self.number = self.lines_read + 1
                text = text[text.rfind("\n", 0, -1) + 1 :]
            for line in io.StringIO(text, newline=""):
                self.lines_read += 1
                yield line

    def _pieces(self, file: TextIO) -> Iterator[tuple[str, dict[int, Any] | None]]:
        """Whole lines, with their columns if they are plain. pandas releases the GIL, so threads parse ahead."""
        while not self.source.parse_plain and (line := file.readline()):
            yield line, None
        ahead: collections.deque[tuple[str, Future]] = collections.deque()
        threads = min(usable_cores(), _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            while self.source.parse_plain and (text := file.read(_CHARACTERS_AT_ONCE) + file.readline()):
                ahead.append((text, pool.submit(self.source.parse_plain, text)))
                if len(ahead) > threads:
                    text, parsed = ahead.popleft()
                    yield text, parsed.result()
            yield from ((text, parsed.result()) for text, parsed in ahead)
