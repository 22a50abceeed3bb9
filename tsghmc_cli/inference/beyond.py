"""What lies beyond the draws along each coordinate: a heavy tail, a plateau, or a wide slab round a spike.

Chains seldom get there, so they can agree with each other and all be wrong. The density along a line shows it.
"""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.inference.draws import SamplingPhase
from tsghmc_cli.inference.scan import objective_values

_DISTANCES = np.geomspace(1e-7, 1e5, 53)  # in units of the draws' range
_FAR_BELOW = 25.0  # in the log density. Past such a fall, what a model computes may be only rounding
_LEAST_COORDINATES = 4
_SHARE_OF_THE_WORK = 0.25
_MOST_CELLS = 2 * 10**7
_NOTABLE = np.array([0.02, 0.15])  # of the mass, and of the variance


@dataclass(frozen=True)
class Missed:
    coordinate: int
    mass: float  # as a share of the whole
    variance: float  # as a multiple of the draws'

    @property
    def is_grave(self) -> bool:
        return self.mass > _NOTABLE[0] or self.variance > 1


def missed_by(draws: SamplingPhase) -> Missed | None:
    """The most that shows from the ends of two chains. If not all coordinates are affordable, some are drawn."""
    runner = draws.runner
    dim = draws.transition.target.dim
    affordable = min(_SHARE_OF_THE_WORK * runner.gradients, _MOST_CELLS / dim) / (2 * len(_DISTANCES))
    coordinates = runner.rng.permutation(dim)[: max(_LEAST_COORDINATES, int(affordable))]
    least = np.full((len(coordinates), 2), np.inf)
    for point in draws.transition.preconditioner.to_original(draws.end.theta[:2]):
        least = np.minimum(least, _along(draws, point, coordinates))
        is_notable = (least > _NOTABLE).any(axis=1)
        coordinates, least = coordinates[is_notable], least[is_notable]
        if not len(coordinates):
            return None
    worst = (least / _NOTABLE).max(axis=1).argmax()
    return Missed(int(coordinates[worst]), *least[worst])


def _along(draws: SamplingPhase, point: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """For each coordinate, the mass and the variance beyond the draws, given the other coordinates."""
    target, preconditioner = draws.transition.target, draws.transition.preconditioner
    low, high = draws.extremes[:, coordinates, None, None]
    moves = (high - low) * np.array([_DISTANCES, -_DISTANCES])  # by coordinate, side and distance
    points = np.tile(point, (*moves.shape, 1))
    points[np.arange(len(coordinates)), :, :, coordinates] += moves
    falls = (
        objective_values(target, points.reshape(-1, len(point))).reshape(moves.shape) - target.value(point)
    ) / preconditioner.unit
    is_reached = np.logical_and.accumulate(abs(falls) < _FAR_BELOW, axis=2)
    masses = np.where(is_reached, np.exp(-falls) * abs(moves), 0.0)  # the spacing grows as the distance does
    offsets = (point - preconditioner.centre)[coordinates, None, None] + moves
    beyond = masses * ((offsets < low) | (offsets > high)) / (1e-300 + masses.sum(axis=(1, 2), keepdims=True))
    mean, square = draws.chain_moments.mean(axis=1)[:, coordinates, None, None]
    return np.transpose(
        [beyond.sum(axis=(1, 2)), np.sum(beyond * (offsets - mean) ** 2 / (square - mean**2), axis=(1, 2))]
    )
