"""u = mean [h(⟨θ, x⟩ − y)₊ + s(y − ⟨θ, x⟩)₊]: an order that is linear in a row's features x, for its demand y.

θ belongs to an intercept and the standardised features, and u is in the table's units.
"""

from typing import Any

import numpy as np

from tsghmc_cli.compiled.functions import maximum
from tsghmc_cli.compiled.packs import fma, packs, spread, where
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.features import LinearFeatures
from tsghmc_cli.problems.kernels import add_kept_row_to_gradient, ask_for_next_row, drawn, plus_drawn_row_times_theta
from tsghmc_cli.problems.reading import open_table
from tsghmc_cli.tables.request import Order, Use

HOLDING, SHORTAGE = range(2)  # their indices in s.constants. The last column of s.table is the demand
_MOST_FEATURES = 300


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = 0.0
        for b in range(s.batch):
            ask_for_next_row(s, b, c)
            surplus = plus_drawn_row_times_theta(s, 0.0 - drawn(s, b, s.dim, c), b, c)
            pull = where(surplus > 0.0, s.constants[HOLDING], -s.constants[SHORTAGE]) * (1 / s.batch)
            add_kept_row_to_gradient(s, pull, c)


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        total = spread(0.0)
        for row in range(s.rows):
            surplus = spread(-s.table[row, s.dim])
            for i in range(s.dim):
                surplus = fma(s.table[row, i], s.theta[i, c], surplus)
            total += maximum(s.constants[HOLDING] * surplus, -s.constants[SHORTAGE] * surplus)
        s.value[c] = total / s.rows


class OrderingRule(Problem):
    """What `newsvendor` is with problem.target."""

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        _refuse_other_keys(settings)
        self.holding = float(np.ravel(settings.holding)[0])
        self.shortage = float(np.ravel(settings.shortage)[0])
        table = open_table(settings, self.sources, target=settings.target, use=Use.FEATURES, order=Order.HELPS)
        features = LinearFeatures.of(table, self.sources, _MOST_FEATURES, last_column=table.target)
        self.data = table
        self.names = features.names
        self.to_original = features.to_original
        self.rows = features.rows
        if len(self.rows) < 2 * len(self.names):
            raise BadInput(
                f"{table.file}: a rule with {len(self.names)} coefficients needs at least {2 * len(self.names)} rows, "
                f"and there are {len(self.rows)}. Choose fewer features with problem.columns."
            )
        self.target = self.make_target(settings.batch_size)

    def make_target(self, batch_size: int) -> Target:
        dim = len(self.names)
        return Target(
            dim=dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(np.array([self.holding, self.shortage]), table=self.rows, scratch_packs=dim),
            batch=Batch.of_table(batch_size),
            work=Work.usual(dim, len(self.rows)),
        )

    def minimum(self) -> Optimum:
        from tsghmc_cli.problems.newsvendor.exact_rule import best_rule  # loads SciPy, which is slow

        best = best_rule(self.rows, self.holding, self.shortage)
        return Optimum(best.cost, best.theta, exact=True, method="a linear programme")


def _refuse_other_keys(settings: Any) -> None:
    if not settings.data or settings.mean is not None or settings.std is not None:
        raise BadInput("problem.target names the column of demand in problem.data. Give that, and no mean or std.")
    if np.size(settings.holding) > 1 or np.size(settings.shortage) > 1:
        raise BadInput("A rule is for one product, so problem.holding and problem.shortage take one number each.")
    if settings.kappa or settings.eta or np.any(settings.ordering_cost):
        raise BadInput("A rule has no quadratic costs. Leave out problem.ordering_cost, problem.eta and problem.kappa.")
