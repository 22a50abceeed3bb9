"""The linear rule of least cost, with a proof, by a linear programme over the rows near a guessed rule.

Give each row a price p in [−h, s]. If the priced features sum to 0, no rule costs less than the mean of p·y. The
programme finds the best prices with the rows well above the guess fixed at s, and those well below it at −h. Its
multipliers are a rule. Rows on the wrong side of that are set free in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from tsghmc_cli.problems.losses import typical_size

_MOST_ROUNDS = 60
_LONG_TABLE = 5000  # rows. From here on, a part of the table gives the first guess
_CLOSE_ENOUGH = 1e-9  # of the cost
_FLAT = 1e-10  # the mean square of a combination of features that counts as 0


@dataclass(frozen=True)
class CertifiedRule:
    theta: np.ndarray
    cost: float  # of that rule, on all rows
    bound: float  # no linear rule costs less


def mean_cost(shortfalls: np.ndarray, holding: float, shortage: float) -> float:
    return float(np.maximum(shortage * shortfalls, -holding * shortfalls).mean())


def standardising_axes(features: np.ndarray) -> np.ndarray:
    """Axes along which the features have a mean square of 1. Collinear ones leave fewer axes than features."""
    squares, directions = np.linalg.eigh(features.T @ features / len(features))
    return directions[:, squares > _FLAT] / np.sqrt(squares[squares > _FLAT])


def best_rule(rows: np.ndarray, holding: float, shortage: float, guess: np.ndarray | None = None) -> CertifiedRule:
    """The last column of `rows` is the demand. `guess` is a θ near the best, if one is known."""
    features, demand = rows[:, :-1], rows[:, -1]
    if guess is None:
        is_long = len(rows) > _LONG_TABLE
        guess = best_rule(rows[::3], holding, shortage).theta if is_long else np.linalg.lstsq(features, demand)[0]
    axes = standardising_axes(features)
    shortfalls = demand - features @ guess
    # A row with rare features moves far for a small change of the rule, so it counts as nearer.
    reach = np.concatenate(
        [np.linalg.norm(part @ axes, axis=1) for part in np.array_split(features, 1 + len(rows) // 2**14)]
    )
    distances = abs(shortfalls) / reach
    count = 200 + 20 * len(guess) + int(2 * np.sqrt(len(rows)))
    free = np.zeros(len(rows), bool)
    best = CertifiedRule(guess, mean_cost(shortfalls, holding, shortage), bound=0.0)
    is_above = shortfalls > 0
    for _ in range(_MOST_ROUNDS):
        free |= distances <= np.partition(distances, min(count, len(rows)) - 1)[min(count, len(rows)) - 1]
        prices = np.where(is_above, shortage, -holding)
        move = _price_free_rows(features, axes, shortfalls, free, prices, holding, shortage)
        if move is None and free.all():
            break
        if move is not None:
            left = shortfalls - features @ move
            cost = mean_cost(left, holding, shortage)
            bound = max(best.bound, float(prices @ shortfalls) / len(rows))
            best = (
                CertifiedRule(guess + move, cost, bound)
                if cost <= best.cost
                else CertifiedRule(best.theta, best.cost, bound)
            )
            if best.cost - bound <= _CLOSE_ENOUGH * best.cost or free.all():
                break
            wrong = np.flatnonzero(~free & (is_above != (left > 0)))
            free[wrong[np.argsort(distances[wrong])[:count]]] = True
        count *= 2
    return CertifiedRule(best.theta, best.cost, min(best.bound, best.cost))


def _price_free_rows(
    features: np.ndarray,
    axes: np.ndarray,
    shortfalls: np.ndarray,
    free: np.ndarray,
    prices: np.ndarray,
    holding: float,
    shortage: float,
) -> np.ndarray | None:
    """Fills in their prices, and returns the change of θ. None if no prices of theirs can balance the other rows."""
    unit = holding + shortage
    scale = typical_size(shortfalls[free])
    # Equal rows are common with categories and whole demand, and one unknown serves them all.
    distinct, which, counts = np.unique(
        np.column_stack([features[free], shortfalls[free]]), axis=0, return_inverse=True, return_counts=True
    )
    answer = linprog(
        -distinct[:, -1] / scale,
        A_eq=(distinct[:, :-1] @ axes).T,
        b_eq=-(np.where(free, 0.0, prices) @ features) @ axes / unit,
        bounds=np.outer(counts, [-holding / unit, shortage / unit]),
        method="highs-ds",
        options={"presolve": False},
    )
    if answer.status != 0:
        return None
    prices[free] = np.clip(unit * answer.x / counts, -holding, shortage)[which.ravel()]
    return axes @ (-scale * answer.eqlin.marginals)
