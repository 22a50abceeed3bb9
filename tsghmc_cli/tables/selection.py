"""Which columns to read: those that the user names, or else every column of numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.tables.cells import is_number, name_key
from tsghmc_cli.tables.columns import Column, Kind
from tsghmc_cli.tables.layout import Layout
from tsghmc_cli.tables.remarks import Remarks

_REPEAT_NUMBER = re.compile(r" \(\d+\)$")  # as in "price (2)"


@dataclass
class Selection:
    features: list[Column]
    target: Column | None
    target_holds_labels: bool

    @property
    def numeric(self) -> list[Column]:
        """The columns to read as numbers: the features, and then the target unless it holds labels."""
        if self.target is None or self.target_holds_labels:
            return self.features
        return [*self.features, self.target]

    @property
    def label_column(self) -> Column | None:
        return self.target if self.target_holds_labels else None


def find_column(layout: Layout, wanted: str | int, setting: str) -> Column:
    """The column with this name, or else with this number from 1. Messages name `setting` as the key to mend."""
    columns = layout.columns
    key = name_key(wanted)
    exact = [column for column in columns if column.name == str(wanted)]
    namesakes = [column for column in columns if name_key(_REPEAT_NUMBER.sub("", column.name)) == key]
    # The exact spelling tells "Price" from "price", but not one "price" from another.
    is_repeated = any(column.name.startswith(f"{wanted} (") for column in namesakes)
    if len(namesakes) > 1 and (is_repeated or not exact):
        numbers = listed(column.position + 1 for column in namesakes)
        raise BadInput(
            f"{layout.path}: columns {numbers} are all named {wanted}. Give problem.{setting} the number of one."
        )

    found = exact or namesakes or [column for column in columns if name_key(column.name) == key]
    if found:
        return found[0]
    if isinstance(wanted, int) and 1 <= wanted <= len(columns):
        return columns[wanted - 1]
    advice = suggest(str(wanted), [column.name for column in columns])
    raise BadInput(f"{layout.path} has no column {wanted} (problem.{setting}). {advice}")


def named_features(layout: Layout, wanted: Sequence[str | int], target: Column | None) -> list[Column]:
    """The columns of problem.columns, in its order."""
    features = [find_column(layout, name, "columns") for name in wanted]
    if len(set(features)) < len(features):
        raise BadInput("problem.columns names a column twice. Name each once.")
    if target in features:
        raise BadInput("problem.columns must not hold the target, which would then predict itself.")
    return features


def default_features(layout: Layout, target: Column | None, remarks: Remarks) -> list[Column]:
    """Every column of numbers but the target."""
    candidates = [column for column in layout.columns if column is not target]
    for column in candidates:
        if column.kind is Kind.TEXT and any(map(is_number, column.sample)):
            remarks.warnings.append(f"The column {column.name} holds some numbers but mostly text, and was left out.")
    return [column for column in candidates if column.kind is Kind.NUMBER]


def describe_left_out(layout: Layout, selection: Selection) -> str:
    """The unused columns, each with the reason, or "" if all are used."""
    descriptions = []
    for column in layout.columns:
        if column not in selection.features and column is not selection.target:
            reason = "not asked for" if column.kind is Kind.NUMBER else column.kind.value
            descriptions.append(f"{column.name} ({reason})")
    return listed(descriptions)
