"""Sorts a table by its dates, where the order matters."""

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.dates import UnknownOrder, ranks_in_time, spelled
from tsghmc_cli.tables.remarks import Remarks
from tsghmc_cli.tables.request import Order, Request


def sort_by_date(request: Request, contents: Contents, dates: list[Column], remarks: Remarks) -> list[str] | None:
    """Returns the earliest and the latest date, or None if the rows stay as they are."""
    decides = request.order is Order.DECIDES
    if request.order is Order.NONE:
        return None
    if not dates:
        if decides:
            remarks.warnings.append("There are no dates, so the rows were taken to run from the oldest to the newest.")
        return None
    without_dates = f"If the rows run from the oldest to the newest, problem.exclude=[{_names(dates)}] takes them so."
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
