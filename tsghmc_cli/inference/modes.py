"""The modes of a density ∝ exp(−βu), each with the Gaussian that fits there."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.frame import MOST_DENSE, Frame
from tsghmc_cli.inference import lbfgs
from tsghmc_cli.inference.tuner import Tuner
from tsghmc_cli.models.model import Model

_MOST_STARTS = 16
_LEAST_STARTS = 3
_SECONDS_FOR_STARTS = 3.0
_EVALUATIONS_A_START = 200  # roughly
_MOST_MODES = 6
_LIKE_MASS = 0.002  # a lighter mode changes no 95% interval
_PASSES = 6
_STEPS = 25  # of a descent, in each pass
_DRAWS_FOR_CENTRING = 32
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
    modes: list[Mode]  # of like mass, the heaviest first. A hierarchical model may have none
    starts: np.ndarray  # those at which the density is finite
    ends: np.ndarray  # where a first short descent from each led, if that is not far above the lowest
    frame: Frame  # the heaviest mode's, or else a diagonal one at the lowest end


class ModeFinder:
    def __init__(self, model: Model, beta: float, tuner: Tuner) -> None:
        self.model = model
        self.target = model.target
        self.beta = beta
        self.tuner = tuner
        self.modes: list[Mode] = []

    def search(self) -> Search:
        starts = self._starts()
        if not len(starts):
            return Search([], starts, starts, Frame(np.zeros(0), np.zeros(0)))
        self.tuner.show(f"looking for modes from {len(starts)} starts")
        plain = Frame(np.median(starts, axis=0), np.ones(self.target.dim), 1 / self.beta)
        points, heights = self._descend(plain, starts)
        if self.model.recentres:
            points, heights = self._recentre(points, heights)
        lowest = points[heights.argmin()]
        ends = points[heights < heights.min() + 10 * (math.sqrt(self.target.dim) + 3)]
        for _ in range(_MOST_MODES):
            mode, points, heights = self._lowest_mode(points, heights)
            self.modes += filter(None, [mode])
            if not self.modes or not len(points):
                break
        self.modes.sort(key=lambda mode: -mode.log_mass)
        heavy = [mode for mode in self.modes if mode.log_mass - self.modes[0].log_mass > math.log(_LIKE_MASS)]
        frame = heavy[0].frame if heavy else self._frame_at(lowest, is_diagonal=True)
        return Search(heavy, starts, ends, frame or dataclasses.replace(plain, centre=lowest))

    def _starts(self) -> np.ndarray:
        """Where few of the first candidates will do, as beside a wall, there are many more."""
        affordable = _SECONDS_FOR_STARTS / (_EVALUATIONS_A_START * self.target.work.exact_seconds)
        count = int(np.clip(affordable, _LEAST_STARTS, _MOST_STARTS))
        found = np.zeros((0, self.target.dim))
        for candidates in (count, 4 * count, 64 * count):
            points = self.model.spread_starts(self.tuner.rng, candidates)
            points = points[np.isfinite(self._heights(points))][: 2 * count]
            if len(points):
                found = np.vstack([found, points[np.isfinite(self._slopes(points)).all(axis=1)]])
            if len(found) >= count / 2:
                break
        return found[:count]

    def _descend(self, frame: Frame, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def is_done(z: np.ndarray) -> np.ndarray:
            return self._is_known(frame.to_original(z))

        z, heights = lbfgs.descend(frame.around(self.target), frame.from_original(points), _STEPS, is_done, self.tuner)
        return frame.to_original(z), heights

    def _recentre(self, points: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit a hierarchy's centring to the curvature, and descend, until that gains little.

        The densest place is then about the mode of the top level, with the levels below integrated out. In the centred
        form it lies in a funnel's neck, and in the non-centred one at far too large a scale.
        """
        for _ in range(_PASSES):
            lowest = heights.argmin()
            if (frame := self._frame_at(points[lowest], is_diagonal=True)) is None:
                break
            z = self.tuner.rng.standard_normal((_DRAWS_FOR_CENTRING // 2, self.target.dim))
            z /= np.sqrt(np.mean(z**2, axis=0))
            points = self.model.recentre(frame.to_original(np.vstack([z, -z])), points)
            heights = np.nan_to_num(self._heights(points), nan=np.inf, posinf=np.inf)
            before = heights[lowest]
            if frame := self._frame_at(points[lowest], is_diagonal=True):
                points, heights = self._descend(frame, points[np.isfinite(heights)])
            if before - heights.min() < 1:
                break
        return points, heights

    def _is_known(self, points: np.ndarray) -> np.ndarray:
        return np.any([np.zeros(len(points), bool), *(mode.distances(points) < 1 for mode in self.modes)], axis=0)

    def _lowest_mode(self, points: np.ndarray, heights: np.ndarray) -> tuple[Mode | None, np.ndarray, np.ndarray]:
        """Fit a frame at the lowest point, and let all descend in it, until that gains nothing.

        Returns the mode there if it is a new one, and the points that may yet lead to another, with their heights.
        """
        for _ in range(_PASSES):
            frame = self._frame_at(points[heights.argmin()])
            if frame is None:
                break
            fitted = Mode(frame, heights.min())
            points, heights = self._descend(frame, points)
            is_new = ~self._is_known(points)
            points, heights = points[is_new], heights[is_new]
            is_there = fitted.distances(points) < 1
            if is_there.any() and heights[is_there].min() > fitted.height - 0.05:
                return fitted if self._fits(fitted) else None, points[~is_there], heights[~is_there]
            if not len(points):
                return None, points, heights
        is_left = heights > heights.min()
        return None, points[is_left], heights[is_left]

    def _frame_at(self, centre: np.ndarray, is_diagonal: bool = False) -> Frame | None:
        """The differences are taken over a third of a deviation, which suits any units and smooths a kink."""
        scales = 1e-3 * np.maximum(abs(centre), 1e-2)
        for _ in range(_MOST_RESCALINGS):
            curvature = self._curvature(
                centre, scales, is_whole=len(centre) <= (_PROBES if is_diagonal else MOST_DENSE)
            )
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
        if is_diagonal or curvature.ndim == 1:
            return Frame(centre, scales, 1 / self.beta)
        values, vectors = np.linalg.eigh(factors[:, None] * curvature * factors)
        root = vectors / np.sqrt(np.maximum(abs(values), 1e-10)) @ vectors.T
        return Frame(centre, scales[:, None] * root, 1 / self.beta)

    def _curvature(self, centre: np.ndarray, scales: np.ndarray, is_whole: bool) -> np.ndarray:
        """The Hessian of βu in units of `scales`. Or else only the length of each of its rows."""
        dim = len(centre)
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
