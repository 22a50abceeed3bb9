"""A table's features as a linear model takes them: standardised, after a column of ones."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.base import Sources, refuse_size
from tsghmc_cli.problems.families.collinearity import collinearity_warnings
from tsghmc_cli.tables.table import Table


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
    ) -> "LinearFeatures":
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
        sources.warnings += collinearity_warnings(features, names)
        if not intercept:  # centring would bring an intercept back in
            features += mean / deviation
            return cls(names, rows, np.diag(1 / deviation))
        to_original = np.block([[1.0, -mean / deviation], [np.zeros((len(mean), 1)), np.diag(1 / deviation)]])
        return cls(["(intercept)" if "intercept" in names else "intercept", *names], rows, to_original)
