"""The slope of an error against a setting, on log–log axes. Every slope that is reported is fitted here."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.messages import listed, number
from tsghmc_cli.results.summary import Estimate

LEAST_POINTS = 3  # two points cannot show how well a line fits
_LEAST_BEND = 0.2  # the difference between the slopes at a curve's two ends, for it to be worth a mention
_LEAST_ORDER = 0.5  # that is supposed of a reference
_LEAST_SHARE = 0.05  # of its value. A resample that is smaller, or negative, counts as this much

# Why a point is left out. Each completes "left out as …".
UNSTABLE = "unstable"
UNCONVERGED = "not converged"
NEAR_FLOOR = "too near the floor"


@dataclass(frozen=True, eq=False)
class ErrorPoint:
    """An error at one value of a setting."""

    x: float
    error: Estimate
    resamples: np.ndarray  # of the error, by the bootstrap. Points that share their chains share the resamples' order
    chains: int
    floor: float = 0.0  # what the measure would show if the method had no error
    left_out: str | None = None
    is_negative: bool = False  # `error` is then the size of a signed error
    reference_x: float = 0.0  # for an error that is measured against a run at this finer step size
    offset: float = 0.0  # a part of the error that is known not to come from the setting


@dataclass(frozen=True)
class Slope(Estimate):
    """NaN if too few points are left."""

    used: list[bool] = field(default_factory=list)  # for each point
    bends: bool = False
    note: str = ""  # what was left out and why, and any bend

    def estimate(self) -> Estimate:
        return Estimate(self.value, self.low, self.high)

    def row(self, measure: str, key: str) -> dict[str, object]:
        """Its cells in slopes.csv."""
        fit = {"slope": self.value, "low": self.low, "high": self.high}
        return {"measure": measure, **fit, "key": key, "points": sum(self.used), "note": self.note}


def log_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Least-squares slopes of log y on log x, along the last axis."""
    centred = np.log(x) - np.log(x).mean()
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(y) @ centred / (centred @ centred)


def fit_slope(points: list[ErrorPoint], name: str) -> Slope:
    """By least squares through the points that are fit for it. `name` is the setting's, for the note."""
    reasons = _reasons_for_leaving_out(points)
    used = [reason is None for reason in reasons]
    kept = [point for point, is_used in zip(points, used, strict=True) if is_used]
    sentences = [
        f"Left out as {reason}: {name} = "
        f"{listed(number(point.x) for point, own in zip(points, reasons, strict=True) if own == reason)}."
        for reason in dict.fromkeys(filter(None, reasons))
    ]
    x = np.array([point.x for point in kept], float)
    y = np.array([point.error.value for point in kept])
    if len(set(x)) == len(points) == 2:
        return Slope(float(log_slopes(x, y)), used=used, note="Two points give no interval, and cannot show a bend.")
    if len(set(x)) < LEAST_POINTS:
        return Slope(used=used, note=" ".join([*sentences, "Too few points are left for a slope."]))

    value = float(log_slopes(x, y))
    noise = np.log(np.maximum(np.array([point.resamples for point in kept]) / y[:, None], _LEAST_SHARE))
    if not np.isfinite(noise).all():  # with one chain, only the scatter tells the error
        noise = np.zeros((len(kept), 2))
    noise -= noise.mean(axis=1, keepdims=True)
    fit = _LineFit(np.log(x), np.log(y), noise)
    whole = _own_errors(kept, x, y, value)
    chains = min(point.chains for point in kept)
    half_width = max(
        fit.half_width(chains),
        _LineFit(np.log(x), np.log(whole), noise).half_width(chains) + abs(value - float(log_slopes(x, whole))),
    )
    if offset := max(point.offset for point in kept):
        own_slope = float(log_slopes(x, whole))
        if abs(own_slope - value) > _LEAST_BEND / 2:
            sentences.append(f"Without the floor of {number(offset, 2)}, the slope is {own_slope:z.2f}.")
    if ends := fit.end_slopes_if_bent():
        sentences.append(
            f"The curve bends: its slope is about {ends[0]:z.1f} at {name} = {number(float(x.min()))}, "
            f"and {ends[1]:z.1f} at {number(float(x.max()))}."
        )
    return Slope(value, value - half_width, value + half_width, used, bool(ends), " ".join(sentences))


