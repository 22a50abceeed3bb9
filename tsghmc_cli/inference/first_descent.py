"""The first step of the search for modes: from a few starts to a first mode, or to the bulk of a density with none."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.inference.gaussians import Mode
from tsghmc_cli.inference.landscape import STEPS, Landscape
from tsghmc_cli.models.model import Model

_MOST_STARTS = 16
_LEAST_STARTS = 3
_SECONDS_FOR_STARTS = 3.0
_EVALUATIONS_A_START = 200  # roughly
_SHORT_DESCENTS = 12
_LIKE_MASS = 0.002  # of the bulk's. A lighter peak is the neck of a funnel


@dataclass(frozen=True)
class Foothold:
    mode: Mode
    is_a_peak: bool  # or else a rough fit to the bulk, as in a funnel
    ends: np.ndarray  # of the descents
    starting_regions: list[Preconditioner]  # round which chains should begin


@dataclass(frozen=True)
class _RoughFit:
    points: np.ndarray
    preconditioner: Preconditioner  # a diagonal one at the lowest of them
    log_mass: float  # a lower bound on the whole, from that preconditioner's Gaussian


def finite_starts(model: Model, landscape: Landscape) -> np.ndarray:
    """Where few of the first candidates will do, as beside a wall, there are many more, from further afield."""
    rng = landscape.runner.rng
    affordable = _SECONDS_FOR_STARTS / (_EVALUATIONS_A_START * model.target.work.exact_seconds)
    count = int(np.clip(affordable, _LEAST_STARTS, _MOST_STARTS))
    found = np.zeros((0, model.target.dim))
    for draw, candidates in (
        (lambda rng, count: np.vstack([model.given_starts(rng), model.spread_starts(rng, count)]), count),
        (model.spread_starts, 4 * count),
        (model.scattered_points, 64 * count),
    ):
        points = draw(rng, candidates)
        points = points[np.isfinite(landscape.energies(points))][: 2 * count]
        if len(points):
            found = np.vstack([found, points[np.isfinite(landscape.gradients(points)).all(axis=1)]])
        if len(found) >= count / 2:
            break
    return found[:count]


def first_descent(model: Model, landscape: Landscape, starts: np.ndarray) -> Foothold:
    dim = model.target.dim
    rough = _descend_to_the_bulk(model, landscape, starts) if model.recentres else None
    descents = (rough.preconditioner, rough.points) if rough else (_plain(landscape, starts), starts)
    mode, ends, _ = landscape.lowest_mode(*landscape.descend(*descents))
    margin = math.sqrt(dim) / 2 if dim > MOST_DENSE else 0.0  # of a mass from probes
    if mode and not (rough and mode.log_mass + margin < rough.log_mass + math.log(_LIKE_MASS)):
        return Foothold(mode, True, ends, [mode.preconditioner])
    rough = rough or _descend_to_the_bulk(model, landscape, starts)
    energies = landscape.energies(rough.points)
    is_near = energies < energies.min() + 10 * (math.sqrt(dim) + 3)
    regions = [dataclasses.replace(rough.preconditioner, centre=end) for end in rough.points[is_near]]
    return Foothold(Mode.of_mass(rough.preconditioner, rough.log_mass), False, rough.points, regions)


def _descend_to_the_bulk(model: Model, landscape: Landscape, points: np.ndarray) -> _RoughFit:
    """Short descents, for as long as they gain mass and not only density, as they would down a funnel's neck.

    Before each, a hierarchy's centring is fitted to the curvature. Its densest point is then about the mode of its
    top level, with the levels below integrated out.
    """
    rough = _rough(landscape, points)
    for _ in range(_SHORT_DESCENTS):
        if model.recentres and rough.log_mass > -math.inf:
            around = rough.preconditioner.to_original(landscape.normals())
            rough = _rough(landscape, model.recentre(around, rough.points))
        further = _rough(landscape, landscape.descend(rough.preconditioner, rough.points, STEPS // 2)[0])
        has_gained = not further.log_mass < rough.log_mass + 1
        rough = max(further, rough, key=lambda each: each.log_mass)
        if not has_gained:
            break
    return rough


def _rough(landscape: Landscape, points: np.ndarray) -> _RoughFit:
    lowest = points[landscape.energies(points).argmin()]
    if preconditioner := landscape.preconditioner_at(lowest, is_diagonal=True):
        around = landscape.energies(preconditioner.to_original(landscape.normals()))
        if math.isfinite(energy := float(np.median(around)) - len(lowest) / 2):
            return _RoughFit(points, preconditioner, Mode(preconditioner, energy).log_mass)
    if mode := landscape.mode_by_scanning(lowest):
        return _RoughFit(points, mode.preconditioner, mode.log_mass)
    return _RoughFit(points, preconditioner or _plain(landscape, points), -math.inf)


def _plain(landscape: Landscape, points: np.ndarray) -> Preconditioner:
    return Preconditioner(np.median(points, axis=0), np.ones(points.shape[1]), 1 / landscape.beta)
