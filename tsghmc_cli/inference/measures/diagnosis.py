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
        "given from there on. Lower λ."
    )


def far_off(excess: np.ndarray, thermal: float) -> np.ndarray:
    """Which chains are finite, and yet end worse than the starts were, or far worse than their fellows."""
    excess = _from_the_lowest(excess)
    start = excess[:, 0]
    late = excess[:, -max(1, excess.shape[1] // 10) :].mean(axis=1)
    worse_than_any_start = late > 2 * start.max() + _THERMAL_FACTOR * thermal
    worse_than_fellows = (late > np.median(start)) & (late > 1e3 * np.median(late) + _THERMAL_FACTOR * thermal)
    return worse_than_any_start | worse_than_fellows


def never_came_back(late_mean_square: np.ndarray, diverged_at: np.ndarray, target_mean_square: float) -> np.ndarray:
    """Which chains stayed finite, but far outside the target's mass."""
    return (diverged_at < 0) & ~(late_mean_square <= LOST_FACTOR * target_mean_square)


def lost_chains(excess: np.ndarray, is_lost: np.ndarray, are_too_hot: bool) -> str:
    """A hot chain may be on its way down from a far start. Otherwise its own steps hold it up."""
    own = _from_the_lowest(excess)[is_lost]
    quarters = [part.mean(axis=1) for part in np.array_split(own, min(LEAST_RECORDS, own.shape[1]), axis=1)]
    is_returning = (np.diff(quarters, axis=0) < 0).all(axis=0) & (quarters[-1] < own[:, 0])
    if not are_too_hot:
        advice = "The tamed drift is too weak to hold them."
    elif is_returning.all():
        advice = "They are still coming back, so raise iterations or start nearer."
    else:
        advice = "The step is unstable, and taming only keeps them finite. Lower λ."
    return (
        f"{is_lost.sum():,} of {len(is_lost):,} chains stayed finite but far off, with an excess risk of up to "
        f"{number(float(quarters[-1].max()), 3)}. {advice}"
    )


def unconverged(excess: np.ndarray, thermal: float) -> str | None:
    if excess.shape[1] < LEAST_RECORDS:
        return None
    if fall := late_fall(excess):
        return (
            f"The run has not converged: the excess risk fell by {fall:.0%} from its third quarter to its last. "
            "Raise iterations."
        )
    excess = _from_the_lowest(excess)
    start = excess[:, 0].mean()
    late = excess[:, -(excess.shape[1] // LEAST_RECORDS) :].mean()
    has_stood_still = 0.5 * start < late <= 2 * excess[:, 0].max() + _THERMAL_FACTOR * thermal
    if start > 0 and has_stood_still and late > _THERMAL_FACTOR * thermal:
        return (
            f"The run has not converged: the chains are still far off, at an excess risk of {number(late, 3)} "
            f"after {number(start, 3)} at the start. Raise iterations, or change λ."
        )
    return None


def late_fall(excess: np.ndarray) -> float:
    """The share by which the excess risk fell from the run's third quarter to its last, or 0 unless that is clear."""
    quarter = excess.shape[1] // LEAST_RECORDS
    if quarter < 1:
        return 0.0
    excess = _from_the_lowest(excess)
    before = excess[:, -2 * quarter : -quarter].mean(axis=1)
    late = excess[:, -quarter:].mean(axis=1)
    fall = before - late
    level = before.mean()
    noise = fall.std(ddof=1) / np.sqrt(len(fall)) if len(fall) > 1 else 0.3 * level
    above_rounding = late.mean() > 1e-12 * excess[:, 0].mean()
    return float(fall.mean() / level) if above_rounding and fall.mean() > max(0.1 * level, 2 * noise) else 0.0


def _from_the_lowest(excess: np.ndarray) -> np.ndarray:
    """A run can get below an estimate of u*, and its own lowest value is then the better one to measure from."""
    return excess - min(0.0, float(np.nanmin(excess)))
