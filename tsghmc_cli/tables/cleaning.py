"""What shows only when a whole table has been read: empty columns, blank cells and codes."""

import re

import numpy as np

from tsghmc_cli.messages import BadInput, listed, setting
from tsghmc_cli.tables.categories import BLANK_LEVEL, is_blank_text, level_of
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.contents import Contents, Texts
from tsghmc_cli.tables.dates import spelled
from tsghmc_cli.tables.request import Remarks, Request, cell_place
from tsghmc_cli.tables.selection import Selection

_NINES = re.compile(r"-?9{2,}(\.9+)?")
_MANY_ROWS = 0.05  # of the table, for naming the one column that costs them


def drop_empty_features(selection: Selection, contents: Contents) -> None:
    """Take the features that are blank in every row out of both the selection and the contents."""
    numeric = selection.numeric
    is_empty = np.isnan(contents.values).all(axis=0)
    empty = [column for column, flag in zip(numeric, is_empty, strict=True) if flag and column is not selection.target]
    for column in empty:
        selection.leave_out(column, "empty")
    contents.keep_columns([place for place, column in enumerate(numeric) if column not in empty])


def warn_of_empty_rows(rows: np.ndarray, remarks: Remarks) -> None:
    """For a file of one column, where an empty row and a blank cell look the same. `rows` are the rows' numbers."""
    precedes_gap = np.diff(rows) > 1
    is_spaced_throughout = precedes_gap.all()
    if precedes_gap.any() and not is_spaced_throughout:
        empty_rows = rows[:-1][precedes_gap] + 1
        remarks.warnings.append(
            f"Skipped the empty row {listed(empty_rows)}. In a file of one column, that may be a missing value."
        )


def refuse_likely_codes(contents: Contents) -> None:
    """A number of nines, such as −99.99, that lies far from all the others in its column."""
    for extreme in (np.fmin, np.fmax):
        for column, code in enumerate(extreme.reduce(contents.values, axis=0)):
            if _NINES.fullmatch(f"{code:.12g}") and _stands_apart(code, contents.values[:, column]):
                place = contents.place(int((contents.values[:, column] == code).argmax()), column)
                raise BadInput(
                    f"{place}: {code:.12g} looks like a code for a missing value. If it is, set "
                    f"problem.missing_values=[{code:.12g}] and problem.missing=drop. If not, problem.missing_values=[]."
                )


def _stands_apart(code: float, column: np.ndarray) -> bool:
    others = column[(column != code) & ~np.isnan(column)]
    if len(others) < 5 or not np.ptp(others):
        return False
    is_only_negative = code < 0 <= others.min()
    is_repeated = (column == code).sum() > 2
    return bool(is_only_negative or abs(others - code).min() > (0.25 if is_repeated else 1) * np.ptp(others))


def drop_incomplete_rows(request: Request, selection: Selection, contents: Contents, remarks: Remarks) -> None:
    """Rows with a blank cell are dropped or refused, as problem.missing says. "keep" minds only the target."""
    if request.missing == "keep":
        name_blanks(request, selection, contents)
    coded = selection.coded
    blank_texts = [_blank_texts(request, contents, each, each in selection.categories) for each in coded]
    blank = np.column_stack([np.isnan(contents.values), *blank_texts])
    if request.missing == "keep":
        blank &= [column is selection.target for column in (*selection.numeric, *coded)]
    complete = blank.sum(axis=1) == 0
    if complete.all():
        return
    names = contents.names + [column.name for column in coded]
    count = np.count_nonzero(~complete)
    costliest = _costliest_column(blank, names, selection, request) if complete.any() else ""
    if request.missing == "refuse" or not complete.any():
        row, column = map(int, np.argwhere(blank)[0])
        fix = "Fill them in, or set problem.missing=drop" if complete.any() else _leaving_out(blank, names, selection)
        raise BadInput(
            f"{_describe_blank(contents, selection, row, column)}. "
            f"Rows that lack a value: {_counts(blank, names, first=column)}. {fix}.{costliest}"
        )
    noun = "row" if count == 1 else "rows"
    remarks.warnings.append(f"Dropped {count:,} {noun} of {len(complete):,} for missing values.{costliest}")
    contents.keep_rows(complete)


