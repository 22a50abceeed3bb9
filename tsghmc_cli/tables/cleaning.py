"""What shows only when a whole table has been read: empty columns and rows, blank cells and a last row of sums."""

import itertools

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.cells import is_blank
from tsghmc_cli.tables.columns import Kind
from tsghmc_cli.tables.remarks import Remarks, cell_place
from tsghmc_cli.tables.selection import Selection
from tsghmc_cli.tables.values import Contents

_FEWEST_ROWS_IN_A_SUM = 10  # fewer may add up to the next row by chance
_SUM_TO_LARGEST_TERM = 3  # a sum stands out by more than this factor in some column
_SUM_TOLERANCE = 1e-4  # relative; the terms may have been rounded when they were saved


def drop_empty_features(selection: Selection, contents: Contents) -> None:
    """Take the features that are blank in every row out of both the selection and the contents."""
    is_empty = np.isnan(contents.values).all(axis=0)
    is_empty[len(selection.features) :] = False  # the target stays
    if not is_empty.any():
        return
    for column in itertools.compress(selection.features, is_empty):
        column.kind = Kind.EMPTY
    selection.features = [column for column in selection.features if column.kind is not Kind.EMPTY]
    contents.values = contents.values[:, ~is_empty]


def warn_of_empty_rows(rows: np.ndarray, remarks: Remarks) -> None:
    """For a file of one column, where an empty row and a blank cell look the same. `rows` are the rows' numbers."""
    precedes_gap = np.diff(rows) > 1
    is_spaced_throughout = precedes_gap.all()
    if precedes_gap.any() and not is_spaced_throughout:
        empty_rows = rows[:-1][precedes_gap] + 1
        remarks.warnings.append(
            f"Skipped the empty row {listed(empty_rows)}. In a file of one column, that may be a missing value."
        )


def drop_unusable_rows(path: str, selection: Selection, contents: Contents, missing: str, remarks: Remarks) -> None:
    """Drop a last row of sums. Rows with a blank cell are dropped or refused, as problem.missing says."""
    keep = _complete_rows(path, selection, contents, missing, remarks)
    if _ends_with_sums(contents.values):
        remarks.warnings.append(f"Skipped row {contents.rows[-1]}: it is the sum of the rows above.")
        keep[-1] = False
    contents.keep_rows(keep)


def _complete_rows(path: str, selection: Selection, contents: Contents, missing: str, remarks: Remarks) -> np.ndarray:
    """True for each row without a blank cell. Warns of the other rows, or refuses them."""
    columns = selection.numeric
    blank = np.isnan(contents.values)
    if selection.label_column:
        columns = [*columns, selection.label_column]
        blank = np.column_stack([blank, _blank_labels(contents.labels)])
    complete = ~blank.any(axis=1)
    if complete.all():
        return complete

    incomplete_count = np.count_nonzero(~complete)
    if missing == "refuse" or not complete.any():
        row, column = np.argwhere(blank)[0]
        place = cell_place(path, contents.rows[row], columns[column].name)
        mend = "Fill them in, or set problem.missing=drop" if complete.any() else "Leave that column out"
        raise BadInput(
            f"{place}: the cell is blank. Rows with a blank: {incomplete_count:,} of {len(complete):,}. {mend}."
        )
    noun = "row" if incomplete_count == 1 else "rows"
    remarks.warnings.append(f"Dropped {incomplete_count:,} {noun} of {len(complete):,} for blank cells.")
    return complete


def _blank_labels(labels: list[str]) -> list[bool]:
    """Which of the labels are missing. Among numbers "none" is a blank, but here it may name a class."""
    blanks = {label for label in set(labels) if is_blank(label) and label.strip().casefold() != "none"}
    return [label in blanks for label in labels]


def _ends_with_sums(values: np.ndarray) -> bool:
    """Whether the last row adds up the others, without a word to say so."""
    above = values[:-1]
    last = values[-1]
    if len(above) < _FEWEST_ROWS_IN_A_SUM:
        return False
    largest = np.nanmax(above, axis=0, initial=0)
    stands_out = (last > _SUM_TO_LARGEST_TERM * largest).any()
    return bool(stands_out) and np.allclose(last, np.nansum(above, axis=0), rtol=_SUM_TOLERANCE, atol=0)
