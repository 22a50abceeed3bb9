"""The modes of a density ∝ exp(−βu), each with the Gaussian that fits there."""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.frame import MOST_DENSE, Frame
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.descent import LossDescent, Point, lowest_by_bfgs
from tsghmc_cli.inference.tuner import Tuner

_MOST_STARTS = 16
_LEAST_STARTS = 3
_SECONDS_FOR_STARTS = 3.0
_EVALUATIONS_A_START = 200  # roughly
_WIDER = 5.0  # every second start lies this many times further from the starts' middle
_PASSES = 8
_MOST_RESCALINGS = 20
_PROBES = 16  # of a curvature that is too large to take whole


@dataclass(frozen=True, eq=False)
class Mode:
    frame: Frame  # centred there, and such that βu is about |z|²/2 plus a constant
    height: float  # βu there

    @property
    def log_mass(self) -> float:
        axes = self.frame.axes
        return float(np.log(axes).sum() if axes.ndim == 1 else np.linalg.slogdet(axes)[1]) - self.height

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Of each row, in deviations of the Gaussian."""
        return np.linalg.norm(self.frame.from_original(points), axis=1)


@dataclass(frozen=True)
class Search:
    modes: list[Mode]  # the one of most mass first. A hierarchical model may have none
    starts: np.ndarray  # those at which the density is finite


class ModeFinder:
    def __init__(self, target: Target, beta: float, tuner: Tuner) -> None:
        self.target = target
        self.beta = beta
        self.tuner = tuner

    def search(self) -> Search:
        starts = self._starts()
        modes: list[Mode] = []
        for count, start in enumerate(starts):
            self.tuner.show(f"looking for modes from start {count + 1} of {len(starts)}")
            if mode := self._new_mode(start, modes):
                modes.append(mode)
        if not modes and len(starts):  # BFGS may have stalled at a kink
            first = Point(starts[0], self.target.value(starts[0]))
            bottom = LossDescent(self.target, self.tuner).from_start(first)
            if mode := self._new_mode(bottom.theta, modes):
                modes.append(mode)
        return Search(sorted(modes, key=lambda mode: -mode.log_mass), starts)

    def _starts(self) -> np.ndarray:
        affordable = _SECONDS_FOR_STARTS / (_EVALUATIONS_A_START * self.target.work.exact_seconds)
        count = int(np.clip(affordable, _LEAST_STARTS, _MOST_STARTS))
        points = self.target.starts(self.tuner.rng, 2 * count)
        middle = points.mean(axis=0)
        points[1::2] = middle + _WIDER * (points[1::2] - middle)
        usable = np.isfinite(self._heights(points)) & np.isfinite(self._slopes(points)).all(axis=1)
        return points[usable][:count]

    def _new_mode(self, start: np.ndarray, known: list[Mode]) -> Mode | None:
        """Descend, fit a frame there, and descend again in it, until that gains nothing. None if it is no new one."""

        def is_known(theta: np.ndarray) -> bool:
            return any(mode.distances(theta[None])[0] < 1 for mode in known)

        axes = known[0].frame.axes if known else np.ones(self.target.dim)
        frame = Frame(start, axes, 1 / self.beta)
        height = math.inf
        for _ in range(_PASSES):
            centre, value = lowest_by_bfgs(self.target, frame, self.tuner, flat_enough=0.01, is_known=is_known)
            lower = self.beta * value
            if is_known(centre):
                return None
            if height - lower < 0.01:
                mode = Mode(frame, height)
                return mode if self._fits(mode) else None
            height = lower
            fitted = self._frame_at(centre)
            if fitted is None:
                return None
            frame = fitted
        return None

    def _frame_at(self, centre: np.ndarray) -> Frame | None:
        """The differences are taken over a third of a deviation, which suits any units and smooths a kink."""
        scales = 1e-3 * np.maximum(abs(centre), 1e-2)
        for _ in range(_MOST_RESCALINGS):
            curvature = self._curvature(centre, scales)
            if not np.isfinite(curvature).all():
                scales = scales / 30
                continue
            diagonal = abs(np.diag(curvature) if curvature.ndim == 2 else curvature)
            factors = np.clip(diagonal, 1e-4, 1e8) ** -0.5
            scales = scales * factors
            if abs(np.log(factors)).max() < 0.7:
                break
        else:
            return None
        if curvature.ndim == 1:
            return Frame(centre, scales, 1 / self.beta)
        values, vectors = np.linalg.eigh(factors[:, None] * curvature * factors)
        root = vectors / np.sqrt(np.maximum(abs(values), 1e-10)) @ vectors.T
        return Frame(centre, scales[:, None] * root, 1 / self.beta)

    def _curvature(self, centre: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The Hessian of βu in units of `scales`. In many dimensions, only the length of each of its rows."""
        dim = len(centre)
        is_whole = dim <= MOST_DENSE
        moves = np.eye(dim) if is_whole else self.tuner.rng.choice([-1.0, 1.0], (_PROBES, dim))
        slopes = self._slopes(centre + np.concatenate([moves, -moves]) * scales / 3) * scales
        changes = 1.5 * (slopes[: len(moves)] - slopes[len(moves) :])
        return (changes + changes.T) / 2 if is_whole else np.sqrt(np.mean(changes**2, axis=0))

    def _fits(self, mode: Mode) -> bool:
        """Whether the density falls anything like the Gaussian does. It does not at a saddle, or deep in a funnel."""
        dim = self.target.dim
        z = self.tuner.rng.standard_normal((8, dim))
        rises = np.nan_to_num(self._heights(mode.frame.to_original(z)) - mode.height, nan=np.inf)
        return bool(rises.min() > -1 and rises.min() < 10 * dim + 50)

    def _heights(self, points: np.ndarray) -> np.ndarray:
        return self.beta * self.target.values(points)

    def _slopes(self, points: np.ndarray) -> np.ndarray:
        self.tuner.gradients += len(points)
        return self.beta * self.target.gradients(points)


def first_frame(search: Search, beta: float) -> Frame:
    """The main mode's. Without one, the warm-up must begin from the model's own units."""
    if search.modes:
        return search.modes[0].frame
    return Frame(np.median(search.starts, axis=0), np.ones(search.starts.shape[1]), 1 / beta)