def name_blanks(request: Request, selection: Selection, contents: Contents) -> None:
    """A category's blanks become a level of their own.

    Several words for a blank stay apart, since they may be grades such as - and --, or NA a place. So do the words of
    new rows, until they are set beside the fit's levels.
    """
    declared = {level_of(str(code)) for code in request.missing_values or ()}
    for column in selection.categories:
        texts = contents.texts[column]
        is_blank = _blank_texts(request, contents, column, True)
        words = {level_of(texts.spellings[code]) for code in np.unique(texts.codes[is_blank])} - declared
        if len(words) > 1 or selection.is_of_new_rows:
            is_surely_blank = [not cell.strip() or level_of(cell) in declared for cell in texts.spellings]
            is_blank = np.array(is_surely_blank)[texts.codes]
        codes = np.where(is_blank, len(texts.spellings), texts.codes)
        contents.texts[column] = Texts([*texts.spellings, BLANK_LEVEL], codes).of_rows(np.arange(len(codes)))


def _counts(blank: np.ndarray, names: list[str], first: int) -> str:
    counts = blank.sum(axis=0)
    others = [f"{counts[k]:,} in {names[k]}" for k in np.argsort(-counts, kind="stable") if counts[k] and k != first]
    return f"{counts[first]:,} of {len(blank):,}" + (f" in {names[first]}, {listed(others, 5)}" if others else "")


def _leaving_out(blank: np.ndarray, names: list[str], selection: Selection) -> str:
    """For when no row is complete: the emptiest features, as many as it takes to leave some."""
    kept = list(np.argsort(blank.sum(axis=0), kind="stable"))
    left_out = []
    for column in reversed(kept.copy()):
        if blank[:, kept].any(axis=1).all() and not (selection.target and names[column] == selection.target.name):
            kept.remove(column)
            left_out.append(names[column])
    if len(kept) == bool(selection.target) or blank[:, kept].any(axis=1).all():
        return "Fill them in, since no row is complete"
    dropping = " and problem.missing=drop" if blank[:, kept].any() else ""
    return f"No row is complete, so fill them in, or set {setting('exclude', *left_out)}{dropping}"


def _blank_texts(request: Request, contents: Contents, column: Column, is_category: bool) -> np.ndarray:
    codes = {level_of(str(code)) for code in request.missing_values or ()}
    texts = contents.texts[column]
    if is_category and request.missing_values is not None and not codes:  # NA may be North America
        return np.array([not cell.strip() for cell in texts.spellings])[texts.codes]
    return np.array([is_blank_text(cell) or level_of(cell) in codes for cell in texts.spellings])[texts.codes]


def _costliest_column(blank: np.ndarray, names: list[str], selection: Selection, request: Request) -> str:
    """A sentence on the column that alone costs many rows, such as an asset that starts late."""
    alone = blank[blank.sum(axis=1) == 1].sum(axis=0)
    worst = int(alone.argmax())
    is_target = selection.target and names[worst] == selection.target.name
    if len(names) == 1 or is_target or alone[worst] < max(2, _MANY_ROWS * len(blank)):
        return ""
    others_stay = request.missing == "refuse" and alone[worst] < blank.any(axis=1).sum()
    advice = setting("exclude", names[worst]) + " and problem.missing=drop" * bool(others_stay)
    return f" {alone[worst]:,} of them lack only {names[worst]}, and {advice} would keep those."


def _describe_blank(contents: Contents, selection: Selection, row: int, column: int) -> str:
    if column >= len(contents.names):
        of_text = selection.coded[column - len(contents.names)]
        place = cell_place(contents.path, contents.rows[row], of_text.name)
        cell = contents.texts[of_text][row]
        if cell.strip() and of_text in selection.categories:
            return f"{place}: {cell.strip()!r} stands for a missing value, unless you set problem.missing_values=[]"
    elif contents.row_of(row, column):
        place = contents.place(row, column)
        cell = contents.first_blanks.get(contents.names[column], "")
    else:
        when = spelled(contents, selection.dates, row) or f"its place number {row + 1}"
        return f"{contents.path}: {contents.names[column]} has no row for {when}"
    return f"{place}: {cell.strip()!r} stands for a missing value" if cell.strip() else f"{place}: the cell is blank"
