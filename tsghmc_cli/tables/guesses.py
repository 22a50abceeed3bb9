"""Which columns to use when the user names none. A guess that could change the answer gets a warning."""

from tsghmc_cli.tables.categories import is_blank_text, level_of
from tsghmc_cli.tables.cells import is_number
from tsghmc_cli.tables.columns import Column, Kind, whole_numbers
from tsghmc_cli.tables.remarks import Remarks
from tsghmc_cli.tables.request import Use

MOST_GUESSED_LEVELS = 100
_ENOUGH_TO_JUDGE = 30  # rows


def usual_features(
    use: Use, columns: list[Column], categorical: list[Column], reasons: dict[Column, str], remarks: Remarks
) -> list[Column]:
    """`reasons` is told why a column is left out, where its kind does not say."""
    if use is Use.FEATURES:
        return [column for column in columns if column in categorical or _is_predictor(column, reasons, remarks)]
    features = [column for column in columns if column.kind is Kind.NUMBER]
    if not features:  # the only numbers must be the data, whatever they look like
        features = [column for column in columns if column.holds_numbers][-1:]
    for column in columns:
        if column in features:
            _warn_of_an_identifier(column, remarks, is_alone=len(features) == 1)
        elif column.kind is Kind.TEXT and any(map(is_number, column.sample)):
            remarks.warnings.append(f"The column {column.name} holds some numbers but mostly text, and was left out.")
        elif column.kind is Kind.COUNTER or (column.kind is Kind.PERIOD and use is Use.NUMBERS):
            _warn_of_leaving_out(column, remarks)
    return features


def _is_predictor(column: Column, reasons: dict[Column, str], remarks: Remarks) -> bool:
    if column.kind is Kind.TEXT:
        return _is_category(column, reasons, remarks)
    values = whole_numbers(column.sample) or []
    if column.kind is Kind.COUNTER and min(values) <= 1:
        _warn_of_leaving_out(column, remarks)
        return False
    if column.kind is Kind.INDEX and len(set(values)) <= len(values) / 2:
        remarks.warnings.append(
            f"The column {column.name} was left out as an identifier, though its values repeat. "
            f"problem.categorical=[{column.name}] makes it a category."
        )
    if column.kind is Kind.PERIOD and not column.holds_numbers:  # the names of months
        column.kind = Kind.TEXT
        return True
    if column.kind not in (Kind.NUMBER, Kind.COUNTER, Kind.PERIOD):
        return False
    _warn_of_an_identifier(column, remarks, is_alone=False)
    return True


def _is_category(column: Column, reasons: dict[Column, str], remarks: Remarks) -> bool:
    filled = [cell for cell in column.sample if not is_blank_text(cell)]
    levels = {level_of(cell) for cell in set(filled)}
    if len(levels) > max(2, len(filled) / 2):
        reasons[column] = "an identifier or free text"
        if any(isinstance(level, float) for level in levels) or len(levels) < 0.9 * len(filled):
            remarks.warnings.append(
                f"The column {column.name} was left out as an identifier or free text. "
                f"problem.categorical=[{column.name}] makes it a category."
            )
        return False
    return True


def _warn_of_leaving_out(column: Column, remarks: Remarks) -> None:
    remarks.warnings.append(
        f"The column {column.name} was left out, since it seems to count the rows or to date them. "
        "To use it, name it with the others in problem.columns."
    )


def _warn_of_an_identifier(column: Column, remarks: Remarks, is_alone: bool) -> None:
    """Whole numbers that never repeat, and either have one length or nearly fill their range."""
    values = whole_numbers(column.sample) or []
    if is_alone or len(values) < _ENOUGH_TO_JUDGE or len(set(values)) < 0.99 * len(values):
        return
    is_dense = max(values) - min(values) < 20 * len(values)
    if is_dense or len({len(str(value)) for value in values}) == 1:
        remarks.warnings.append(
            f"The column {column.name} was used as a number, but no value in it repeats, as in an identifier. "
            f"If it is one, set problem.exclude=[{column.name}]."
        )
