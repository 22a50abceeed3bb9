"""One sheet of an xlsx workbook as numbered rows of text."""

import datetime
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO
from xml.etree import ElementTree

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables.cells import AMBIGUOUS_NUMBER, is_number
from tsghmc_cli.tables.rows import Row, Source, refuse_if_too_big

Sheet = Any  # a worksheet of openpyxl, which may not be installed
_ROWS_TO_JUDGE = 60


def open_workbook(path: str, wanted_sheet: str | int | None) -> Source:
    """The rows of the wanted sheet, or else of the first visible one that holds numbers."""
    file = open(path, "rb")  # noqa: SIM115  (openpyxl judges a path by its ending, and reads lazily)
    try:
        sheets = _load_sheets(path, file)
        title = _choose_sheet(path, sheets, wanted_sheet)
        warnings = _inspect(path, sheets[title])
    except Exception as error:
        file.close()
        raise error if isinstance(error, BadInput) else _damaged(path, error) from None
    source = Source(_read_rows(path, file, sheets[title]), delimiter=None, warnings=warnings)
    if len(sheets) > 1:
        source.notes.append(f"Read the sheet {title}; problem.sheet chooses another.")
    return source


def _load_sheets(path: str, file: BinaryIO) -> dict[str, Sheet]:
    """The sheets by title."""
    try:
        import openpyxl
    except ImportError:
        raise BadInput(f'{path} is a workbook. Install the excel extra (pip install ".[excel]"), or use CSV.') from None
    try:
        unpacked_size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        refuse_if_too_big(path, unpacked_size)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except BadInput:
        raise
    except Exception as error:
        raise _damaged(path, error) from None
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose_sheet(path: str, sheets: dict[str, Sheet], wanted: str | int | None) -> str:
    """The title of the sheet to read."""
    if wanted is not None:
        if str(wanted) not in sheets:
            raise BadInput(f"{path} has no sheet {wanted}. {suggest(str(wanted), sheets)}")
        return str(wanted)
    for title, sheet in sheets.items():
        if sheet.sheet_state == "visible" and _holds_numbers(sheet):
            return title
    return next(iter(sheets))


def _inspect(path: str, sheet: Sheet) -> list[str]:
    """Refuse a formula without a stored value, and warn of what is hidden. openpyxl's quick reader shows neither."""
    hidden: dict[str, list[str]] = {"row": [], "col": []}
    with sheet._get_source() as xml:
        for _, element in ElementTree.iterparse(xml):
            namespace, _, tag = element.tag.rpartition("}")
            if tag == "c" and element.find(namespace + "}f") is not None:
                if not element.findtext(namespace + "}v") and element.get("t") not in ("str", "inlineStr"):
                    raise BadInput(
                        f"{path}, cell {element.get('r')}: its formula has no stored value. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )
            elif tag in hidden:
                if element.get("hidden") in ("1", "true"):
                    hidden[tag].append(element.get("r") or element.get("min") or "?")
                element.clear()
    return [
        f"The sheet has hidden or filtered {noun} ({listed(hidden[tag], 6)}), and they were used like any other. {fix}"
        for tag, noun, fix in (
            ("row", "rows", "Delete them to leave them out."),
            ("col", "columns", "problem.exclude leaves one out."),
        )
        if hidden[tag]
    ]


def _holds_numbers(sheet: Sheet) -> bool:
    rows = sheet.iter_rows(max_row=_ROWS_TO_JUDGE, values_only=True)
    numbers = [value for values in rows for value in values if is_number(_as_text(value))]
    return len(numbers) > 1


def _read_rows(path: str, file: BinaryIO, sheet: Sheet) -> Iterator[Row]:
    """Closes the file after the last row."""
    with file:
        try:
            sheet.reset_dimensions()  # some programs record a wrong extent
            for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                yield Row(number, [_as_text(value) for value in values])
        except Exception as error:
            raise _damaged(path, error) from None


def _as_text(value: object) -> str:
    """A stored value as a text file would hold it."""
    if value is None:
        return ""
    if isinstance(value, float) and AMBIGUOUS_NUMBER.fullmatch(repr(abs(value))):
        return f"{value!r}0"  # a stored number's point is beyond doubt, and a fourth decimal says so
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value)


def _damaged(path: str, error: Exception) -> BadInput:
    return BadInput(f"{path} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.")
