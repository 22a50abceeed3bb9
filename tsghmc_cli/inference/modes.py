"""The modes of a density ∝ exp(−βu), each with the Gaussian that fits there."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.inference import lbfgs
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.models.model import Model

_MOST_STARTS = 16
_LEAST_STARTS = 3
_SECONDS_FOR_STARTS = 3.0
_EVALUATIONS_A_START = 200  # roughly
_MOST_MODES = 6
_LIKE_MASS = 0.002  # a lighter mode changes no 95% interval
_PASSES = 6
_STEPS = 25  # of a descent, in each pass
_SHORT_DESCENTS = 12
_MOST_RESCALINGS = 20
_PROBES = 16  # of a curvature that is too large to take whole


@dataclass(frozen=True, eq=False)
class Mode:
    preconditioner: Preconditioner  # centred there, and such that βu is about |z|²/2 plus a constant
    energy: float  # βu there

    @property
    def log_mass(self) -> float:
        axes = self.preconditioner.axes
        return float(np.log(axes).sum() if axes.ndim == 1 else np.linalg.slogdet(axes)[1]) - self.energy

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Of each row, in deviations of the Gaussian."""
        return np.linalg.norm(self.preconditioner.from_original(points), axis=1)


@dataclass(frozen=True)
class ModeSearch:
    modes: list[Mode]  # of like mass, the heaviest first. A hierarchical model may have none
    starts: np.ndarray  # those at which the density is finite
    starting_regions: list[
        Preconditioner
    ]  # round which chains should begin: each mode's preconditioner, or else one at each end of the search
    preconditioner: Preconditioner  # the heaviest mode's, or else a diagonal one at the lowest end


@dataclass(frozen=True)
class _RoughFit:
    points: np.ndarray
    preconditioner: Preconditioner  # a diagonal one at the lowest of them
    log_mass: float  # a lower bound on the whole, from that preconditioner's Gaussian


