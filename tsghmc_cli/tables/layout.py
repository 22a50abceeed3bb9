"""Where a table's header is, what its columns hold and how they write numbers, judged from its first rows."""

import collections
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import (
    DOUBTFUL,
    digits,
    is_blank,
    is_date,
    is_number,
    mark_shown,
    name_key,
    parse,
    tidy_name,
)
from tsghmc_cli.tables.rows import Row

MOST_COLUMNS = 5000
_INDEX_NAME = re.compile(
    r"(?i:|#|id|idx|index|row|row ?names?|no\.?|nr\.?|obs|key|unnamed.*|.*[ _.-](id|no|nr))|.*[a-z]I[dD]"
)
_TIME_NAME = re.compile(r"(?i)(.*[ _])?(day|week|month|quarter|year|time|period|t)")
_WHOLE = re.compile(r"(\d{1,29}|\d{1,3}(?:[,\s']\d{3}){1,8})(?:[.,]00?)?")  # a format may dress up a row's number
_DATE_NAME = re.compile(r"(?i)(.*[ _])?(date|datum|dato|fecha|datetime|timestamp)")


@dataclass(eq=False)
class Column:
    position: int
    name: str
    cells: list[str]  # of the first rows
    kind: str = "number"  # or why it is left out unless it is asked for: date, index, text
    mark: str = "."


