"""Whether the ends of several descents show a minimum, and whether it is the only one."""

import functools
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.inference.descent import Point, objective_size
from tsghmc_cli.inference.scan import ROUNDING, Line, Profile, Scan, objective_values
from tsghmc_cli.messages import listed, number
from tsghmc_cli.models.model import Model

AGREEMENT = 1e-5  # of the objective's size
_LEAST_AGREEING = 3
_RUN_OFF = 1e100  # no parameter is meant to be so large
_SAME_PLACE = 0.02  # of a parameter's size
# A direction between two points is not exact, so it is followed only so far, and a small rise along it is forgiven.
_MULTIPLES = np.geomspace(1e-14, 1e4, 55)
_DRIFT = 1e-7  # of the objective's size


@dataclass(frozen=True, eq=False)
class End:
    start: Point
    point: Point
    scan: Scan | None  # the last. None if the end is no lower than an earlier one, which a scan could not improve
    needed_a_scan: bool  # the descent alone stopped clearly higher

    @property
    def has_fallen(self) -> bool:
        return self.start.value - self.point.value > ROUNDING * abs(self.start.value)


def place_of(model: Model, point: Point) -> str:
    return listed(
        (f"{name} = {number(float(value), 6)}" for name, value in zip(model.names, point.theta, strict=True)), 6
    )


class Ends:
    def __init__(self, model: Model, ends: list[End]) -> None:
        self.model = model
        self.ends = sorted(ends, key=lambda end: end.point.value)
        self.best = self.ends[0].point
        assert self.ends[0].scan
        self.scan = self.ends[0].scan
        self.size = objective_size(self.best.value, float(np.median([end.start.value for end in ends])))
        self.agreeing = [end for end in self.ends if end.point.value - self.best.value <= AGREEMENT * self.size]
        self.widths = self.scan.widths(max(AGREEMENT * self.size, ROUNDING * abs(self.best.value)))
        spread = np.std([end.start.theta for end in ends], axis=0)
        self.spread = np.where(spread > 0, spread, 1.0)  # of the starts

    def failure(self, lowest: Point) -> str | None:
        """`lowest` is the best end, unless a search far from it found a lower point."""
        start_nearer = f"Make {self.model.terms.init} start near the answer"
        add_a_penalty = "It may have no minimum: check its sign, or add a penalty."
        if self.scan.gain > AGREEMENT * self.size:
            moved = self._names(self.scan.lowest.theta != self.scan.point.theta)
            return f"the loss keeps falling along {moved}. {add_a_penalty}"
        bottomless = [line.direction != 0 for line in self.scan.coordinates.values() if line.is_bottomless]
        if endless := self._names(np.any([abs(self.best.theta) > _RUN_OFF, *bottomless], axis=0)):
            return f"the loss keeps falling along {endless}, as far as numbers go. {add_a_penalty}"
        if self._names_with(Profile.ASYMPTOTE):
            return (
                f"the loss keeps falling along {self._names_with(Profile.ASYMPTOTE)}, ever more slowly. {add_a_penalty}"
            )
        if lowest is not self.best:
            return (
                f"the starts got down to {number(self.best.value, 6)}, at {place_of(self.model, self.best)}, but a "
                "search far from there found lower values. That was a local minimum or a plateau. "
                f"{start_nearer}, and check that the loss is bounded below."
            )
        if all(shape is Profile.FLAT for _, shape in self._shapes) and not any(end.has_fallen for end in self.ends):
            return f"no start moved, since the loss is flat there: they lie on a plateau. {start_nearer}."
        if saturated := self._names(self._saturated()):
            return (
                f"the loss is flat along {saturated} where the starts ended, though it depends on them. They lie on a "
                f"plateau, or the loss keeps falling too slowly to see. {start_nearer}."
            )
        if len(self.agreeing) < _LEAST_AGREEING:
            return (
                f"the starts ended at {listed(number(end.point.value, 6) for end in self.ends)}. "
                f"The loss may have several minima or none. {start_nearer}, or raise iterations."
            )
        return None

    def warnings(self) -> list[str]:
        found = []
        if flat := self._names_with(Profile.FLAT):
            found.append(f"The loss does not pin down {flat}: it is flat along them at every scale.")
        explained = np.any([moves for moves, shape in self._shapes if shape is Profile.FLAT], axis=0)
        floors = np.any([moves for moves, shape in self._shapes if shape is Profile.FLOOR], axis=0)
        if others := self._names((self._differing | floors) & np.logical_not(explained)):
            found.append(f"This minimiser is not the only one: other values of {others} give as low a loss.")
        return found

    @functools.cached_property
    def _differing(self) -> np.ndarray:
        ends = np.array([end.point.theta for end in self.agreeing])
        return np.ptp(ends, axis=0) > np.maximum(_SAME_PLACE * abs(ends).max(axis=0), 2 * self.widths)

    @functools.cached_property
    def _shapes(self) -> list[tuple[np.ndarray, Profile]]:
        """For each line, the coordinates that move along it, and its shape.

        Beside the coordinates, a loss is most often endless along θ itself, or along the way from one end to another.
        """
        noise = ROUNDING * abs(self.best.value)
        shapes = [(line.direction != 0, line.shape(noise)) for line in self.scan.coordinates.values()]
        is_known = np.any([moves for moves, shape in shapes if shape is not Profile.BOUNDED], axis=0)
        for origin in [0.0, *(end.point.theta for end in self.agreeing[1:])]:
            direction = np.where(is_known, 0.0, self.best.theta - origin)
            moves = abs(direction) > 10 * self.widths
            if moves.any():
                line = Line.of(self.model.target, self.best, direction, _MULTIPLES)
                shapes.append((moves, line.shape(max(noise, _DRIFT * self.size))))
        return shapes

    def _saturated(self) -> np.ndarray:
        """The flat coordinates that the loss does depend on somewhere.

        NaN spoils the loss if it reads the coordinate at all. Infinity spoils it too if it only multiplies it by 0.
        """
        saturated = np.zeros(len(self.best.theta), bool)
        for (moves, shape), i in zip(self._shapes, self.scan.coordinates, strict=False):
            if shape is Profile.FLAT:
                at_nan, at_infinity = objective_values(
                    self.model.target, np.where(moves, [[np.nan], [np.inf]], self.best.theta)
                )
                saturated[i] = np.isnan(at_nan) and np.isfinite(at_infinity)
        return saturated

    def _names_with(self, wanted: Profile) -> str:
        return self._names(np.any([moves for moves, shape in self._shapes if shape is wanted], axis=0))

    def _names(self, chosen: np.ndarray) -> str:
        return listed((self.model.names[i] for i in np.flatnonzero(chosen)), 6)
