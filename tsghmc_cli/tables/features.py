"""Turns the chosen columns of a file or a DataFrame into numbers: at a fit, and in the same way for new rows."""

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.tables.categories import BLANK_LEVEL, dummies, is_blank_text, levels_of, places_among
from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.contents import Contents
from tsghmc_cli.tables.dates import UnknownOrder, days_since_1970, has_time_zones
from tsghmc_cli.tables.reading import ColumnReading, Encoding, Role
from tsghmc_cli.tables.request import Remarks, cell_place
from tsghmc_cli.tables.selection import Selection

_CYCLES = {"day": 1.0, "week": 7.0, "year": 365.2425}  # in days


def encoded_features(
    selection: Selection, contents: Contents, date_order: str, remarks: Remarks
) -> tuple[list[ColumnReading], np.ndarray]:
    """A column of dates that cannot be read is taken out of the selection."""
    numeric = selection.numeric
    readings = []
    parts = []
    for column in selection.features.copy():
        if column in selection.categories:
            levels, places = levels_of(contents.texts[column])
            readings.append(ColumnReading(column.name, Role.VALUE, Encoding.CATEGORY, levels=levels))
            parts.append(dummies(places, len(levels)))
        elif column in selection.dated:
            try:
                days, way = days_since_1970(contents, column, date_order)
            except UnknownOrder as error:
                remarks.warnings.append(f"{error} So the column was left out.")
                selection.leave_out(column, "date")
                continue
            cycles = _cycles_in(days)
            has_zones = has_time_zones(contents, column)
            readings.append(
                ColumnReading(
                    column.name, Role.VALUE, Encoding.DATE, date_order=way, cycles=cycles, has_time_zones=has_zones
                )
            )
            parts.append(_with_cycles(days, cycles))
        else:
            parts.append(values := contents.values[:, numeric.index(column)])
            readings.append(
                ColumnReading(column.name, Role.VALUE, Encoding.NUMBER, decimal=column.mark.word, span=span_of(values))
            )
    if selection.categories or selection.dated:
        return readings, np.ascontiguousarray(np.column_stack(parts))
    return readings, np.ascontiguousarray(contents.values[:, : len(readings)])


def selection_as_before(pairs: list[tuple[ColumnReading, Column]]) -> Selection:
    categories, dated = (
        [column for each, column in pairs if each.encoding is kind] for kind in (Encoding.CATEGORY, Encoding.DATE)
    )
    features = [column for _, column in pairs]
    return Selection(features, categories=categories, dated=dated, has_free_text=True, is_of_new_rows=True)


def encoded_as_before(
    pairs: list[tuple[ColumnReading, Column]], contents: Contents, remarks: Remarks, takes_new_levels: bool
) -> np.ndarray:
    """Each earlier feature has its column among the new rows. A level that is new is refused, or else blank."""
    numeric = selection_as_before(pairs).numeric
    parts = []
    for feature, column in pairs:
        if feature.encoding is Encoding.CATEGORY:
            parts.append(_as_category(contents, column, feature.levels or [], remarks, takes_new_levels))
        elif feature.encoding is Encoding.DATE:
            try:
                days, _ = days_since_1970(contents, column, feature.date_order or "auto")
            except UnknownOrder as error:
                raise BadInput(str(error).replace(", or set problem.dates", "")) from None
            if bool(feature.has_time_zones) != has_time_zones(contents, column) and not np.isnan(days).all():
                then, now = ("had", "none") if feature.has_time_zones else ("had no", "them")
                raise BadInput(
                    f"{contents.path}, column {column.name}: the fit's times {then} time zones, and these have {now}, "
                    "so their hours cannot be compared. Write them as those of the fit were."
                )
            parts.append(_with_cycles(days, feature.cycles or []))
        else:
            parts.append(contents.values[:, numeric.index(column)])
            warn_if_far_out(feature, parts[-1], contents.rows, remarks)
    return np.column_stack(parts)


def _cycles_in(days: np.ndarray) -> list[str]:
    """Those that the dates pass through at least twice, in steps that are short enough to follow them."""
    distinct = np.unique(days[~np.isnan(days)])
    if len(distinct) < 2:
        return []
    step, span = np.diff(distinct).min(), np.ptp(distinct)
    return [name for name, length in _CYCLES.items() if 2 * step <= length <= span / 1.9]


def _with_cycles(days: np.ndarray, cycles: list[str]) -> np.ndarray:
    angles = [2 * np.pi * (days / _CYCLES[name] % 1) for name in cycles]
    return np.column_stack([days, *(part(angle) for angle in angles for part in (np.sin, np.cos))])


def _as_category(
    contents: Contents, column: Column, levels: list[str], remarks: Remarks, takes_new_levels: bool
) -> np.ndarray:
    texts = contents.texts[column]
    places = places_among(levels, texts.spellings)
    if BLANK_LEVEL in levels:
        places[(places < 0) & np.array(list(map(is_blank_text, texts.spellings)))] = levels.index(BLANK_LEVEL)
    places = places[texts.codes]
    if (is_new := places < 0).any():
        row = int(is_new.argmax())
        fault = (
            f"{cell_place(contents.path, contents.rows[row], column.name)}: the fit never saw {texts[row].strip()!r}"
        )
        if not takes_new_levels:
            raise BadInput(
                f"{fault}, so it knows nothing of it. Its levels are {listed(levels, 30)}. "
                "Fix the cell, or remove the row."
            )
        remarks.warnings.append(
            f"{fault}. In row {listed(contents.rows[is_new], 5)}, the prediction is that for a level between those "
            f"that it saw, which are {listed(levels, 10)}."
        )
    return np.where(is_new[:, None], np.nan, dummies(places, len(levels)))


def span_of(values: np.ndarray) -> list[float] | None:
    return None if np.isnan(values).all() else [float(np.nanmin(values)), float(np.nanmax(values))]


def is_far_out(values: np.ndarray, span: list[float]) -> np.ndarray:
    """Beyond the earlier range by over a quarter of it, or under a tenth of the least. So another unit would show."""
    low, high = span
    margin = (high - low) / 4
    return (values < low - margin) | (values > high + margin) | ((values > 0) & (values < low / 10))


def warn_if_far_out(feature: ColumnReading, values: np.ndarray, rows: np.ndarray, remarks: Remarks) -> None:
    if feature.span and (is_far := is_far_out(values, feature.span)).any():
        low, high = feature.span
        remarks.warnings.append(
            f"In row {listed(rows[is_far], 5)}, {feature.name} lies far outside the {low:g} to {high:g} that the fit "
            "saw. Check its unit, and do not rely on those predictions."
        )
