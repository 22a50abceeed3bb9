"""The gradient and the objective of constant orders."""

import math

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Pack, Span, fma, packs, spread, where
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.problems.kernels import drawn, mean_excess, penalty, penalty_factor

# s.constants holds κ, and then the other five for each product in turn. Normal demand has no table.
KAPPA, ORDERING, HOLDING, SHORTAGE, MEAN, STD = range(6)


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
        factor = penalty_factor(s, c, s.constants[KAPPA], 1.0)
        for i in range(s.dim):
            stiffness = factor + _of_product(s, i, ORDERING)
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
