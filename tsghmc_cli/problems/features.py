"""A table's features as a linear model takes them: standardised, after a column of ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tsghmc_cli.messages import BadInput, listed, setting
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Sources

if TYPE_CHECKING:
    from tsghmc_cli.tables.reading import Reading
    from tsghmc_cli.tables.table import Table

_EXACT = 1e-6  # the variance of a unit combination of standardised features, below which it counts as constant
_MOST_GROUPS = 5
_MOST_FEATURES = 2000


@dataclass(frozen=True, eq=False)
class LinearFeatures:
    names: list[str]
    rows: np.ndarray
    to_original: np.ndarray  # turns θ into coefficients of the columns as they stand in the file

    @classmethod
    def of(
        cls,
        table: Table,
        sources: Sources,
        most: int,
        intercept: bool = True,
        least_deviations: np.ndarray | float = 0.0,
        last_column: np.ndarray | None = None,
    ) -> LinearFeatures:
        """A feature is divided by its deviation, or by its entry of `least_deviations` if that is more."""
        refuse_size("the number of problem.columns", len(table.names), most, "features")
        varies = np.ptp(table.values, axis=0) > 0
        all_names = np.array(table.names, object)
        if not varies.all():
            sources.notes.append(f"Left out as constant: {listed(all_names[~varies])}.")
        if not varies.any() and not intercept:
            raise BadInput(f"{table.file}: every feature is constant, so there is nothing to fit.")
        names = list(all_names[varies])
        mean = table.values.mean(axis=0)[varies]
        own_deviation = table.values.std(axis=0)
        deviation = np.maximum(own_deviation, least_deviations)[varies]

        # Filled in place, since a long table's copies would take most of the memory.
        rows = np.ones((len(table.values), intercept + len(names) + (last_column is not None)))
        features = rows[:, intercept : intercept + len(names)]
        np.subtract(table.values if varies.all() else table.values[:, varies], mean, out=features)
        features /= deviation
        if last_column is not None:
            rows[:, -1] = last_column
        sources.warnings += collinearity_warnings(features, names, table.reading)
        if not intercept:  # centring would bring an intercept back in
            features += mean / deviation
            return cls(names, rows, np.diag(1 / deviation))
        to_original = np.block([[1.0, -mean / deviation], [np.zeros((len(mean), 1)), np.diag(1 / deviation)]])
        return cls(["(intercept)" if "intercept" in names else "intercept", *names], rows, to_original)


def collinearity_warnings(standardised: np.ndarray, names: list[str], reading: Reading) -> list[str]:
    """The columns have mean 0 and a deviation of about 1. A constant one has only zeros, and is passed over."""
    varies = standardised.any(axis=0)
    if len(names) > _MOST_FEATURES:
        return []
    if varies.sum() >= len(standardised):
        return [
            f"There are {varies.sum():,} features and only {len(standardised):,} rows, so the data cannot decide them."
        ]
    correlations = (standardised.T @ standardised / len(standardised))[np.ix_(varies, varies)]
    variances, directions = np.linalg.eigh(correlations)
    flat = directions[:, variances < _EXACT]
    is_tied = abs(flat @ flat.T) > 1e-4
    groups = dict.fromkeys(tuple(np.array(names, object)[varies][row]) for row in is_tied if row.sum() > 1)
    largest = [group for group in groups if not any(set(group) < set(other) for other in groups)]
    column_of = {name: column.name for column in reading.columns for name in column.feature_names}
    return [
        f"These columns are collinear: {listed(group)}. Each follows from the others, so their separate effects mean "
        f"nothing, though predictions still hold. Leave one out, as with {setting('exclude', column_of[group[-1]])}."
        for group in largest[:_MOST_GROUPS]
    ]
