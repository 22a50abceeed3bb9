"""u = ½⟨θ, Aθ⟩ + Σᵢ E[hᵢ(θᵢ − Xᵢ)₊ + sᵢ(Xᵢ − θᵢ)₊] + (κ/4)|θ|⁴, for orders θ and normal or tabled demand X."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.kernels import BISECTION_ROWS, tail_sums
from tsghmc_cli.problems.losses import quantile_rank
from tsghmc_cli.problems.newsvendor import kernels, review
from tsghmc_cli.problems.newsvendor.rule import OrderingRule
from tsghmc_cli.problems.reading import FeatureSettings, open_table
from tsghmc_cli.tables.request import Use
from tsghmc_cli.validation import NonNegative, OneOrMore, Positive

_PAPERS_MEAN = [-1, -0.5, 0, 0.5, 1]
_PAPERS_STD = [1, 0.2, 0.2, 0.2, 0.2]


@dataclass(frozen=True, kw_only=True)
class NewsvendorSettings(FeatureSettings):
    mean: float | OneOrMore[float] | None
    std: Positive | OneOrMore[Positive] | None
    holding: Positive | OneOrMore[Positive]
    shortage: Positive | OneOrMore[Positive]
    kappa: NonNegative
    eta: NonNegative
    ordering_cost: NonNegative | OneOrMore[NonNegative] | None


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
    def of(cls, settings: NewsvendorSettings) -> Problem:
        return cls(settings) if settings.target is None else OrderingRule(settings)

    @classmethod
    def follow_up(cls, values: dict[str, Any], given: Collection[str]) -> None:
        """`solve` presets A to 0. An η that the user sets then makes it ηI. A rule has no penalties."""
        if values.get("target") is not None:
            values |= {key: 0 for key in ("kappa", "eta", "ordering_cost") if key not in given}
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
            gradient=kernels.gradient,
            objective=kernels.objective,
            inputs=Inputs(np.append(self.settings.kappa, products), self.tail_sums, self.history),
            batch=Batch.of_table(batch_size) if self.is_tabled else Batch(batch_size, normals=dim * batch_size),
            work=Work.usual(dim, max(1, len(self.history)), objective_rows=BISECTION_ROWS),
        )

    def _read_demand(self) -> None:
        if self.settings.mean is not None or self.settings.std is not None:
            raise BadInput("Give demand either as problem.data or as problem.mean and problem.std, not as both.")
        table = open_table(self.settings, self.sources, use=Use.SERIES)
        if not self.settings.columns and not table.reading.series:
            self.sources.warnings += review.product_warnings(table.names, table.values)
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
