"""The role of each column: those that the user names, or else every one that suits the problem."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from tsghmc_cli.messages import BadInput, listed, setting, suggest
from tsghmc_cli.tables.categories import is_blank_text, level_of
from tsghmc_cli.tables.cells import is_blank, is_number, name_key
from tsghmc_cli.tables.columns import Column, ColumnKind, is_time_of_day, is_written_as_a_date, whole_numbers
from tsghmc_cli.tables.dates import grow_with_time
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.price_downloads import closing_prices
from tsghmc_cli.tables.request import Name, Order, Remarks, Request, Use

_REPEAT_NUMBER = re.compile(r" \(\d+\)$")  # as in "price (2)"
_A_RANGE = re.compile(r"(?i)([<>≤≥]=?|over|under) ?\d+|\d+ ?(\+|(or |and )?(more|over|less|fewer|plus)|(-|–|to) ?\d+)")

MOST_GUESSED_LEVELS = 100
_FEW_LEVELS = 20
_ENOUGH_TO_JUDGE = 30  # rows


@dataclass
class Selection:
    features: list[Column]
    target: Column | None = None
    target_holds_labels: bool = False
    categories: list[Column] = field(default_factory=list)  # those of the features that are read as text
    dated: list[Column] = field(default_factory=list)  # and those that are read as dates
    has_free_text: bool = False  # so that those may have any number of spellings
    is_of_new_rows: bool = False  # which are read as a fit's were
    dates: list[Column] = field(default_factory=list)  # that order the rows
    reasons: dict[Column, str] = field(default_factory=dict)  # for leaving out, where the kind does not say

    # For series.
    is_download: bool = False  # of prices
    may_group: list[Column] = field(default_factory=list)  # columns that may name the series of a long table
    series: list[Name] = field(default_factory=list)  # what problem.columns names that is no column
    excluded_series: list[Name] = field(default_factory=list)
    all_names: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> list[Column]:
        """The columns to read as numbers: the features, and then the target unless it holds labels."""
        features = [column for column in self.features if column not in (*self.categories, *self.dated)]
        return features if self.target is None or self.target_holds_labels else [*features, self.target]

    @property
    def coded(self) -> list[Column]:
        """The columns of text that every row needs."""
        return [*self.categories, *self.dated, *filter(None, [self.target] * self.target_holds_labels)]

    def leave_out(self, column: Column, reason: str) -> None:
        self.features.remove(column)
        self.categories = [each for each in self.categories if each is not column]
        self.dated = [each for each in self.dated if each is not column]
        self.reasons[column] = reason


def select_columns(request: Request, layout: Layout, remarks: Remarks) -> Selection:
    selection = Selection([], target_holds_labels=request.labels, all_names=[column.name for column in layout.columns])
    if request.target is not None:
        selection.target = find_column(layout, request.target, "target")
    if request.group is not None:
        if not request.wants_series:
            raise BadInput(
                "problem.group is for a table of series: cvar, risk_allocation, or newsvendor without target."
            )
        selection.may_group = [find_column(layout, request.group, "group")]
    closes = closing_prices(layout.columns) if request.use is Use.ASSETS else {}
    excluded, selection.excluded_series = _columns_or_series(request, layout, closes, request.exclude, "exclude")
    named, selection.series = _columns_or_series(request, layout, closes, request.columns or [], "columns")
    categorical = [find_column(layout, name, "categorical") for name in request.categorical]
    _refuse_conflicts(named, selection.target, excluded)
    if request.may_classify and (target := selection.target):
        is_coded = target in categorical or _has_levels_in_words(target, request, remarks)
        selection.target_holds_labels = is_coded or not target.holds_numbers
    selection.reasons = dict.fromkeys(excluded, "excluded")

    free = [each for each in layout.columns if each not in (selection.target, *excluded, *selection.may_group)]
    if named:
        selection.features = [column for column in dict.fromkeys(named + categorical) if column in free]
    elif closes:
        selection.features = [column for column in closes.values() if column in free]
        selection.reasons |= {each: "not the closing price" for each in free if each.kind is ColumnKind.NUMBER}
        selection.is_download = True
    else:
        selection.features = usual_features(request.use, free, categorical, selection.reasons, remarks)
    if request.takes_dates:
        dates = [each for each in (named or free) if each.kind is ColumnKind.DATE and each not in categorical]
        selection.dated = [each for each in dates if is_written_as_a_date(each)]
        usable = [each for each in dates if each in selection.dated or grow_with_time(each)]
        selection.features += [each for each in usable if each not in selection.features]
    for asset, column in closes.items():
        if column in selection.features and name_key(column.name) not in map(name_key, request.columns or []):
            column.name = asset
    if request.use is Use.FEATURES:
        selection.categories = [
            column
            for column in selection.features
            if column in categorical or is_read_as_text(column, request, remarks)
        ]

    rest = [column for column in free if column not in selection.features]
    if request.wants_series and request.group is None:
        selection.may_group = [column for column in rest if column.kind in (ColumnKind.TEXT, ColumnKind.INDEX)]
    if request.order is not Order.NONE or selection.may_group:
        selection.dates = _dates_among(rest)
    return selection


def find_column(layout: Layout, wanted: Name, key: str) -> Column:
    """The column with this name, or else with this number from 1. Messages name `key` as the one to fix."""
    column = column_named(layout, wanted, key)
    if column is None:
        raise no_such_column(layout.path, wanted, key, [each.name for each in layout.columns])
    return column


def no_such_column(path: str, wanted: Name, key: str, names: list[str]) -> BadInput:
    return BadInput(f"{path} has no column {wanted} (problem.{key}). {suggest(str(wanted), names)}")


def column_named(layout: Layout, wanted: Name, key: str) -> Column | None:
    columns = layout.columns
    folded = name_key(wanted)
    exact = [column for column in columns if column.name == str(wanted)]
    namesakes = [column for column in columns if name_key(_REPEAT_NUMBER.sub("", column.name)) == folded]
    # The exact spelling tells "Price" from "price", but not one "price" from another.
    is_repeated = any(column.name.startswith(f"{wanted} (") for column in namesakes)
    if len(namesakes) > 1 and (is_repeated or not exact):
        numbers = listed(column.position + 1 for column in namesakes)
        raise BadInput(
            f"{layout.path}: columns {numbers} are all named {wanted}. "
            f"Rename all but one, or give problem.{key} the number of one."
        )

    found = exact or namesakes or [column for column in columns if name_key(column.name) == folded]
    if found:
        return found[0]
    return columns[wanted - 1] if isinstance(wanted, int) and 1 <= wanted <= len(columns) else None


def _columns_or_series(
    request: Request, layout: Layout, closes: dict[str, Column], names: Sequence[Name], key: str
) -> tuple[list[Column], list[Name]]:
    """The columns that are named, and the other names. Those may be a long table's series, known only later."""
    by_asset = {name_key(asset): column for asset, column in closes.items()}
    may_be_long = request.wants_series and any(column.kind is not ColumnKind.NUMBER for column in layout.columns)
    look_up = column_named if may_be_long else find_column
    found = [(name, by_asset.get(name_key(name)) or look_up(layout, name, key)) for name in names]
    return [column for _, column in found if column], [name for name, column in found if not column]


