"""Plain words for what went wrong in a run."""

import numpy as np

from tsghmc_cli.algorithms import Algorithm
from tsghmc_cli.messages import number
from tsghmc_cli.problems import Optimum, Problem

TAMING_LIMIT = 0.05  # a relative change of the gradient that visibly changes the sampled law
LOST_FACTOR = 10  # a chain whose late mean |θ|² exceeds the target's this many times has not come back


def divergence(diverged_at: np.ndarray) -> str | None:
    when = diverged_at[diverged_at >= 0]
    if not len(when):
        return None
    return (
        f"{len(when):,} of {len(diverged_at):,} chains diverged, the first at iteration {when.min():,}. No mean is "
        "given from there on. Lower λ, start nearer, or tame more strongly."
    )


def far_off(excess: np.ndarray, thermal: float) -> str | None:
    """Chains that are finite, and yet end worse than the starts were, or far worse than their fellows."""
    start, late = excess[:, 0], excess[:, -max(1, excess.shape[1] // 10) :].mean(axis=1)
    lost = (late > 2 * start.max() + 50 * thermal) | ((late > np.median(start)) & (late > 1e3 * abs(np.median(late))))
    if not lost.any():
        return None
    return (
        f"{lost.sum():,} of {len(late):,} chains stayed finite but ended far off, with an excess risk of up to "
        f"{number(float(late.max()), 3)}. Taming can keep a chain finite and useless: lower λ or start nearer."
    )


def unconverged(excess: np.ndarray, thermal: float) -> str | None:
    """Compares the last quarter of the run with the quarter before it, and with the start."""
    quarter = excess.shape[1] // 4
    if quarter < 1:
        return None
    before, late = excess[:, -2 * quarter : -quarter].mean(axis=1), excess[:, -quarter:].mean(axis=1)
    fall = before - late
    noise = fall.std(ddof=1) / np.sqrt(len(fall)) if len(fall) > 1 else 0.3 * abs(before.mean())
    if late.mean() > 1e-12 * excess[:, 0].mean() and fall.mean() > max(0.1 * abs(before.mean()), 2 * noise):
        return (
            f"The run has not converged: the excess risk fell by {fall.mean() / abs(before.mean()):.0%} from its "
            "third quarter to its last. Raise iterations."
        )
    if late.mean() > max(0.5 * excess[:, 0].mean(), 50 * thermal) and excess[:, 0].mean() > 0:
        return (
            f"The run has not converged: the chains are still far off, at an excess risk of {number(late.mean(), 3)} "
            f"after {number(excess[:, 0].mean(), 3)} at the start. Raise iterations, or change λ."
        )
    return None


def taming_strength(problem: Problem, algorithm: Algorithm, points: np.ndarray) -> float:
    """How much the taming changes the exact gradient at these points, relative to the gradient's size."""
    gradients = problem.gradients(points)
    change, size = np.linalg.norm(algorithm.tamed(points, gradients) - gradients), np.linalg.norm(gradients)
    return float(change / size) if size else 0.0


def resting_point(problem: Problem, algorithm: Algorithm, start: np.ndarray) -> np.ndarray | None:
    """Where the tamed exact drift vanishes, by Newton's method from `start`. None if that does not settle."""
    theta, offsets = start, 1e-6 * np.vstack([np.zeros(problem.dim), np.eye(problem.dim)])
    for _ in range(12):
        drifts = algorithm.tamed(theta + offsets, problem.gradients(theta + offsets))
        if abs(drifts[0]).max() < 1e-12:
            return theta
        try:
            theta = theta - np.linalg.solve((drifts[1:] - drifts[0]).T / 1e-6, drifts[0])
        except np.linalg.LinAlgError:
            return None
    return None


def taming_bias(problem: Problem, algorithm: Algorithm, optimum: Optimum) -> float | None:
    """The excess risk at the drift's resting point: what no smaller step or longer run removes."""
    if optimum.theta is None or not optimum.exact or problem.dim > 50 or problem.rows_a_gradient(exact=True) > 20_000:
        return None
    rest = resting_point(problem, algorithm, optimum.theta)
    return None if rest is None else float(problem.values(rest[None])[0] - optimum.value)


def biased_minimum(bias: float | None, final: float) -> str | None:
    if bias is None or bias < max(0.25 * final, 1e-12):
        return None
    return (
        f"Taming bias: the tamed drift rests at an excess risk of {number(bias, 3)}, not at the minimum, and a longer "
        "run cannot remove that. Raise hparams.taming_level, or set m=0."
    )
