"""u = ½⟨θ, Aθ⟩ + Σᵢ E[hᵢ(θᵢ − Xᵢ)₊ + sᵢ(Xᵢ − θᵢ)₊] + (κ/4)|θ|⁴, for orders θ and normal or tabled demand X."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import fma, packs, spread, where
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.support.base import Optimum, Problem
from tsghmc_cli.problems.support.data import TableSettings, open_table
from tsghmc_cli.problems.support.kernels import drawn, mean_excess, penalty, penalty_slope, tail_sums
from tsghmc_cli.problems.support.tail_risk import quantile_rank
from tsghmc_cli.settings.validation import NonNegative, Positive

# s.constants holds κ, and then these for each product in turn.
ORDERING, HOLDING, SHORTAGE, MEAN, STD = range(1, 6)
_PAPER_MEAN, _PAPER_STD = [-1, -0.5, 0, 0.5, 1], [1, 0.2, 0.2, 0.2, 0.2]


@inline
def _product(s: Chains, i: int, what: int) -> float:
    return float(s.constants[5 * i + what])


@inline
def _chance_below(s: Chains, i: int, order: float) -> float:
    return 0.5 * math.erfc((_product(s, i, MEAN) - order) / (_product(s, i, STD) * math.sqrt(2)))


def gradient(s: Chains) -> None:
    if s.exact and not s.rows:
        for i in range(s.dim):
            for lane in range(s.lanes):
                below = _chance_below(s, i, s.theta[i, lane])
                s.drift[i, lane] = _product(s, i, HOLDING) * below - _product(s, i, SHORTAGE) * (1 - below)
    share = 1 / s.batch
    for c in packs(s.lanes):
        slope = penalty_slope(s, c, s.constants[0], 1.0)
        for i in range(s.dim):
            order, cost = s.theta[i, c], spread(0.0)
            holding, shortage = _product(s, i, HOLDING), _product(s, i, SHORTAGE)
            if s.rows:
                for b in range(s.batch):
                    demand = drawn(s, b, i, c)
                    cost += where(order > demand, holding, where(demand > order, -shortage, 0.0))
            elif s.exact:
                cost = s.drift[i, c]
            else:
                for b in range(s.batch):
                    demand = fma(_product(s, i, STD), s.normals[b * s.dim + i, c], _product(s, i, MEAN))
                    cost += where(order > demand, holding, -shortage)
            s.gradient[i, c] = fma(slope + _product(s, i, ORDERING), order, cost * share)


def objective(s: Chains) -> None:
    for c in packs(s.lanes):
        s.value[c] = penalty(s, c, s.constants[0], 1.0)
    for i in range(s.dim):
        mean, std, holding = _product(s, i, MEAN), _product(s, i, STD), _product(s, i, HOLDING)
        for lane in range(s.lanes):
            order = s.theta[i, lane]
            if s.rows:
                unmet = mean_excess(s.coefficients, 2 * i, order)
            else:
                density = math.exp(-(((order - mean) / std) ** 2) / 2) / math.sqrt(2 * math.pi)
                unmet = std * density + (mean - order) * (1 - _chance_below(s, i, order))
            s.value[lane] += _product(s, i, ORDERING) / 2 * order * order
            s.value[lane] += holding * (order - mean) + (holding + _product(s, i, SHORTAGE)) * unmet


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
    solvable = True

    def __init__(self, settings: NewsvendorSettings) -> None:
        super().__init__(settings)
        self.batch = settings.batch_size
        if settings.data:
            if settings.mean is not None or settings.std is not None:
                raise BadInput("Give demand either as problem.data or as problem.mean and problem.std, not as both.")
            table = open_table(self)
            self.table, self.names, self.dim = table.values, table.names, len(table.names)
            self.mean, self.std = self.table.mean(axis=0), self.table.std(axis=0)
            self.coefficients = np.concatenate([tail_sums(column) for column in self.table.T])
        else:
            self.dim = self.normals_a_draw = self._products()
            self.in_users_units = settings.mean is not None
            self.names = [f"product_{i + 1}" for i in range(self.dim)]
            self.mean, self.std = self._each("mean", _PAPER_MEAN), self._each("std", _PAPER_STD)
        self.holding, self.shortage = self._each("holding"), self._each("shortage")
        self.ordering = self._each("ordering_cost", settings.eta + self.std**2)
        products = np.column_stack([self.ordering, self.holding, self.shortage, self.mean, self.std])
        self.constants = np.append(settings.kappa, products)
        self.gradient, self.objective = gradient, objective

    def _products(self) -> int:
        settings = self.settings
        given = (settings.mean, settings.std, settings.holding, settings.shortage, settings.ordering_cost)
        lengths = [len(values) for values in given if isinstance(values, list)]
        return lengths[0] if lengths else len(_PAPER_MEAN) if None in (settings.mean, settings.std) else 1

    def _each(self, key: str, default: Any = None) -> np.ndarray:
        given = getattr(self.settings, key)
        values = np.array(default if given is None else given, float)
        if values.ndim and len(values) != self.dim:
            raise BadInput(
                f"problem.{key} has {len(values)} values{' by default' if given is None else ''}, but there are "
                f"{self.dim} products. Give it one number, or a list of {self.dim}."
            )
        return np.broadcast_to(values, self.dim)

    def rows_an_objective(self) -> int:
        return 20

    def without_penalties(self) -> dict[str, Any]:
        return {"kappa": 0, "eta": 0, "ordering_cost": 0}

    def chance_of_enough(self, orders: np.ndarray) -> np.ndarray:
        """P(Xᵢ ≤ θᵢ): the service level."""
        if len(self.table):
            covered = [np.searchsorted(*pair, "right") for pair in zip(self.coefficients[::2], orders, strict=True)]
            return np.array(covered) / len(self.table)
        return np.array([math.erfc(z) / 2 for z in (self.mean - orders) / (self.std * math.sqrt(2))])

    def _best_orders(self, stiffness: np.ndarray) -> np.ndarray:
        """With |θ|² held fixed the products are separate, and each one's slope rises with its order."""
        total = self.holding + self.shortage
        low, high = np.minimum(self.mean - 40 * self.std, 0), np.maximum(self.mean + 40 * self.std, 0)
        if len(self.table):
            ordered = self.coefficients[::2]
            if not stiffness.any():
                return ordered[np.arange(self.dim), [quantile_rank(len(self.table), q) for q in self.shortage / total]]
            low, high = np.minimum(ordered[:, 0], 0), np.maximum(ordered[:, -1], 0)
        for _ in range(64):
            middle = (low + high) / 2
            rising = stiffness * middle + total * self.chance_of_enough(middle) >= self.shortage
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        return high

    def minimum(self) -> Optimum:
        kappa, theta = self.settings.kappa, self._best_orders(self.ordering)
        if kappa and theta.any():
            from scipy.optimize import brentq

            def mismatch(square: float) -> float:
                return float(np.sum(self._best_orders(self.ordering + kappa * square) ** 2) - square)

            square = brentq(mismatch, 0.0, 1.01 * float(theta @ theta), xtol=1e-300, rtol=1e-14, maxiter=500)
            theta = self._best_orders(self.ordering + kappa * square)
        return Optimum(float(self.values(theta[None])[0]), theta, True, "the root of the first-order condition")


PROBLEM = Newsvendor
