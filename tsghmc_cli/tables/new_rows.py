"""Reads new rows as an earlier table was read, so that a fitted answer can score them. Nothing is guessed again."""

import dataclasses

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables import cleaning
from tsghmc_cli.tables.categories import is_blank_text, level_of, places_among
from tsghmc_cli.tables.cells import AMBIGUOUS_NUMBER, Mark, evident_mark, parse_number, split_number
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.decimal_marks import set_decimal_marks
from tsghmc_cli.tables.features import encoded_as_before, is_far_out, selection_as_before
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.reading import ColumnReading, Reading, Role
from tsghmc_cli.tables.request import Remarks, Request
from tsghmc_cli.tables.selection import column_named
from tsghmc_cli.tables.table import Table, open_layout, refusing_unreadable
from tsghmc_cli.tables.values import read_contents


def read_new_rows(path: str, earlier: Reading, with_target: bool = False, takes_new_levels: bool = False) -> Table:
    """With a column for each of the earlier features. A row that lacks a value is treated as those were.

    `with_target` also reads the target if the file has it. That is NaN in a row where it is not known.
    """
    (earlier_target,) = earlier.with_role(Role.TARGET)
    features = earlier.with_role(Role.VALUE)
    names = [feature.name for feature in features]
    request = Request(path, names, missing=earlier.missing, missing_values=earlier.missing_values)
    remarks = Remarks()
    with refusing_unreadable(path):
        layout = open_layout(request, remarks)
        columns = _same_columns(layout, earlier)
        pairs = list(zip(features, columns, strict=True))
        selection = selection_as_before(pairs)
        earlier_marks = {column: Mark[each.decimal.upper()] for each, column in pairs if each.decimal}
        target = column_named(layout, earlier_target.name, "target") if with_target and earlier.has_header else None
        if target and earlier_target.decimal:
            earlier_marks[target] = Mark[earlier_target.decimal.upper()]
        numeric = [*selection.numeric, target] if target in earlier_marks else selection.numeric
        set_decimal_marks(layout, list(filter(None, numeric)), "auto", remarks, earlier_marks)
        with_text_target = dataclasses.replace(selection, target=target, target_holds_labels=True)
        contents = read_contents(layout, with_text_target, earlier.missing_values, remarks)
    try:
        cleaning.drop_incomplete_rows(request, selection, contents, remarks)
    except BadInput as error:  # its advice is about keys that predict does not take
        raise BadInput(str(error).split(" Rows that lack")[0] + " Fill it in, or remove the row.") from None

    for feature, column in pairs:
        if column in selection.numeric:
            _check_decimal_mark(path, feature, column, remarks)
    values = encoded_as_before(pairs, contents, remarks, takes_new_levels)
    all_names = [name for feature in features for name in feature.feature_names]
    reading = Reading(path, features, len(contents.rows), int(contents.rows[0]), int(contents.rows[-1]))
    notes = [reading.lines()[0], *remarks.notes]
    table = Table(reading, all_names, values, contents.rows, notes=notes, warnings=remarks.warnings)
    if target:
        table.target = _known_targets(contents, target, earlier, remarks)
    return table


def _known_targets(contents: Contents, column: Column, earlier: Reading, remarks: Remarks) -> np.ndarray:
    texts = contents.texts[column]
    levels = earlier.with_role(Role.TARGET)[0].levels
    codes = {level_of(str(code)) for code in earlier.missing_values or ()}
    if levels:
        places = places_among(levels, texts.spellings)
        values = np.where(places < 0, np.nan, places)
    else:
        values = np.array([parse_number(cell, column.mark) for cell in texts.spellings], float)
    is_blank = np.array([is_blank_text(cell) or bool(codes and level_of(cell) in codes) for cell in texts.spellings])
    if (is_strange := (~np.isfinite(values) & ~is_blank)[texts.codes]).any():
        fault = "a class that the fit never saw" if levels else "not a number"
        remarks.warnings.append(
            f"In row {listed(contents.rows[is_strange], 5)}, {column.name} is {fault}, so log_density is left blank."
        )
    return np.where(is_blank | np.isinf(values), np.nan, values)[texts.codes]


def _same_columns(layout: Layout, earlier: Reading) -> list[Column]:
    if not earlier.has_header and len(layout.columns) != len(earlier.columns):
        raise BadInput(
            f"{layout.path} has {len(layout.columns)} columns, and the fitted table had {len(earlier.columns)} with no "
            "header. Give the same columns in the same order, with any number for the target."
        )
    by_name = {column.name: column for column in layout.columns}
    names = [feature.name for feature in earlier.with_role(Role.VALUE)]
    for name in names:
        namesakes = [column.position + 1 for column in layout.columns if column.heading == name]
        is_new_repeat = len(namesakes) > 1 and f"{name} (2)" not in [column.name for column in earlier.columns]
        if is_new_repeat:
            raise BadInput(f"{layout.path}: columns {listed(namesakes)} are all named {name}. Keep only one of them.")
    found = {name: by_name.get(name) or column_named(layout, name, "columns") for name in names}
    if absent := [name for name, column in found.items() if column is None]:
        unused = [column.name for column in layout.columns if column not in found.values()]
        advice = suggest(absent[0], unused).replace("Choose from", "Its other columns")
        raise BadInput(f"{layout.path} has no column {listed(absent)}, which the fit needs. {advice}".rstrip())
    return [column for column in found.values() if column]


def _check_decimal_mark(path: str, feature: ColumnReading, column: Column, remarks: Remarks) -> None:
    """The new file may be saved another way than the earlier one. The earlier range shows what 39.486 can mean."""
    cells = [cell.strip() for cell in column.sample if AMBIGUOUS_NUMBER.fullmatch(split_number(cell).magnitude)]
    if not cells or not feature.span or any(map(evident_mark, column.sample)):
        return
    ours = np.array([parse_number(cell, column.mark) for cell in cells], float)
    others = np.array([parse_number(cell, column.mark.other) for cell in cells], float)
    if is_far_out(others, feature.span).any():
        return
    ambiguity = f"{path}, column {column.name}: {cells[0]} may mean {ours[0]:g} or {others[0]:g}"
    fix = "Save the numbers without thousands marks, or with more or fewer than three decimals."
    if is_far_out(ours, feature.span).any():
        raise BadInput(f"{ambiguity}. The fit's file would mean the first, but its values were like the second. {fix}")
    remarks.warnings.append(f"{ambiguity}, and was read as the first. {fix}")
