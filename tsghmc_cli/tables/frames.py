"""Reads a DataFrame's features as a file's are read. Its numbers stay as they are, and its other cells become text."""

import numpy as np
import pandas as pd

from tsghmc_cli.messages import BadInput
from tsghmc_cli.tables.cells import Mark, evident_mark
from tsghmc_cli.tables.cleaning import name_blanks
from tsghmc_cli.tables.columns import Column, ColumnKind, describe_columns, is_written_as_a_date
from tsghmc_cli.tables.contents import Contents, Texts
from tsghmc_cli.tables.features import encoded_as_before, encoded_features, selection_as_before
from tsghmc_cli.tables.reading import ColumnReading
from tsghmc_cli.tables.request import Remarks, Request, Use
from tsghmc_cli.tables.rows import Row
from tsghmc_cli.tables.selection import Selection, is_read_as_text, usual_features
from tsghmc_cli.tables.table import leave_out_unusable_categories
from tsghmc_cli.tables.values import ColumnReader

_REQUEST = Request("X", missing="keep", use=Use.FEATURES)
_ROWS_TO_JUDGE = 2000

Features = dict[int, ColumnReading]  # by the position of their column


def read_frame(frame: pd.DataFrame, remarks: Remarks) -> tuple[Features, np.ndarray]:
    """A column of numbers is always used, and one of pandas' categories is always a category."""
    frame = _with_known_types(frame)
    columns = _described(frame)
    declared = [each for each in columns if isinstance(frame.dtypes.iloc[each.position], pd.CategoricalDtype)]
    dated = [
        each for each in columns if each.kind is ColumnKind.DATE and each not in declared and is_written_as_a_date(each)
    ]
    judged = [each for each in columns if each not in (*declared, *dated) and not _holds_numbers(frame, each)]
    usual = usual_features(Use.FEATURES, judged, [], {}, Remarks())
    selection = Selection([each for each in columns if each in usual or each not in judged], dated=dated)
    selection.categories = declared + [each for each in usual if is_read_as_text(each, _REQUEST, remarks)]
    contents = _contents(frame, selection)
    leave_out_unusable_categories(selection, contents, declared, Remarks())
    remarks.warnings += [
        f"The column {each.name} was left out, since it seems to hold identifiers or free text. To use "
        'it as a category, convert it with astype("category").'
        for each in columns
        if each not in selection.features
    ]
    readings, values = encoded_features(selection, contents, "auto", remarks)
    if not values.shape[1]:
        raise BadInput(" ".join(["X has no column that can be used.", *remarks.warnings]))
    return {column.position: each for column, each in zip(selection.features, readings, strict=True)}, values


def read_new_frame(frame: pd.DataFrame, features: Features, remarks: Remarks) -> np.ndarray:
    frame = _with_known_types(frame)
    columns = _described(frame)
    pairs = [(feature, columns[position]) for position, feature in features.items()]
    for feature, column in pairs:
        column.mark = Mark[feature.decimal.upper()] if feature.decimal else column.mark
    return encoded_as_before(pairs, _contents(frame, selection_as_before(pairs)), remarks, takes_new_levels=True)


def _with_known_types(frame: pd.DataFrame) -> pd.DataFrame:
    """A blank makes pandas hold truth values, and sometimes numbers, as objects."""
    arrays = [(each.convert_dtypes() if each.dtype == object else each).array for _, each in frame.items()]
    return pd.DataFrame(dict(enumerate(arrays))).set_axis(frame.columns, axis=1)


def _sample(series: pd.Series) -> Texts:
    """Its blanks come last, since a column may begin with thousands of them."""
    return _texts(series.iloc[np.argsort(series.isna().to_numpy(), kind="stable")[:_ROWS_TO_JUDGE]])


def _described(frame: pd.DataFrame) -> list[Column]:
    samples = [_sample(series) for _, series in frame.items()]
    rows = [Row(row, [each[row] for each in samples]) for row in range(len(samples[0].codes))]
    columns = describe_columns(_REQUEST.path, list(map(str, frame.columns)), rows)
    for column in columns:
        if _holds_numbers(frame, column):
            column.kind = ColumnKind.NUMBER
        elif pd.api.types.is_datetime64_any_dtype(frame.dtypes.iloc[column.position]):
            column.kind = ColumnKind.DATE
        else:
            column.mark = next(filter(None, map(evident_mark, column.sample)), Mark.POINT)
    return columns


def _holds_numbers(frame: pd.DataFrame, column: Column) -> bool:
    return frame.dtypes.iloc[column.position].kind in "biufm"  # the last is a length of time


def _texts(series: pd.Series) -> Texts:
    codes, values = pd.factorize(series)
    values = values.to_timestamp() if isinstance(values, pd.PeriodIndex) else values
    return Texts([*map(str, values), ""], np.where(codes < 0, len(values), codes)).of_rows(np.arange(len(codes)))


def _contents(frame: pd.DataFrame, selection: Selection) -> Contents:
    rows = np.arange(len(frame))
    values = np.empty((len(frame), len(selection.numeric)))
    for k, column in enumerate(selection.numeric):
        series = frame.iloc[:, column.position]
        if _holds_numbers(frame, column):
            numbers = series / pd.Timedelta(days=1) if series.dtype.kind == "m" else series
            values[:, k] = numbers.to_numpy(float, na_value=np.nan)
        else:
            texts = _texts(series)
            first_rows = np.unique(texts.codes, return_index=True)[1].tolist()
            values[:, k] = ColumnReader(_REQUEST.path, column, set()).read(texts.spellings, first_rows)[texts.codes]
        if np.isinf(values[:, k]).any():
            raise BadInput(f"X, column {column.name}: a value is infinite. Fix it, or make it NaN.")
    texts_of = {column: _texts(frame.iloc[:, column.position]) for column in selection.coded}
    contents = Contents(_REQUEST.path, [column.name for column in selection.numeric], values, rows, texts_of)
    name_blanks(_REQUEST, selection, contents)
    return contents