def _refuse_conflicts(named: list[Column], target: Column | None, excluded: list[Column]) -> None:
    if len(set(named)) < len(named):
        raise BadInput("problem.columns names a column twice. Name each once.")
    if target in named:
        raise BadInput("problem.columns must not hold the target, which would then predict itself.")
    if target in excluded:
        raise BadInput("problem.exclude must not hold the target.")


def _dates_among(columns: list[Column]) -> list[Column]:
    """The first column of dates with any time of day, or else those of years, months and the like."""
    dates = [column for column in columns if column.kind is ColumnKind.DATE and not is_time_of_day(column)]
    times = [column for column in columns if column.kind is ColumnKind.DATE and is_time_of_day(column)]
    return (dates[:1] or [column for column in columns if column.kind is ColumnKind.PERIOD]) + times[:1]


def usual_features(
    use: Use, columns: list[Column], categorical: list[Column], reasons: dict[Column, str], remarks: Remarks
) -> list[Column]:
    """`reasons` is told why a column is left out, where its kind does not say."""
    if use is Use.FEATURES:
        return [column for column in columns if column in categorical or _is_predictor(column, reasons, remarks)]
    features = [column for column in columns if column.kind is ColumnKind.NUMBER]
    if not features:  # the only numbers must be the data, whatever they look like
        features = [column for column in columns if column.holds_numbers][-1:]
    for column in columns:
        if column in features:
            _warn_of_an_identifier(column, remarks, is_alone=len(features) == 1)
        elif column.kind is ColumnKind.TEXT and any(map(is_number, column.sample)):
            remarks.warnings.append(f"The column {column.name} holds some numbers but mostly text, and was left out.")
        elif column.kind is ColumnKind.COUNTER or (column.kind is ColumnKind.PERIOD and use is Use.NUMBERS):
            _warn_of_leaving_out(column, remarks)
    return features


def _is_predictor(column: Column, reasons: dict[Column, str], remarks: Remarks) -> bool:
    if column.kind is ColumnKind.TEXT:
        return _is_category(column, reasons, remarks)
    values = whole_numbers(column.sample) or []
    if column.kind is ColumnKind.COUNTER and min(values) <= 1:
        _warn_of_leaving_out(column, remarks)
        return False
    if column.kind is ColumnKind.INDEX and len(set(values)) <= len(values) / 2:
        remarks.warnings.append(
            f"The column {column.name} was left out as an identifier, though its values repeat. "
            f"{setting('categorical', column.name)} makes it a category."
        )
    if column.kind is ColumnKind.PERIOD and not column.holds_numbers:  # the names of months
        column.kind = ColumnKind.TEXT
        return True
    if column.kind not in (ColumnKind.NUMBER, ColumnKind.COUNTER, ColumnKind.PERIOD):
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
                f"{setting('categorical', column.name)} makes it a category, if there are rows enough for its levels."
            )
        return False
    return True


def is_read_as_text(column: Column, request: Request, remarks: Remarks) -> bool:
    return column.kind is ColumnKind.TEXT or _has_levels_in_words(column, request, remarks)


def _has_levels_in_words(column: Column, request: Request, remarks: Remarks) -> bool:
    """Whether a column of few numbers also has a level such as 3+. Any other word that stands alone is a bad cell."""
    spellings = set(column.sample)
    if column.kind is not ColumnKind.NUMBER or len(spellings) > min(_FEW_LEVELS, len(column.sample) / 2):
        return False
    codes = {level_of(str(code)) for code in request.missing_values or ()}
    words = sorted(cell for cell in spellings if not (is_blank(cell) or is_number(cell) or level_of(cell) in codes))
    are_levels = (
        _A_RANGE.fullmatch(word.strip()) or (column.sample.count(word) > 2 and word.strip()[0].isalpha())
        for word in words
    )
    if not words or not all(are_levels):
        return False
    remarks.notes.append(f"The column {column.name} is taken as a category, since it holds {listed(words)}.")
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
            f"If it is one, set {setting('exclude', column.name)}."
        )
