"""The long-only weights of least CVaR, with a proof, by a linear programme over the rows near the threshold.

The CVaR is the largest mean loss under row probabilities p ≤ 1/(n(1 − q)). So any such p proves the bound
minᵢ Σⱼ pⱼXⱼᵢ. The programme finds the best p with the rows well above a guessed threshold fixed at the cap, and
those well below it at 0. Its multipliers are weights. Rows on the wrong side of them are set free in turn.

With limits, the minimum is over the weights within their bounds, and a least mean return gets a price of its own.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from tsghmc_cli.problems.losses import cvar_of, tail_rows, typical_size, var_and_cvar
from tsghmc_cli.problems.risk_allocation.limits import Limits

_MOST_ROUNDS = 200
_LONG_TAIL = 1000  # rows. From here on, a quarter of the table gives the first guess


@dataclass(frozen=True)
class CertifiedWeights:
    weights: np.ndarray
    cvar: float  # of those weights, on all rows
    bound: float  # no weights have a lower CVaR


@dataclass(frozen=True)
class _Round:
    """The answer of one linear programme."""

    weights: np.ndarray
    threshold: float
    probabilities: np.ndarray  # of all rows
    tolerance: float  # of a loss
    price_of_return: float


def least_cvar(
    losses: np.ndarray, level: float, guess: np.ndarray | None = None, limits: Limits | None = None
) -> CertifiedWeights:
    """`guess` holds weights near the best ones, if any are known. A return out of reach is lowered to the highest."""
    count, assets = losses.shape
    returns = -losses.mean(axis=0)
    limits = limits or Limits.none(assets)
    reachable = limits.highest_return(returns) - 1e-12 * np.ptp(returns)
    limits = dataclasses.replace(limits, min_return=min(limits.min_return, reachable))
    tail = tail_rows(count, level)
    if guess is None:
        guess = (
            least_cvar(losses[::4], level, limits=limits).weights if tail > _LONG_TAIL else np.full(assets, 1 / assets)
        )
    portfolio = losses @ guess
    margin = max(100, 8 * assets, int(0.04 * tail))
    capped, free = _first_split(portfolio, tail, margin)
    for _ in range(_MOST_ROUNDS):
        answer = _solve_for_free_rows(losses, level, portfolio, capped, free, limits, returns)
        portfolio = losses @ answer.weights
        wrong = _misplaced_rows(portfolio, answer, capped, free)
        if not len(wrong):
            break
        freed = wrong[: max(margin, int(free.sum()) // 2)]
        free[freed] = True
        capped[freed] = False
    cvar = cvar_of(portfolio, level)
    costs = answer.probabilities @ losses
    if answer.price_of_return:
        costs = costs + answer.price_of_return * (limits.min_return - returns)
    bound = float(limits.cheapest(costs) @ costs)
    return CertifiedWeights(answer.weights, cvar, min(cvar, bound))


def _first_split(portfolio: np.ndarray, tail: float, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are fixed at the cap, and which are free: those within `margin` places of the threshold."""
    worst_first = np.argsort(-portfolio)
    first_free = max(0, int(tail) - margin)
    capped = np.zeros(len(portfolio), bool)
    capped[worst_first[:first_free]] = True
    free = np.zeros(len(portfolio), bool)
    free[worst_first[first_free : math.ceil(tail) + margin]] = True
    return capped, free


def _solve_for_free_rows(
    losses: np.ndarray,
    level: float,
    portfolio: np.ndarray,
    capped: np.ndarray,
    free: np.ndarray,
    limits: Limits,
    returns: np.ndarray,
) -> _Round:
    """The unknowns are each free row's probability as a share of the cap, a price for each limit, and the bound."""
    # Centred and scaled by the portfolio, so that the solver's absolute tolerances mean the same in any unit.
    centre, _ = var_and_cvar(portfolio, level)
    scale = max(typical_size(portfolio), 1e-6 * float(abs(losses[free] - centre).max()))
    rows = (losses[free] - centre) / scale
    from_capped_rows = (capped @ losses - capped.sum() * centre) / scale
    # Each limit is an inequality ⟨a, w⟩ ≥ 0, given that the weights add up to 1.
    assets = losses.shape[1]
    return_unit = float(np.ptp(returns)) or 1.0
    of_return = [(returns - limits.min_return) / return_unit] if math.isfinite(limits.min_return) else []
    at_least = (np.eye(assets) - limits.lower[:, None])[limits.lower > 0]
    at_most = (limits.upper[:, None] - np.eye(assets))[limits.upper < 1]
    inequalities = np.vstack([at_least, at_most, *of_return])
    others = len(inequalities) + 1
    answer = linprog(
        np.append(np.zeros(len(rows) + len(inequalities)), -1.0),
        A_ub=np.column_stack([-rows.T, inequalities.T, np.ones(assets)]),
        b_ub=from_capped_rows,
        A_eq=np.append(np.ones(len(rows)), np.zeros(others))[None],
        b_eq=[tail_rows(len(losses), level) - capped.sum()],
        bounds=[(0.0, 1.0)] * len(rows) + [(0.0, None)] * len(inequalities) + [(None, None)],
        method="highs-ds",
        options={"presolve": False},
    )
    if answer.status != 0:
        raise ArithmeticError(f"The linear programme failed: {answer.message}")
    weights = np.clip(-answer.ineqlin.marginals, limits.lower, limits.upper)
    shares = capped.astype(float)
    shares[free] = np.clip(answer.x[: len(rows)], 0.0, 1.0)
    threshold = centre - scale * answer.eqlin.marginals[0]
    price_of_return = max(0.0, answer.x[-2]) * scale / (shares.sum() * return_unit) if of_return else 0.0
    weights = np.clip(weights / weights.sum(), limits.lower, limits.upper)
    return _Round(weights, threshold, shares / shares.sum(), 1e-9 * scale, price_of_return)


def _misplaced_rows(portfolio: np.ndarray, answer: _Round, capped: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The fixed rows that lie on the wrong side of the threshold, the furthest first."""
    violation = np.where(capped, answer.threshold - portfolio, portfolio - answer.threshold)
    wrong = np.flatnonzero(~free & (violation > answer.tolerance))
    return wrong[np.argsort(-violation[wrong])]