def _own_errors(points: list[ErrorPoint], x: np.ndarray, y: np.ndarray, slope: float) -> np.ndarray:
    """What the setting alone may cause. A floor adds to it, and a reference's own error may cancel part of it."""
    above_floor = y - [point.offset for point in points]
    shares = np.array([point.reference_x for point in points]) / x
    own = above_floor
    for _ in range(3):  # the reference's error falls at the true order, which lies below the slope that it inflates
        own = above_floor / (1 - shares ** max(slope, _LEAST_ORDER))
        slope = float(log_slopes(x, own))
    return own


def _reasons_for_leaving_out(points: list[ErrorPoint]) -> list[str | None]:
    """An error that changes sign passes through 0, so only the points before that can lie on a line."""
    reasons = [point.left_out or _without_a_logarithm(point) for point in points]
    usable = sorted((k for k, reason in enumerate(reasons) if reason is None), key=lambda k: points[k].x)
    for k in itertools.dropwhile(lambda k: points[k].is_negative == points[usable[0]].is_negative, usable):
        reasons[k] = "lying beyond a change of sign"
    return reasons


def _without_a_logarithm(point: ErrorPoint) -> str | None:
    if not 0 < point.x < math.inf:
        return "having no logarithm"
    return None if 0 < point.error.value < math.inf else NEAR_FLOOR


class _LineFit:
    """Of y on x. Each column of `noise` is a resample of what chance adds to y."""

    def __init__(self, x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> None:
        self.x = x - x.mean()
        self.y = y
        self.noise = noise
        # Each of these, times y, is a slope. The first is that of the line.
        self.overall = self.x / (self.x @ self.x)
        # The order p, if the error is C·sᵖ(1 + cs) and s is the setting, or its inverse for an error that falls.
        next_term = np.exp(self.x if self.overall @ y >= 0 else -self.x)
        self.in_the_limit = np.linalg.pinv(np.column_stack([self.x, np.ones(len(x)), next_term]))[0]
        # Those of a parabola at the two ends.
        quadratic, linear, _ = np.linalg.pinv(np.vander(self.x, 3))
        self.at_ends = linear + 2 * np.outer([self.x.min(), self.x.max()], quadratic)

    def half_width(self, chains: int) -> float:
        """Of a 95% interval that holds the Monte Carlo error, the scatter about the line, and any bend.

        The last two count only as far as they exceed what the Monte Carlo error explains.
        """
        from scipy.special import stdtrit  # slow to import

        freedom = len(self.x) - 2
        to_residuals = np.eye(len(self.x)) - 1 / len(self.x) - np.outer(self.x, self.overall)
        chains = max(chains, 2)
        by_chance = np.var(self.overall @ self.noise) * chains / (chains - 1) * stdtrit(chains - 1, 0.975) ** 2
        scatter = self._beyond_chance(to_residuals) / freedom / (self.x @ self.x) * stdtrit(freedom, 0.975) ** 2
        bend = self._beyond_chance((self.in_the_limit - self.overall)[None])
        return math.sqrt(by_chance + scatter) + math.sqrt(bend)  # a bend biases the slope, so it is added whole

    def end_slopes_if_bent(self) -> tuple[float, float] | None:
        first, last = self.at_ends @ self.y
        by_chance = np.std((self.at_ends[1] - self.at_ends[0]) @ self.noise)
        return (first, last) if abs(last - first) > max(_LEAST_BEND, 3 * by_chance) else None

    def _beyond_chance(self, rows: np.ndarray) -> float:
        """The sum of the squares of `rows` times y, less the mean of the same for the noise."""
        return max(0.0, float(np.sum((rows @ self.y) ** 2) - np.sum((rows @ self.noise) ** 2, axis=0).mean()))
