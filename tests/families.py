"""Made-up tables that are awkward in the ways real ones are, and independent judges of their optima."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog


def market(rng, rows, assets):
    """Daily losses with three common factors and heavy tails."""
    factors = rng.standard_t(4, (rows, 3)) @ (0.006 * (rng.standard_normal((3, assets)) + np.array([[1], [0], [0]])))
    return factors + rng.uniform(0.005, 0.03, assets) * rng.standard_t(4, (rows, assets)) - rng.uniform(0, 1e-3, assets)


def hedged(rng, rows, assets):
    losses = market(rng, rows, assets)
    losses[:, 1] = -0.6 * losses[:, 0] + 1e-4 * rng.standard_normal(rows)
    return losses


def with_cash(rng, rows, assets):
    return np.column_stack([market(rng, rows, assets - 1), np.full(rows, -1e-4)])


def dear_constant(rng, rows, assets):
    return np.column_stack([market(rng, rows, assets - 1), np.full(rows, 0.05)])


def twins(rng, rows, assets):
    losses = market(rng, rows, assets)
    losses[:, -1] = losses[:, 0]
    return losses


def claims(rng, rows, assets):
    return rng.lognormal(0, rng.uniform(0.5, 1.5, assets), (rows, assets)) * (rng.random((rows, assets)) < 0.7)


def mixed_scales(rng, rows, assets):
    return market(rng, rows, assets) * 10.0 ** rng.uniform(-2, 2, assets)


def counts(rng, rows, assets):
    return rng.poisson(10.0 ** rng.uniform(-0.5, 2, assets), (rows, assets)).astype(float)


def offset(rng, rows, assets):
    return 100 + market(rng, rows, assets)


FAMILIES = (market, hedged, with_cash, dear_constant, twins, claims, mixed_scales, counts, offset)


def saved(path, values):
    pd.DataFrame(values).rename(columns=lambda j: f"item {j}").to_csv(path, index=False)
    return path


def cvar_by_definition(losses, level):
    ordered = np.sort(losses)[::-1]
    tail = (1 - level) * len(ordered)
    return np.clip(tail - np.arange(len(ordered)), 0, 1) @ ordered / tail


def least_cvar_by_full_programme(losses, level):
    """Rockafellar and Uryasev's programme over every row."""
    rows, assets = losses.shape
    centre = np.median(losses)
    scale = np.abs(losses - centre).mean(axis=0).min() or np.abs(losses - centre).mean()
    answer = linprog(
        np.concatenate([np.zeros(assets), [1], np.full(rows, 1 / (rows * (1 - level)))]),
        A_ub=sparse.hstack([(losses - centre) / scale, -np.ones((rows, 1)), -sparse.eye(rows)]),
        b_ub=np.zeros(rows),
        A_eq=[[1] * assets + [0] * (rows + 1)],
        b_eq=[1],
        bounds=[(0, None)] * assets + [(None, None)] + [(0, None)] * rows,
    )
    return centre + scale * answer.fun
