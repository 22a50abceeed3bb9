"""Whether a column writes one and a half as 1.5 or as 1,5, judged from the table's first rows."""

import collections
import itertools
import re
from collections.abc import Mapping

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import AMBIGUOUS_NUMBER, Mark, evident_mark, parse_number, split_number
from tsghmc_cli.tables.columns import Column, ColumnKind
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.request import Remarks, cell_place

_CELLS_TO_COUNT = 25
_TOO_MANY_FOR_CHANCE = 30  # cells with exactly three digits after the point


def set_decimal_marks(
    layout: Layout, used: list[Column], decimal: str, remarks: Remarks, earlier: Mapping[Column, Mark] | None = None
) -> None:
    """By problem.decimal, by a column's own cells, by the other columns', by an `earlier` table's, or by a guess."""
    if decimal != "auto":
        for column in used:
            column.mark = Mark.COMMA if decimal == "comma" else Mark.POINT
        return

    numeric = [column for column in layout.columns if column.kind is ColumnKind.NUMBER or column in used]
    own_marks = {column: _commonest_mark(column) for column in numeric}
    marks_seen = {mark for mark in own_marks.values() if mark is not None}
    shared_mark = marks_seen.pop() if len(marks_seen) == 1 else None
    for column in used:
        column.mark = (
            own_marks[column] or shared_mark or (earlier or {}).get(column) or _guess_mark(layout, column, remarks)
        )


def _has_marks(column: Column) -> bool:
    """False for plain whole numbers, which then need no look cell by cell."""
    return not re.fullmatch(r"[0-9 +-]*", "".join(column.sample))


def _commonest_mark(column: Column) -> Mark | None:
    """Among the first cells that can be read with only one mark. None if there is no such cell."""
    marks = filter(None, map(evident_mark, column.sample if _has_marks(column) else []))
    counts = collections.Counter(itertools.islice(marks, _CELLS_TO_COUNT))
    return counts.most_common(1)[0][0] if counts else None


def _guess_mark(layout: Layout, column: Column, remarks: Remarks) -> Mark:
    """Go by the delimiter. If that decides the value of a cell like 1.234, warn or refuse."""
    magnitudes = [split_number(cell).magnitude for cell in column.sample] if _has_marks(column) else []
    first_ambiguous = next((index for index, text in enumerate(magnitudes) if AMBIGUOUS_NUMBER.fullmatch(text)), None)
    if first_ambiguous is None:
        return Mark.COMMA if layout.source.delimiter == ";" else Mark.POINT

    cell = column.sample[first_ambiguous].strip()
    place = cell_place(layout.path, layout.sample[first_ambiguous].number, column.name)
    mark = _likely_mark(magnitudes, layout.source.delimiter)
    if mark is None:
        raise BadInput(
            f"{place}: {cell} may mean {parse_number(cell, Mark.POINT):g} or {parse_number(cell, Mark.COMMA):g}. "
            "Set problem.decimal=point for the first, or problem.decimal=comma for the second."
        )
    is_ordinary_csv = layout.source.delimiter == "," and "," not in cell
    if not is_ordinary_csv:
        remarks.warnings.append(
            f"{place}: {cell} was read as {parse_number(cell, mark):g}. If not, set problem.decimal={mark.other.word}."
        )
    return mark


def _likely_mark(magnitudes: list[str], delimiter: str | None) -> Mark | None:
    """For a column like 1.234, the decimal mark that goes with the delimiter; None if that leaves real doubt."""
    if delimiter == ",":
        return Mark.POINT
    ambiguous = [text for text in magnitudes if AMBIGUOUS_NUMBER.fullmatch(text)]
    # Whole numbers beside such cells are what thousands marks look like: a fixed format would give them decimals too.
    has_whole_numbers = any(text.isdigit() for text in magnitudes)
    if "," in ambiguous[0]:
        return Mark.COMMA if delimiter == ";" and not has_whole_numbers else None
    if delimiter == ";":
        return None
    # A free format writes whole numbers too, but it drops a final zero, and does not always give three decimals.
    is_free_format = len(ambiguous) < _TOO_MANY_FOR_CHANCE and not any(text.endswith("0") for text in ambiguous)
    return Mark.POINT if is_free_format or not has_whole_numbers else None
