"""A long table has its series one under another, and a column that names each row's. This sets them side by side."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.messages import BadInput, listed, setting, suggest
from tsghmc_cli.tables.categories import levels_of
from tsghmc_cli.tables.cells import name_key
from tsghmc_cli.tables.columns import MOST_COLUMNS, Column, ColumnKind
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.dates import UnknownOrder, ranks_in_time, spelled
from tsghmc_cli.tables.request import Name, Order, Remarks, Request
from tsghmc_cli.tables.selection import Selection, no_such_column

_LEAST_FILLED = 0.4  # of the pivoted table's cells. Below it, the rows are single events such as claims
_MOST_CELLS = 10**8


@dataclass(frozen=True)
class _Grouping:
    column: Column
    names: list[str]
    series: np.ndarray  # of each row


def pivot_if_long(request: Request, selection: Selection, contents: Contents, remarks: Remarks) -> Column | None:
    """Returns the column that names the series, if there is one."""
    groupings = [
        _Grouping(column, *levels_of(contents.texts[column]))
        for column in selection.may_group
        if column in contents.texts
    ]
    if request.group is None:
        groupings = [each for each in groupings if 1 < len(each.names) <= min(len(contents.rows) / 2, MOST_COLUMNS)]
    elif not groupings:
        raise BadInput(f"{contents.path}: problem.group={request.group} names over {MOST_COLUMNS:,} series.")
    times = _times(request, selection, contents) if groupings else None
    grouping = groupings[0] if request.group is not None else _evident(groupings, times)
    is_pooled = request.may_pool and request.group is None and request.columns and not selection.series
    if grouping is None or is_pooled:
        _review_unpivoted(request, selection, contents, [grouping] if grouping else groupings, times, remarks)
        return None
    if len(contents.names) > 1:
        raise BadInput(
            f"{contents.path} has a series for each {grouping.column.name}, and several columns of numbers: "
            f"{listed(contents.names)}. Choose one, as in {setting('columns', contents.names[-1])}. "
            f"If the rows are no series, set {setting('exclude', grouping.column.name)}."
        )
    if times is None:
        remarks.warnings.append(
            f"There are no dates, so the rows of each {grouping.column.name} were matched by their order."
        )
        times = _places_within(grouping.series)
    _pivot(contents, selection.dates, grouping, times, remarks)
    _choose_series(contents, selection)
    return grouping.column


def _times(request: Request, selection: Selection, contents: Contents) -> np.ndarray | None:
    """Equal for rows of one date. Where dates cannot be read, their spelling tells that much."""
    if not selection.dates:
        return None
    try:
        return ranks_in_time(contents, selection.dates, request.dates, Remarks())
    except UnknownOrder:
        codes = np.column_stack([contents.texts[column].codes for column in selection.dates])
        return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _evident(groupings: list[_Grouping], times: np.ndarray | None) -> _Grouping | None:
    """The first under which the dates repeat, and hardly any series has a date twice."""
    if times is None:
        return None
    dates = times.max() + 1
    for grouping in groupings:
        pairs = len(np.unique(times * len(grouping.names) + grouping.series))
        if pairs >= max(0.95 * len(times), 1.2 * dates, _LEAST_FILLED * dates * min(len(grouping.names), 10)):
            return grouping
    return None


def _review_unpivoted(
    request: Request,
    selection: Selection,
    contents: Contents,
    groupings: list[_Grouping],
    times: np.ndarray | None,
    remarks: Remarks,
) -> None:
    if selection.series:
        raise no_such_column(contents.path, selection.series[0], "columns", selection.all_names)
    if selection.excluded_series:
        raise no_such_column(contents.path, selection.excluded_series[0], "exclude", selection.all_names)
    has_a_row_a_date = times is not None and times.max() + 1 == len(times)
    named = [each for each in groupings if each.column.kind is ColumnKind.TEXT]
    if not named or has_a_row_a_date:
        return
    name = named[0].column.name
    question = (
        f"The column {name} may name several series ({listed(named[0].names, 4)}). "
        f"problem.group={name} sets them side by side, and {setting('exclude', name)} says that they are one."
    )
    if request.order is Order.DECIDES:
        raise BadInput(f"{contents.path}: {question}")
    remarks.warnings.append(f"All rows were taken together. {question}")


def _places_within(series: np.ndarray) -> np.ndarray:
    """How many earlier rows each row's series has."""
    order = np.argsort(series, kind="stable")
    places = np.empty(len(series), int)
    places[order] = np.arange(len(series)) - np.searchsorted(series[order], series[order])
    return places


def _pivot(contents: Contents, dates: list[Column], grouping: _Grouping, times: np.ndarray, remarks: Remarks) -> None:
    shape = (int(times.max()) + 1, len(grouping.names))
    if shape[1] > MOST_COLUMNS or shape[0] * shape[1] > _MOST_CELLS:
        raise BadInput(
            f"{contents.path} has {shape[1]:,} series of up to {shape[0]:,} rows; the limits are {MOST_COLUMNS:,} "
            f"series and {_MOST_CELLS:,} cells. Is problem.group={grouping.column.name} the right column?"
        )
    numbers = contents.values[:, 0]
    values = np.full(shape, np.nan)
    cell_rows = np.zeros(shape, int)
    values[times, grouping.series] = numbers
    cell_rows[times, grouping.series] = contents.rows
    is_repeat = cell_rows[times, grouping.series] != contents.rows
    differs = is_repeat & (values[times, grouping.series] != numbers)
    if differs.any():
        row = int(differs.argmax())
        raise BadInput(
            f"{contents.path}, rows {contents.rows[row]} and {cell_rows[times[row], grouping.series[row]]}: both are "
            f"of {grouping.names[grouping.series[row]]} on {spelled(contents, dates, row)}. Keep one, or add them up."
        )
    if is_repeat.any():
        remarks.warnings.append(
            f"Skipped row {listed(contents.rows[is_repeat])}: the same date and number stand twice."
        )
    contents.texts = {column: contents.texts[column] for column in dates}
    contents.keep_rows(np.unique(times, return_index=True)[1])
    contents.first_blanks = dict.fromkeys(grouping.names, contents.first_blanks.get(contents.names[0], ""))
    contents.names = grouping.names
    contents.values = values
    contents.cell_rows = cell_rows


def _choose_series(contents: Contents, selection: Selection) -> None:
    def place_of(wanted: Name, setting: str) -> int:
        keys = [name_key(name) for name in contents.names]
        if name_key(wanted) not in keys:
            advice = suggest(str(wanted), contents.names)
            raise BadInput(f"{contents.path} has no column or series {wanted} (problem.{setting}). {advice}")
        return keys.index(name_key(wanted))

    chosen = [place_of(name, "columns") for name in selection.series] or range(len(contents.names))
    excluded = {place_of(name, "exclude") for name in selection.excluded_series}
    contents.keep_columns([place for place in dict.fromkeys(chosen) if place not in excluded])
