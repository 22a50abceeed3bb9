"""The problems and the paper's two algorithms in plain array code, with the chains along the last axis.

The tests hold the engine against these. The benchmark runs them as its peers, with `xp` NumPy or jax.numpy.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

DATA = Path(__file__).parent.parent / "tsghmc_cli" / "problems" / "data"


@dataclass
class Plain:
    dim: int
    gradient: object  # (xp, theta, draw, |theta|²) -> H
    objective: object = None  # one point -> u
    normals: int = 0
    rows: int = 0
    batch: int = 1


def danish():
    return np.loadtxt(DATA / "danish.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))


def logistic(seed=0):
    rng = np.random.default_rng(seed)
    truth, x = rng.standard_normal(3), rng.standard_normal((100, 3))
    y = np.where(rng.random(100) < 1 / (1 + np.exp(-x @ truth)), 1.0, -1.0)
    signed = np.ascontiguousarray(x.T * y)

    def gradient(xp, theta, rows, square):
        drawn = xp.asarray(signed).take(rows[0], axis=1)
        return 1e-3 * theta - drawn / (1 + xp.exp((drawn * theta).sum(0)))

    return Plain(3, gradient, lambda t: np.logaddexp(0, -t @ signed).mean() + 5e-4 * t @ t, rows=100)


def artificial(seed=0):
    v = np.random.default_rng(seed).standard_normal(20)
    v, a = v / np.linalg.norm(v), np.array([1] + [0.05] * 19)
    a_column, v_column = a[:, None], 0.1 * v[:, None]

    def gradient(xp, theta, noise, square):
        along = v @ theta
        return a_column * theta + noise + v_column * (along * along * along)

    return Plain(20, gradient, lambda t: a @ t**2 / 2 + 0.025 * (v @ t) ** 4, normals=20)


def newsvendor():
    mean, std = np.array([[-1, -0.5, 0, 0.5, 1]]).T, np.array([[1, 0.2, 0.2, 0.2, 0.2]]).T
    a = 1e-3 + std**2

    def gradient(xp, theta, noise, square):
        return (a + 0.02 * square) * theta + xp.where(theta > mean + std * noise, 0.05, -0.1)

    def objective(t):
        from scipy.stats import norm

        left = sum(
            norm(m, s).expect(lambda x, order=order: order - x, ub=order)
            for m, s, order in zip(mean[:, 0], std[:, 0], t, strict=True)
        )
        return a[:, 0] @ t**2 / 2 + 0.15 * left + 0.1 * np.sum(mean[:, 0] - t) + 0.005 * (t @ t) ** 2

    return Plain(5, gradient, objective, normals=5)


def cvar():
    total = np.ascontiguousarray(danish()[:, 3])

    def gradient(xp, theta, rows, square):
        return 1e-3 * theta + xp.where(xp.asarray(total)[rows] > theta, -19.0, 1.0)

    return Plain(
        1, gradient, lambda t: t[0] + 20 * np.maximum(total - t[0], 0).mean() + 5e-4 * t[0] ** 2, rows=len(total)
    )


def risk_allocation():
    parts = np.ascontiguousarray(danish()[:, :3].T)

    def gradient(xp, theta, rows, square):
        drawn, weights = xp.asarray(parts).take(rows[0], axis=1), xp.exp(theta[1:])
        weights = weights / weights.sum(0)
        loss = (weights * drawn).sum(0)
        tail = 20.0 * (loss > theta[:1])
        return xp.concatenate([1 - tail, tail * weights * (drawn - loss)]) + 1e-3 * square * theta

    def objective(t):
        weights = np.exp(t[1:]) / np.exp(t[1:]).sum()
        return t[0] + 20 * np.maximum(weights @ parts - t[0], 0).mean() + 1e-3 * (t @ t) ** 2 / 4

    return Plain(4, gradient, objective, rows=parts.shape[1])


def regression(precision=float):
    """`precision` is that of the gradient's products."""
    table = np.loadtxt(DATA / "concrete.csv", delimiter=",", skiprows=1)
    table = (table - table.mean(0)) / table.std(0)
    inputs = np.column_stack([table[:, :8], np.ones(len(table))]).astype(precision)
    target = table[:, 8].astype(precision)

    def gradient(xp, theta, rows, square):
        by_chain, chains = theta.T.astype(precision, copy=False), theta.shape[1]
        z, w2 = xp.asarray(inputs).take(rows.T, axis=0), by_chain[:, None, 160:180]
        w1 = xp.concatenate([by_chain[:, :160].reshape(chains, 20, 8), by_chain[:, 180:200, None]], axis=2)
        active = xp.maximum(w1 @ z.transpose(0, 2, 1), 0)
        error = (w2 @ active + by_chain[:, 200:, None] - xp.asarray(target)[rows.T][:, None]) * (2 / len(rows))
        error = error.transpose(0, 2, 1)
        first = ((active > 0).astype(precision) @ (z * error)) * w2.transpose(0, 2, 1)
        parts = [first[..., :8].reshape(chains, 160), (active @ error)[..., 0], first[..., 8], error.sum(1)]
        return xp.concatenate(parts, axis=1).T + 1e-3 * xp.sqrt(square) * theta

    def objective(t):
        predicted = np.maximum(table[:, :8] @ t[:160].reshape(20, 8).T + t[180:200], 0) @ t[160:180] + t[200]
        return np.mean((predicted - target) ** 2) + 1e-3 * (t @ t) ** 1.5 / 3

    return Plain(201, gradient, objective, rows=len(table), batch=256)


def regression_in_float32():
    return regression(np.float32)


def quartic(dim):
    return Plain(dim, lambda xp, theta, draw, square: (1 + square) * theta, lambda t: t @ t / 2 + (t @ t) ** 2 / 4)


PROBLEMS = {each.__name__: each for each in (logistic, artificial, newsvendor, cvar, risk_allocation, regression)}


def tsghmc_step(xp, problem, h, theta, nu, draw, kick):
    """`kick` is √(2λγ/β) ξ, which a loop scales for many steps at once."""
    square = xp.einsum("ij,ij->j", theta, theta) if xp is np else (theta * theta).sum(0)
    growth = square if h.r == 0.5 else square * square * square if h.r == 1.5 else square ** round(2 * h.r)
    linear = h.m * theta
    drift = linear + (problem.gradient(xp, theta, draw, square) - linear) / xp.sqrt(1 + growth / h.level)
    new = (1 - h.step_size * h.gamma) * nu - h.step_size * drift + kick
    return theta + h.step_size * (new if h.update == "semi_implicit" else nu), new


def tusla_step(problem, h, theta, draw, xi):
    square = (theta * theta).sum(0)
    drift = problem.gradient(np, theta, draw, square) / (1 + np.sqrt(h.step_size) * square**h.r)
    return theta - h.step_size * drift + np.sqrt(2 * h.step_size / h.beta) * xi


def tsghmc_loop(problem, h, theta, steps, rng):
    nu, chains = np.zeros_like(theta), theta.shape[1]
    block = max(1, min(256, 2**16 // theta.size))
    for first in range(0, steps, block):
        count = min(block, steps - first)
        kicks = rng.standard_normal((count, *theta.shape))
        kicks *= np.sqrt(2 * h.step_size * h.gamma / h.beta)
        if problem.rows:
            draws = rng.integers(problem.rows, size=(count, problem.batch, chains))
        else:
            draws = rng.standard_normal((count, problem.normals, chains))
        for draw, kick in zip(draws, kicks, strict=True):
            theta, nu = tsghmc_step(np, problem, h, theta, nu, draw, kick)
    return theta
