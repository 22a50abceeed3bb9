"""Exact minimisers of a portfolio's CVaR."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import expit, softmax

from tsghmc_cli.problems.support.tail_risk import typical_size, var_and_cvar


@dataclass(frozen=True)
class Certificate:
    weights: np.ndarray
    cvar: float  # of those weights, on all rows
    bound: float  # no weights have a lower CVaR


def least_cvar(losses: np.ndarray, level: float, guess: np.ndarray | None = None) -> Certificate:
    """The long-only weights of least CVaR, by a linear programme over the rows near the threshold.

    The CVaR is the largest mean loss under row probabilities p ≤ 1/(n(1 − q)). So any such p proves the bound
    minᵢ Σⱼ pⱼXⱼᵢ. The programme finds the best p with the rows well above the threshold of `guess` fixed at the cap,
    and those well below it at 0. Its multipliers are weights. Rows on the wrong side of them are set free in turn.
    """
    count, assets = losses.shape
    tail = count - level * count
    if guess is None:
        guess = least_cvar(losses[::4], level).weights if tail > 1000 else np.full(assets, 1 / assets)
    portfolio = losses @ guess
    order, margin = np.argsort(-portfolio), max(100, 8 * assets, int(0.04 * tail))
    capped, free = np.zeros(count, bool), np.zeros(count, bool)
    capped[order[: max(0, int(tail) - margin)]] = True
    free[order[max(0, int(tail) - margin) : math.ceil(tail) + margin]] = True
    for _ in range(200):
        # Centred and scaled by the portfolio, so that the solver's absolute tolerances mean the same in any unit.
        centre = var_and_cvar(portfolio, level)[0]
        scale = max(typical_size(portfolio), 1e-6 * float(abs(losses[free] - centre).max()))
        rows, fixed = (losses[free] - centre) / scale, (capped @ losses - capped.sum() * centre) / scale
        answer = linprog(
            np.append(np.zeros(len(rows)), -1.0),
            A_ub=np.column_stack([-rows.T, np.ones(assets)]),
            b_ub=fixed,
            A_eq=np.append(np.ones(len(rows)), 0.0)[None],
            b_eq=[tail - capped.sum()],
            bounds=np.vstack([np.tile([0.0, 1.0], (len(rows), 1)), [-np.inf, np.inf]]),
            method="highs-ds",
            options={"presolve": False},
        )
        if answer.status != 0:
            raise ArithmeticError(f"The linear programme failed: {answer.message}")
        weights = np.maximum(-answer.ineqlin.marginals, 0.0)
        weights /= weights.sum()
        portfolio = losses @ weights
        threshold = centre - scale * answer.eqlin.marginals[0]
        violation = np.where(free, 0.0, np.where(capped, threshold - portfolio, portfolio - threshold))
        wrong = np.flatnonzero(violation > 1e-9 * scale)
        probabilities = capped.astype(float)
        probabilities[free] = np.clip(answer.x[:-1], 0.0, 1.0)
        probabilities /= probabilities.sum()
        if not len(wrong):
            break
        wrong = wrong[np.argsort(-violation[wrong])[: max(margin, int(free.sum()) // 2)]]
        free[wrong], capped[wrong] = True, False
    cvar = var_and_cvar(portfolio, level)[1]
    return Certificate(weights, cvar, min(cvar, float((probabilities @ losses).min())))


def penalised_minimiser(losses: np.ndarray, tail: float, eta: float, power: float, start: np.ndarray) -> np.ndarray:
    """Follow the minimiser over (t, ω) as a softplus in place of (·)₊ sharpens to 1e-10 of the losses' size."""
    share = 1 / (tail * len(losses))

    def smoothed(theta: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        weights, square = softmax(theta[1:]), theta @ theta
        excess = (losses @ weights - theta[0]) / width
        mass = share * expit(excess)
        by_asset = mass @ losses
        value = theta[0] + share * width * np.logaddexp(0, excess).sum() + eta * square ** (power + 1) / (2 * power + 2)
        slope = np.append(1 - mass.sum(), weights * (by_asset - by_asset @ weights))
        return value, slope + eta * square**power * theta

    def curvature(theta: np.ndarray, width: float) -> np.ndarray:
        weights, square = softmax(theta[1:]), max(theta @ theta, 1e-300)
        portfolio = losses @ weights
        inside = expit((portfolio - theta[0]) / width)
        near = inside * (1 - inside) > 1e-18
        normals = np.column_stack([-np.ones(near.sum()), weights * (losses[near] - portfolio[near, None])])
        hessian = normals.T * (share / width * (inside * (1 - inside))[near]) @ normals
        pull = share * weights * (inside @ losses - inside @ portfolio)
        hessian[1:, 1:] += np.diag(pull) - np.outer(pull, weights) - np.outer(weights, pull)
        return hessian + eta * square**power * (np.eye(len(theta)) + 2 * power * np.outer(theta, theta) / square)

    theta = start
    for width in typical_size(losses.mean(axis=1)) * np.geomspace(0.1, 1e-10, 10):
        options = {"gtol": 1e-10, "maxiter": 60}
        theta = minimize(smoothed, theta, (width,), "trust-exact", True, curvature, options=options).x
    return theta
