"""u = ½⟨θ, Aθ⟩ + Σᵢ E[hᵢ(θᵢ − Xᵢ)₊ + sᵢ(Xᵢ − θᵢ)₊] + (κ/4)|θ|⁴, for orders θ and normal or tabled demand X."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Pack, Span, fma, packs, spread, where
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.families.tail_risk import quantile_rank
from tsghmc_cli.problems.reading import TableSettings, open_table
from tsghmc_cli.settings.validation import NonNegative, Positive
from tsghmc_cli.targets.kernels import BISECTION_ROWS, drawn, mean_excess, penalty, penalty_slope, tail_sums
from tsghmc_cli.targets.points import Points
from tsghmc_cli.targets.target import Batch, Inputs, Target, Work

# s.constants holds κ, and then the other five for each product in turn. Normal demand has no table.
KAPPA, ORDERING, HOLDING, SHORTAGE, MEAN, STD = range(6)
_PAPERS_MEAN = [-1, -0.5, 0, 0.5, 1]
_PAPERS_STD = [1, 0.2, 0.2, 0.2, 0.2]


@inline
def _of_product(s: Points, i: int, what: int) -> float:
    return float(s.constants[5 * i + what])


@inline
def _chance_below(s: Points, i: int, order: float) -> float:
    """That normal demand for product i falls short of the order."""
    return 0.5 * math.erfc((_of_product(s, i, MEAN) - order) / (_of_product(s, i, STD) * math.sqrt(2)))


@inline
def _fill_expected_marginal_costs(s: Points) -> None:
    """For normal demand, into s.gradient. There is no erfc of packs, so this goes lane by lane."""
    for i in range(s.dim):
        for lane in range(s.lanes):
            below = _chance_below(s, i, s.theta[i, lane])
            s.gradient[i, lane] = _of_product(s, i, HOLDING) * below - _of_product(s, i, SHORTAGE) * (1 - below)


@inline
def _marginal_cost(s: Points, i: int, c: Span) -> Pack:
    """What one more unit of product i costs in holding and shortage, summed over the batch."""
    order = s.theta[i, c]
    holding = _of_product(s, i, HOLDING)
    shortage = _of_product(s, i, SHORTAGE)
    cost = spread(0.0)
    if s.rows:
        for b in range(s.batch):
            demand = drawn(s, b, i, c)
            cost += where(order > demand, holding, where(demand > order, -shortage, 0.0))
    elif s.exact:
        cost = s.gradient[i, c]
    else:
        for b in range(s.batch):
            demand = fma(_of_product(s, i, STD), s.normals[b * s.dim + i, c], _of_product(s, i, MEAN))
            cost += where(order > demand, holding, -shortage)
    return cost


def gradient(s: Points) -> None:
    if s.exact and not s.rows:
        _fill_expected_marginal_costs(s)
    share = 1 / s.batch
    for c in packs(s.lanes):
        slope = penalty_slope(s, c, s.constants[KAPPA], 1.0)
        for i in range(s.dim):
            stiffness = slope + _of_product(s, i, ORDERING)
            s.gradient[i, c] = fma(stiffness, s.theta[i, c], _marginal_cost(s, i, c) * share)


@inline
def _unmet_demand(s: Points, i: int, order: float) -> float:
    """E(Xᵢ − order)₊."""
    if s.rows:
        return float(mean_excess(s.coefficients, 2 * i, order))
    mean = _of_product(s, i, MEAN)
    std = _of_product(s, i, STD)
    density = math.exp(-(((order - mean) / std) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float(std * density + (mean - order) * (1 - _chance_below(s, i, order)))


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        s.value[c] = penalty(s, c, s.constants[KAPPA], 1.0)
    for i in range(s.dim):
        holding = _of_product(s, i, HOLDING)
        both_costs = holding + _of_product(s, i, SHORTAGE)
        for lane in range(s.lanes):
            order = s.theta[i, lane]
            s.value[lane] += _of_product(s, i, ORDERING) / 2 * order * order
            s.value[lane] += holding * (order - _of_product(s, i, MEAN)) + both_costs * _unmet_demand(s, i, order)


@dataclass(frozen=True, kw_only=True)
class NewsvendorSettings(TableSettings):
    mean: float | list[float] | None
    std: Positive | list[Positive] | None
    holding: Positive | list[Positive]
    shortage: Positive | list[Positive]
    kappa: NonNegative
    eta: NonNegative
    ordering_cost: NonNegative | list[NonNegative] | None


class Newsvendor(Problem):
    Settings = NewsvendorSettings

    def __init__(self, settings: NewsvendorSettings) -> None:
        super().__init__(settings)
        self.history = np.zeros((0, 0))  # past demand, a column for each product
        self.tail_sums = np.zeros((0, 0))
        if settings.data:
            self._read_demand()
        else:
            self._take_normal_demand()
        self.holding = self._by_product("holding")
        self.shortage = self._by_product("shortage")
        self.ordering = self._by_product("ordering_cost", settings.eta + self.std**2)
        self.target = self.make_target(settings.batch_size)

    @classmethod
    def follow_up(cls, values: dict[str, Any], given: Collection[str]) -> None:
        """`solve` presets A to 0. An η that the user sets then makes it ηI."""
        if "eta" in given and "ordering_cost" not in given and values.get("ordering_cost") == 0:
            values["ordering_cost"] = values["eta"]

    @property
    def is_tabled(self) -> bool:
        return len(self.history) > 0

    def make_target(self, batch_size: int) -> Target:
        dim = len(self.names)
        products = np.column_stack([self.ordering, self.holding, self.shortage, self.mean, self.std])
        return Target(
            dim=dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(np.append(self.settings.kappa, products), self.tail_sums, self.history),
            batch=Batch.of_table(batch_size) if self.is_tabled else Batch(batch_size, normals=dim * batch_size),
            work=Work.usual(dim, max(1, len(self.history)), objective_rows=BISECTION_ROWS),
        )

    def _read_demand(self) -> None:
        if self.settings.mean is not None or self.settings.std is not None:
            raise BadInput("Give demand either as problem.data or as problem.mean and problem.std, not as both.")
        table = open_table(self.settings, self.sources)
        self.names = table.names
        self.history = table.values
        self.mean = self.history.mean(axis=0)
        self.std = self.history.std(axis=0)
        self.tail_sums = np.concatenate([tail_sums(column) for column in self.history.T])

    def _take_normal_demand(self) -> None:
        self.sources.users_figures = self.settings.mean is not None
        self.names = [f"product_{i + 1}" for i in range(self._product_count())]
        self.mean = self._by_product("mean", _PAPERS_MEAN)
        self.std = self._by_product("std", _PAPERS_STD)

    def _product_count(self) -> int:
        settings = self.settings
        for given in (settings.mean, settings.std, settings.holding, settings.shortage, settings.ordering_cost):
            if isinstance(given, list):
                return len(given)
        return len(_PAPERS_MEAN) if None in (settings.mean, settings.std) else 1

    def _by_product(self, key: str, default: Any = None) -> np.ndarray:
        """A setting that is one number or a list, as a number for each product."""
        given = getattr(self.settings, key)
        values = np.array(default if given is None else given, float)
        count = len(self.names)
        if values.ndim and len(values) != count:
            raise BadInput(
                f"problem.{key} has {len(values)} values{' by default' if given is None else ''}, but there are "
                f"{count} products. Give it one number, or a list of {count}."
            )
        return np.broadcast_to(values, count)

    def without_penalties(self) -> dict[str, Any]:
        return {"kappa": 0, "eta": 0, "ordering_cost": 0}

    def chance_of_enough(self, orders: np.ndarray) -> np.ndarray:
        """P(Xᵢ ≤ θᵢ): the service level."""
        if self.is_tabled:
            pairs = zip(self._sorted_history(), orders, strict=True)
            return np.array([np.searchsorted(demand, order, "right") for demand, order in pairs]) / len(self.history)
        return np.array([math.erfc(z) / 2 for z in (self.mean - orders) / (self.std * math.sqrt(2))])

    def minimum(self) -> Optimum:
        theta = self.best_orders()
        return Optimum(self.target.value(theta), theta, exact=True, method="the root of the first-order condition")

    def best_orders(self) -> np.ndarray:
        """κ adds κ|θ|² to each product's stiffness. So look for the |θ|² whose best orders have that same square."""
        kappa = self.settings.kappa
        unpenalised = self._best_orders_for(self.ordering)
        if not kappa or not unpenalised.any():
            return unpenalised
        from scipy.optimize import brentq

        def mismatch(square: float) -> float:
            return float(np.sum(self._best_orders_for(self.ordering + kappa * square) ** 2) - square)

        square = brentq(mismatch, 0.0, 1.01 * float(unpenalised @ unpenalised), xtol=1e-300, rtol=1e-14, maxiter=500)
        return self._best_orders_for(self.ordering + kappa * square)

    def _sorted_history(self) -> np.ndarray:
        """A row for each product."""
        return self.tail_sums[::2]

    def _best_orders_for(self, stiffness: np.ndarray) -> np.ndarray:
        """At a fixed stiffness the products are separate, and each one's slope rises with its order: so bisect."""
        both_costs = self.holding + self.shortage
        if self.is_tabled and not stiffness.any():
            ranks = [quantile_rank(len(self.history), level) for level in self.shortage / both_costs]
            return self._sorted_history()[np.arange(len(ranks)), ranks]
        least = self._sorted_history()[:, 0] if self.is_tabled else self.mean - 40 * self.std
        most = self._sorted_history()[:, -1] if self.is_tabled else self.mean + 40 * self.std
        low = np.minimum(least, 0)
        high = np.maximum(most, 0)
        for _ in range(64):
            middle = (low + high) / 2
            rising = stiffness * middle + both_costs * self.chance_of_enough(middle) >= self.shortage
            low = np.where(rising, low, middle)
            high = np.where(rising, middle, high)
        return high


PROBLEM = Newsvendor