class ModeFinder:
    def __init__(self, model: Model, beta: float, runner: ChainRunner) -> None:
        self.model = model
        self.target = model.target
        self.beta = beta
        self.runner = runner
        self.modes: list[Mode] = []

    def search(self) -> ModeSearch:
        starts = self._starts()
        if not len(starts):
            return ModeSearch([], starts, [], Preconditioner(np.zeros(0), np.zeros(0)))
        self.runner.show(f"looking for modes from {len(starts)} starts")
        rough = self._descend_to_the_bulk(starts) if self.model.recentres else None
        points, energies = (
            self._descend(rough.preconditioner, rough.points) if rough else self._descend(self._plain(starts), starts)
        )
        for _ in range(_MOST_MODES):
            mode, points, energies = self._lowest_mode(points, energies)
            self.modes += filter(None, [mode])
            if not self.modes or not len(points):
                break
        self.modes.sort(key=lambda mode: -mode.log_mass)
        known_mass = max([rough.log_mass if rough else -math.inf, *(mode.log_mass for mode in self.modes)])
        margin = math.sqrt(self.target.dim) / 2 if self.target.dim > MOST_DENSE else 0.0  # of a mass from probes
        heavy = [mode for mode in self.modes if mode.log_mass + margin > known_mass + math.log(_LIKE_MASS)]
        if heavy:
            return ModeSearch(heavy, starts, [mode.preconditioner for mode in heavy], heavy[0].preconditioner)
        rough = rough or self._descend_to_the_bulk(starts)
        energies = self._energies(rough.points)
        is_near = energies < energies.min() + 10 * (math.sqrt(self.target.dim) + 3)
        starting_regions = [dataclasses.replace(rough.preconditioner, centre=end) for end in rough.points[is_near]]
        return ModeSearch([], starts, starting_regions, rough.preconditioner)

    def _starts(self) -> np.ndarray:
        """Where few of the first candidates will do, as beside a wall, there are many more."""
        affordable = _SECONDS_FOR_STARTS / (_EVALUATIONS_A_START * self.target.work.exact_seconds)
        count = int(np.clip(affordable, _LEAST_STARTS, _MOST_STARTS))
        found = np.zeros((0, self.target.dim))
        for candidates in (count, 4 * count, 64 * count):
            points = self.model.spread_starts(self.runner.rng, candidates)
            points = points[np.isfinite(self._energies(points))][: 2 * count]
            if len(points):
                found = np.vstack([found, points[np.isfinite(self._gradients(points)).all(axis=1)]])
            if len(found) >= count / 2:
                break
        return found[:count]

    def _descend(
        self, preconditioner: Preconditioner, points: np.ndarray, steps: int = _STEPS
    ) -> tuple[np.ndarray, np.ndarray]:
        def is_done(z: np.ndarray) -> np.ndarray:
            return self._is_known(preconditioner.to_original(z))

        z, energies = lbfgs.descend(
            preconditioner.apply(self.target), preconditioner.from_original(points), steps, is_done, self.runner
        )
        return preconditioner.to_original(z), np.nan_to_num(energies, nan=np.inf, posinf=np.inf)

    def _descend_to_the_bulk(self, points: np.ndarray) -> _RoughFit:
        """Short descents, for as long as they gain mass and not only density, as they would down a funnel's neck.

        Before each, a hierarchy's centring is fitted to the curvature. Its densest point is then about the mode of its
        top level, with the levels below integrated out.
        """
        rough = self._rough(points)
        for _ in range(_SHORT_DESCENTS):
            if self.model.recentres and rough.log_mass > -math.inf:
                rough = self._rough(
                    self.model.recentre(rough.preconditioner.to_original(self._normals()), rough.points)
                )
            further = self._rough(self._descend(rough.preconditioner, rough.points, _STEPS // 2)[0])
            has_gained = not further.log_mass < rough.log_mass + 1
            rough = max(further, rough, key=lambda each: each.log_mass)
            if not has_gained:
                break
        return rough

    def _rough(self, points: np.ndarray) -> _RoughFit:
        energies = self._energies(points)
        preconditioner = self._preconditioner_at(points[energies.argmin()], is_diagonal=True)
        if preconditioner is None:
            return _RoughFit(points, self._plain(points), -math.inf)
        around = self._energies(preconditioner.to_original(self._normals()))
        return _RoughFit(
            points, preconditioner, Mode(preconditioner, float(np.median(around)) - self.target.dim / 2).log_mass
        )

    def _plain(self, points: np.ndarray) -> Preconditioner:
        return Preconditioner(np.median(points, axis=0), np.ones(self.target.dim), 1 / self.beta)

    def _normals(self) -> np.ndarray:
        """Rows whose columns have a mean of exactly 0, and a variance of exactly 1."""
        z = self.runner.rng.standard_normal((_PROBES, self.target.dim))
        return np.vstack([z, -z]) / np.sqrt(np.mean(z**2, axis=0))

    def _is_known(self, points: np.ndarray) -> np.ndarray:
        return np.any([np.zeros(len(points), bool), *(mode.distances(points) < 1 for mode in self.modes)], axis=0)

    def _lowest_mode(self, points: np.ndarray, energies: np.ndarray) -> tuple[Mode | None, np.ndarray, np.ndarray]:
        """Fit a preconditioner at the lowest point, and let all descend in it, until that gains nothing.

        Returns the mode there if it is a new one, and the points that may yet lead to another, with their energies.
        """
        for _ in range(_PASSES):
            preconditioner = self._preconditioner_at(points[energies.argmin()])
            if preconditioner is None:
                break
            fitted = Mode(preconditioner, energies.min())
            points, energies = self._descend(preconditioner, points)
            is_new = ~self._is_known(points)
            points, energies = points[is_new], energies[is_new]
            is_there = fitted.distances(points) < 1
            if is_there.any() and energies[is_there].min() > fitted.energy - 0.05:
                return fitted if self._fits(fitted) else None, points[~is_there], energies[~is_there]
            if not len(points):
                return None, points, energies
        is_left = energies > energies.min()
        return None, points[is_left], energies[is_left]

    def _preconditioner_at(self, centre: np.ndarray, is_diagonal: bool = False) -> Preconditioner | None:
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
            return Preconditioner(centre, scales, 1 / self.beta)
        values, vectors = np.linalg.eigh(factors[:, None] * curvature * factors)
        root = vectors / np.sqrt(np.maximum(abs(values), 1e-10)) @ vectors.T
        return Preconditioner(centre, scales[:, None] * root, 1 / self.beta)

    def _curvature(self, centre: np.ndarray, scales: np.ndarray, is_whole: bool) -> np.ndarray:
        """The Hessian of βu in units of `scales`. Or else only the length of each of its rows."""
        dim = len(centre)
        moves = np.eye(dim) if is_whole else self.runner.rng.choice([-1.0, 1.0], (_PROBES, dim))
        gradients = self._gradients(centre + np.concatenate([moves, -moves]) * scales / 3) * scales
        changes = 1.5 * (gradients[: len(moves)] - gradients[len(moves) :])
        return (changes + changes.T) / 2 if is_whole else np.sqrt(np.mean(changes**2, axis=0))

    def _fits(self, mode: Mode) -> bool:
        """Whether the density falls anything like the Gaussian does. It does not at a saddle, or deep in a funnel."""
        dim = self.target.dim
        z = self.runner.rng.standard_normal((8, dim))
        rises = self._energies(mode.preconditioner.to_original(z)) - mode.energy
        return bool(rises.min() > -1 and rises.min() < 10 * dim + 50)

    def _energies(self, points: np.ndarray) -> np.ndarray:
        """βu at each row, with infinity in place of NaN."""
        energies = self.beta * self.target.values(points)
        return np.where(np.isnan(energies), np.inf, energies)

    def _gradients(self, points: np.ndarray) -> np.ndarray:
        self.runner.gradients += len(points)
        return self.beta * self.target.gradients(points)
