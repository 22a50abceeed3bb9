"""Opens a file as text or as a workbook, going by its first bytes and not by its name."""

from pathlib import Path

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.rows import Source, refuse_if_too_big
from tsghmc_cli.tables.text_file import UTF_8, guess_encoding, open_text_file
from tsghmc_cli.tables.workbook import open_workbook

_BYTES_TO_JUDGE = 4096
_MOST_STRAY_ZEROS = 3  # zero bytes among those, in a file that is still text
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx workbook is a zip archive
_UNREADABLE_SIGNATURES = (
    b"\xd0\xcf\x11\xe0",  # xls
    b"\x1f\x8b",  # gzip
    b"PAR1",  # Parquet
    b"%PDF",
)


def open_rows(path: str, decimal: str, sheet: str | int | None) -> Source:
    """The file's rows. `decimal` helps to find a text file's delimiter, and `sheet` picks a workbook's sheet."""
    refuse_if_too_big(path, Path(path).stat().st_size)
    with open(path, "rb") as file:
        start = file.read(_BYTES_TO_JUDGE)
    if start.startswith(_ZIP_SIGNATURE):
        return open_workbook(path, sheet)
    encoding = guess_encoding(start)
    is_binary = encoding == UTF_8 and start.count(0) > _MOST_STRAY_ZEROS
    if is_binary or start.startswith(_UNREADABLE_SIGNATURES):
        raise BadInput(f"{path} is not a text table or an xlsx workbook. Save it as CSV or xlsx.")
    return open_text_file(path, encoding, decimal)
