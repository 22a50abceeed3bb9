"""Plain words for what went wrong in a run. `excess` holds the excess risk by chain and record."""

import numpy as np

from tsghmc_cli.messages import number

LOST_FACTOR = 10  # a chain whose late mean |θ|² exceeds the target's this many times has not come back
LEAST_RECORDS = 4  # to judge convergence by
_THERMAL_FACTOR = 50  # an excess risk up to this many times the thermal one needs no explaining


def thermal_excess(dim: int, beta: float) -> float:
    """The mean excess risk of a Gaussian distribution at this temperature."""
    return dim / (2 * beta)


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
    excess = _from_the_lowest(excess)
    start = excess[:, 0]
    late = excess[:, -max(1, excess.shape[1] // 10) :].mean(axis=1)
    worse_than_any_start = late > 2 * start.max() + _THERMAL_FACTOR * thermal
    worse_than_fellows = (late > np.median(start)) & (late > 1e3 * np.median(late) + _THERMAL_FACTOR * thermal)
    lost = worse_than_any_start | worse_than_fellows
    if not lost.any():
        return None
    return (
        f"{lost.sum():,} of {len(late):,} chains stayed finite but ended far off, with an excess risk of up to "
        f"{number(float(late.max()), 3)}. Taming can keep a chain finite and useless: lower λ or start nearer."
    )


def unconverged(excess: np.ndarray, thermal: float) -> str | None:
    """Compares the last quarter of the run with the quarter before it, and with the start."""
    quarter = excess.shape[1] // LEAST_RECORDS
    if quarter < 1:
        return None
    excess = _from_the_lowest(excess)
    start = excess[:, 0].mean()
    before = excess[:, -2 * quarter : -quarter].mean(axis=1)
    late = excess[:, -quarter:].mean(axis=1)
    fall = before - late
    level = before.mean()
    noise = fall.std(ddof=1) / np.sqrt(len(fall)) if len(fall) > 1 else 0.3 * level
    above_rounding = late.mean() > 1e-12 * start
    if above_rounding and fall.mean() > max(0.1 * level, 2 * noise):
        return (
            f"The run has not converged: the excess risk fell by {fall.mean() / level:.0%} from its "
            "third quarter to its last. Raise iterations."
        )
    if start > 0 and late.mean() > max(0.5 * start, _THERMAL_FACTOR * thermal):
        return (
            f"The run has not converged: the chains are still far off, at an excess risk of {number(late.mean(), 3)} "
            f"after {number(start, 3)} at the start. Raise iterations, or change λ."
        )
    return None


def _from_the_lowest(excess: np.ndarray) -> np.ndarray:
    """A run can get below an estimate of u*, and its own lowest value is then the better one to measure from."""
    return excess - min(0.0, float(np.nanmin(excess)))


def lost_chains(late_mean_square: np.ndarray, diverged_at: np.ndarray, target_mean_square: float) -> int:
    """How many chains stayed finite, but far outside the target's mass."""
    came_back = late_mean_square <= LOST_FACTOR * target_mean_square
    return int(np.sum((diverged_at < 0) & ~came_back))