def _kind_of(cells: Sequence[str]) -> str:
    filled = [cell for cell in cells if not is_blank(cell)][:200]
    if 2 * sum(map(is_number, filled)) >= len(filled):
        return "number"
    return "date" if 2 * sum(map(is_date, filled)) >= len(filled) else "text"


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_header(rows: list[Row], wanted: set[str]) -> tuple[int | None, int]:
    """The header's place among these rows, none of them empty, and the place where the data begins."""
    body = [cells for _, cells in rows[min(len(rows) // 2, 60) :][:60]]
    by_column = list(itertools.zip_longest(*body, fillvalue=""))
    kinds = {j: _kind_of(cells) for j, cells in enumerate(by_column) if not all(map(is_blank, cells))}
    usual = collections.Counter(map(len, body)).most_common(1)[0][0]

    def cells_of(kind: str, cells: list[str]) -> list[str]:
        return [cell.strip() for j, cell in enumerate(cells) if kinds.get(j) == kind and not is_blank(cell)]

    def is_data(cells: list[str]) -> bool:
        numeric, dates = cells_of("number", cells), cells_of("date", cells)
        numbers = [cell for cell in numeric if is_number(cell)]
        if cells[0].strip().endswith(":") or cells[0].startswith("#") or 2 * len(cells) <= usual:
            return False
        if dates and all(map(is_date, dates)):
            return _filled(cells) > 1
        # Years and tickers can name columns. A word beside them, or where the dates stand, shows that.
        named = all(cell.isdigit() for cell in numbers) and (dates or len(numbers) < len(numeric))
        return bool(numbers) and not named and 2 * len(numbers) >= len(numeric)

    first = next((k for k, (_, cells) in enumerate(rows[:100]) if is_data(cells)), min(1, len(rows)))
    if first == 0 and _counts_up(cells_of("number", rows[0][1]), rows[1:]):
        return 0, 1

    def merit(k: int) -> tuple[int, bool, int, int]:
        cells = rows[k][1]
        named = [cell for cell in cells if not is_blank(cell) and not is_date(cell)]
        after_gap = k > 0 and rows[k][0] > rows[k - 1][0] + 1
        # Among equals, the first is the header: what follows it is then refused as bad cells, not lost as a title.
        order = k if usual == 1 or after_gap else -k
        return (
            len(wanted & set(map(name_key, cells))),
            not cells[0].strip().endswith(":"),
            min(len(named), usual),
            order,
        )

    header = max(range(first), key=merit, default=None)
    if header is None or (
        len(kinds) > 1 and not cells_of("number", rows[header][1])[1:] and _is_title(rows[header][1], kinds)
    ):
        return None, first
    return header, header + 1 + (header + 1 < first and _holds_units(rows[header + 1][1]))


def _holds_units(cells: list[str]) -> bool:
    """Of a row without numbers under the header. One word alone could be a bad cell, and "N/A" a missing one."""
    words = [cell for cell in cells if not re.fullmatch(r"\s*([(\[].*[)\]]|-)?\s*", cell)]
    if not words:
        return len(cells) > 1 or cells[0].strip() != "-"
    return len(words) > 1 and not any(is_blank(word) or is_number(word) or word.startswith("#") for word in words)


def _is_title(cells: list[str], kinds: dict[int, str]) -> bool:
    return (
        _filled(cells) == 1
        and bool(cells[min(min(kinds), len(cells) - 1)].strip())
        and (len(cells) > 1 or len(kinds) > 2)
    )


def _counts_up(cells: list[str], rest: list[Row]) -> bool:
    """Whether a first row of 0, 1, 2 or 2021, 2022 stands over numbers with fractions, and so is a header."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return False
    rising = all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))
    return rising and bool(rest) and all(any("." in cell or "," in cell for cell in row) for _, row in rest[:20])


def describe_columns(path: str, header: list[str] | None, rows: list[Row]) -> list[Column]:
    width = collections.Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    names = [tidy_name(cell) for cell in header or []]
    if names and names[0].startswith("# "):  # as numpy.savetxt writes it
        names[0] = names[0][2:]
    if header and len(names) == width - 1 and all(len(cells) == width and cells[-1].strip() for _, cells in rows):
        labels = [cells[0].strip() for _, cells in rows]
        if labels == [str(k + 1) for k in range(len(rows))] or _kind_of(labels) != "number":
            names.insert(0, "")  # R leaves the row names without a heading
    width = len(names) if header else width
    if width > MOST_COLUMNS:
        raise BadInput(f"{path} has {width:,} columns; the limit is {MOST_COLUMNS:,}. Put each series in a column.")
    columns, seen = [], collections.Counter[str]()
    for j in range(width):
        cells = [row[j] if j < len(row) else "" for _, row in rows]
        given = names[j] if header else None
        name = given or f"column_{j + 1}"
        seen[name] += 1
        columns.append(Column(j, name if seen[name] == 1 else f"{name} ({seen[name]})", cells, _kind_of(cells)))
    numeric = [column for column in columns if column.kind == "number" and not all(map(is_blank, column.cells))]
    for column in numeric:
        if sum(each.kind == "number" for each in numeric) > 1:
            first = all(each.kind != "number" for each in numeric if each.position < column.position)
            column.kind = _role(column.cells, names[column.position] if header else None, first)
    return columns


def _role(cells: list[str], name: str | None, first: bool) -> str:
    """Whether a column of numbers only counts or dates the rows."""
    if name and _DATE_NAME.fullmatch(name):
        return "date"
    wholes = [_WHOLE.fullmatch(cell.strip()) for cell in cells if is_number(cell)]
    if not all(wholes):
        return "number"
    texts = [re.sub(r"\D", "", whole[1]) for whole in wholes if whole]
    values = list(map(int, texts))
    steps = {b - a for a, b in itertools.pairwise(values)}
    in_order = bool(steps) and (min(steps) >= 0 or max(steps) <= 0) and steps != {0}
    if name is not None and _INDEX_NAME.fullmatch(name) and (name or first):
        return "index"
    if (
        name
        and _TIME_NAME.fullmatch(name)
        and (in_order or (first and len(set(values)) > 1 and values[0] < 3000 and min(values) >= 1))
    ):
        return "date"
    if in_order and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", text) for text in texts):
        return "date"
    return "index" if first and steps == {1} and len(values) >= 5 else "number"


def choose_marks(
    path: str, used: list[Column], columns: list[Column], rows: list[Row], delimiter: str | None
) -> list[str]:
    """Set each used column's decimal mark from its own cells, or from the other columns'. Returns warnings."""
    shown = {}
    for column in columns:
        if column.kind == "number" or column in used:
            votes = collections.Counter(itertools.islice(filter(None, map(mark_shown, column.cells)), 25))
            shown[column.position] = votes.most_common(1)[0][0] if votes else None
    agreed = set(shown.values()) - {None}
    warnings = []
    for column in used:
        mark = shown[column.position] or (next(iter(agreed)) if len(agreed) == 1 else None)
        texts = [] if mark else [digits(cell)[1] for cell in column.cells]
        doubtful = [k for k, text in enumerate(texts) if DOUBTFUL.fullmatch(text)]
        if doubtful:
            cell = column.cells[doubtful[0]].strip()
            place = f"{path}, row {rows[doubtful[0]][0]}, column {column.name}"
            mark = _usual_mark(texts, doubtful, delimiter)
            if mark is None:
                raise BadInput(
                    f"{place}: {cell} may mean {parse(cell, '.'):g} or {parse(cell, ','):g}. "
                    "Set problem.decimal=point for the first, or problem.decimal=comma for the second."
                )
            if "," in cell or delimiter != ",":
                other = "comma" if mark == "." else "point"
                warnings.append(
                    f"{place}: {cell} was read as {parse(cell, mark):g}. If not, set problem.decimal={other}."
                )
        column.mark = mark or ("," if delimiter == ";" else ".")
    return warnings


def _usual_mark(texts: list[str], doubtful: list[int], delimiter: str | None) -> str | None:
    """For a column like 1.234, the decimal mark that goes with the delimiter; None if that leaves real doubt."""
    if delimiter == ",":
        return "."
    # Whole numbers beside such cells are what thousands marks look like: a fixed format would give them decimals too.
    mixed = any(text.isdigit() for text in texts)
    if "," in texts[doubtful[0]]:
        return "," if delimiter == ";" and not mixed else None
    padded = len(doubtful) >= 30 or any(texts[k].endswith("0") for k in doubtful)
    return None if delimiter == ";" or (mixed and padded) else "."
