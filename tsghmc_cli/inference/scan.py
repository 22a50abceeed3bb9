"""The objective along lines through a point, at every scale. It needs no gradient, and no knowledge of the units."""

import enum
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.descent import Point
from tsghmc_cli.messages import ModelError

ROUNDING = 1e-12  # of the objective's value. A smaller change may be no change
_DISTANCES = np.geomspace(1e-18, 1e18, 109)
_SHARES = np.geomspace(1e-15, 1e3, 25)  # of a coordinate's own size, which may lie outside those distances
_SECONDS = 5.0  # a rough allowance for one scan
_LEAST_COORDINATES = 32
_MOST_CELLS = 10**9
_HALVINGS = 60


class Profile(enum.Enum):
    """Of the objective along a line through its lowest known point."""

    BOUNDED = enum.auto()  # it rises on both sides, or meets a wall
    FLAT = enum.auto()  # it never rises
    FLOOR = enum.auto()  # on one side it never rises, since it has reached its least value, as a hinge loss does
    ASYMPTOTE = enum.auto()  # on one side it never rises, since its fall has become too small to see


def objective_values(target: Target, points: np.ndarray) -> np.ndarray:
    """u at each row. It is NaN where the model raises an error, as one may so far from where it was meant to work."""
    try:
        return target.values(points)
    except ModelError:
        if len(points) == 1:
            return np.full(1, np.nan)
        return np.concatenate([objective_values(target, half) for half in np.array_split(points, 2)])


@dataclass(frozen=True, eq=False)
class Line:
    target: Target
    through: Point
    direction: np.ndarray
    distances: np.ndarray  # in rising order, as multiples of the direction
    rises: np.ndarray  # over the point's value: a row for each side, forwards first. NaN where u is not finite
    is_bottomless: bool  # u is −∞ somewhere, with no rise on the way there

    @classmethod
    def of(cls, target: Target, through: Point, direction: np.ndarray, distances: np.ndarray) -> "Line":
        values = objective_values(target, through.theta + np.outer([distances, -distances], direction))
        rises = np.where(np.isfinite(values), values - through.value, np.nan).reshape(2, -1)
        before_any_rise = np.cumsum(rises > ROUNDING * abs(through.value), axis=1) == 0
        is_bottomless = bool((np.isneginf(values).reshape(2, -1) & before_any_rise).any())
        return cls(target, through, direction, distances, rises, is_bottomless)

    @classmethod
    def along_coordinate(cls, target: Target, through: Point, coordinate: int) -> "Line":
        distances = np.sort(np.append(_DISTANCES, abs(through.theta[coordinate]) * _SHARES))
        return cls.of(target, through, np.eye(1, target.dim, coordinate)[0], distances)

    @property
    def gain(self) -> float:
        return -float(np.nanmin(self.rises, initial=0.0))

    @property
    def lowest(self) -> Point:
        """The nearest of those that rounding cannot tell from the lowest."""
        near_enough = self.rises <= -self.gain + ROUNDING * abs(self.through.value - self.gain)
        place, side = np.argwhere(near_enough.T)[0]
        theta = self._at(side, self.distances[place])
        return Point(theta, self.target.value(theta))

    def width(self, level: float) -> float:
        """How far out the objective has risen by `level`, on the gentler side. If it never does, its fall counts."""
        for has_changed in (self.rises > level, self.rises < -level / 2):
            if has_changed.any():
                return float(self.distances[has_changed.argmax(axis=1)[has_changed.any(axis=1)].max()])
        return np.nan

    def shape(self, noise: float) -> Profile:
        has_risen = self.rises > noise
        if has_risen.any(axis=1).all():
            return Profile.BOUNDED
        has_walls = np.isnan(self.rises).any()
        if not has_risen.any():
            return Profile.BOUNDED if has_walls else Profile.FLAT
        if not self._rises_like_a_power(int(has_risen.any(axis=1).argmax()), noise):
            return Profile.ASYMPTOTE
        return Profile.BOUNDED if has_walls else Profile.FLOOR

    def _rises_like_a_power(self, side: int, noise: float) -> bool:
        """From the edge of a floor, a far greater rise needs a far greater distance. Up an asymptote it does not."""
        inside, outside = 0.0, self.distances[(self.rises[side] > noise).argmax()]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            has_risen = objective_values(self.target, self._at(side, middle)[None])[0] - self.through.value > noise
            inside, outside = (inside, middle) if has_risen else (middle, outside)
        edge = Point(self._at(side, outside), self.through.value)
        rises = Line.of(self.target, edge, self.direction, self.distances).rises[side]
        least = np.min(rises, where=rises > noise, initial=np.inf)
        near, far = (self.distances[(rises > factor * least).argmax()] for factor in (1e2, 1e8))
        return bool(far > 20 * near or least > 1e6 * max(noise, 1e-20))  # the second is a jump

    def _at(self, side: int, distance: float) -> np.ndarray:
        return self.through.theta + (-distance if side else distance) * self.direction


class Scan:
    """Along the coordinates and the gradient. If not all are affordable, those that moved least go first."""

    def __init__(self, target: Target, point: Point, start: Point) -> None:
        self.target = target
        self.point = point
        points_a_line = 2 * (len(_DISTANCES) + len(_SHARES))
        affordable = min(_SECONDS / target.work.objective_seconds, _MOST_CELLS / target.dim) / points_a_line
        chosen = np.argsort(abs(point.theta - start.theta))[: max(_LEAST_COORDINATES, int(affordable))]
        self.coordinates = {int(i): Line.along_coordinate(target, point, i) for i in np.sort(chosen)}
        lines = list(self.coordinates.values())
        gradient = target.gradients(point.theta[None])[0]
        if np.isfinite(gradient).all() and gradient.any():  # on a plateau it may be tiny, and still point the way
            lines.append(Line.of(target, point, gradient / abs(gradient).max(), _DISTANCES[_DISTANCES < 1e6]))
        best = max(lines, key=lambda line: line.gain)
        self.gain = best.gain if best.gain > ROUNDING * abs(point.value) else 0.0
        self.lowest = best.lowest if self.gain else point

    def widths(self, level: float) -> np.ndarray:
        """Each coordinate's own unit: the distance over which it changes the objective by `level`."""
        widths = np.full(self.target.dim, np.nan)
        for i, line in self.coordinates.items():
            widths[i] = line.width(level)
        return np.nan_to_num(widths, nan=1.0 if np.isnan(widths).all() else np.nanmedian(widths))
