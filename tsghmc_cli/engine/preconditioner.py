"""A linear change of coordinates that makes any target better conditioned."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Pack, Span, fma, packs, spread, where
from tsghmc_cli.compiled.points import Points, find_gradient_at, find_value
from tsghmc_cli.engine.target import Inputs, Target, WrappingTarget

MOST_DENSE = 300  # dimensions. Beyond them we take no whole matrix
_DIRECTIONS_AT_ONCE = 4  # in the kernel, so that no sum waits for another


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """Coordinates z with θ = centre + ASz, in which the objective is u(θ)/unit.

    Running HMC in z is the same as running it in θ with the inverse mass matrix (AS)(AS)ᵀ.
    S stretches a few directions, which is cheaper than a whole matrix. It needs a diagonal A.
    """

    centre: np.ndarray
    axes: np.ndarray  # the matrix A, or a vector that stands for its diagonal
    # An objective that is a sum over coordinates may give each term a unit of its own. That moves no minimiser.
    unit: float | np.ndarray = 1.0
    directions: np.ndarray | None = None  # orthonormal rows
    stretches: np.ndarray | float = 1.0  # the factor along each

    @classmethod
    def from_curvature(cls, centre: np.ndarray, curvature: np.ndarray, unit: float = 1.0) -> "Preconditioner":
        """The preconditioner in which the positive definite matrix `curvature` becomes the identity."""
        return cls(centre, np.linalg.inv(np.linalg.cholesky(curvature)).T, unit)

    @property
    def log_volume(self) -> float:
        """log |det AS|."""
        of_axes = np.log(self.axes).sum() if self.axes.ndim == 1 else np.linalg.slogdet(self.axes)[1]
        return float(of_axes + np.log(self.stretches).sum())

    def to_original(self, z: np.ndarray) -> np.ndarray:
        """θ for each z along the last axis."""
        return self.centre + self.moves(z)

    def moves(self, z: np.ndarray) -> np.ndarray:
        """ASz for each z along the last axis."""
        return self._stretched(z) * self.axes if self.axes.ndim == 1 else z @ self.axes.T

    def gradients(self, of_theta: np.ndarray) -> np.ndarray:
        """In preconditioned coordinates, for each gradient of u along the last axis."""
        return self._stretched(of_theta * self.axes if self.axes.ndim == 1 else of_theta @ self.axes) / self.unit

    def from_original(self, theta: np.ndarray) -> np.ndarray:
        """z for each row θ."""
        if self.axes.ndim == 1:
            return self._stretched((theta - self.centre) / self.axes, power=-1)
        return np.linalg.solve(self.axes, (theta - self.centre).T).T

    def _stretched(self, z: np.ndarray, power: int = 1) -> np.ndarray:
        if self.directions is None:
            return z
        return z + (z @ self.directions.T * (self.stretches**power - 1)) @ self.directions

    def apply(self, inner: Target, guarded: bool = False) -> "PreconditionedTarget":
        """The target as a function of z. It has an objective unless the terms have units of their own.

        If `guarded`, z itself stands in for a gradient that is not finite, which pulls a stray chain back.
        """
        dim = inner.dim
        has_one_unit = np.ndim(self.unit) == 0
        units = np.broadcast_to(self.unit, dim)
        # The kernels find the centre and the unit in s.constants, and A above Aᵀ/unit in s.coefficients.
        forward = self.axes.reshape(dim, -1)
        backward = self.axes.T.reshape(dim, -1) / units[:, None]
        # Each row of s.table is a direction, and then its stretch less 1.
        count = 0 if self.directions is None else len(self.directions)
        table = np.zeros((count + -count % _DIRECTIONS_AT_ONCE, dim + 1))
        table[:count, :dim] = self.directions
        table[:count, dim] = self.stretches - 1
        inputs = Inputs(
            table=table,
            constants=np.append(self.centre, units[0]),
            coefficients=np.ascontiguousarray(np.concatenate([forward, backward])),
        )
        return PreconditionedTarget(
            preconditioner=self,
            inner=inner,
            dim=dim,
            gradient=guarded_gradient if guarded else gradient,
            objective=objective if inner.objective and has_one_unit else None,
            work=inner.work,
            inputs=inputs,
            batch=inner.batch,
            fixed_draw=inner.fixed_draw,
            draw_starts=lambda rng, chains: self.from_original(inner.starts(rng, chains)),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PreconditionedTarget(WrappingTarget):
    preconditioner: Preconditioner


@inline
def _row_times(s: Points, first_row: int, i: int, vector: np.ndarray, c: Span) -> Pack:
    """Row i of the matrix that begins at `first_row`, times a vector. A diagonal matrix is one column."""
    if s.coefficients.shape[1] == 1:
        return s.coefficients[first_row + i, 0] * vector[i, c]
    total = spread(0.0)
    for j in range(s.dim):
        total = fma(s.coefficients[first_row + i, j], vector[j, c], total)
    return total


@inline
def _stretch(s: Points, vector: np.ndarray, c: Span) -> None:
    """In place."""
    table = s.table
    for k in range(0, s.rows, _DIRECTIONS_AT_ONCE):
        first = second = third = fourth = spread(0.0)
        for i in range(s.dim):
            first = fma(table[k, i], vector[i, c], first)
            second = fma(table[k + 1, i], vector[i, c], second)
            third = fma(table[k + 2, i], vector[i, c], third)
            fourth = fma(table[k + 3, i], vector[i, c], fourth)
        first *= table[k, s.dim]
        second *= table[k + 1, s.dim]
        third *= table[k + 2, s.dim]
        fourth *= table[k + 3, s.dim]
        for i in range(s.dim):
            moved = fma(table[k, i], first, fma(table[k + 1, i], second, vector[i, c]))
            vector[i, c] = fma(table[k + 2, i], third, fma(table[k + 3, i], fourth, moved))


@inline
def _place_inner(s: Points) -> None:
    theta = s.inner.theta
    for c in packs(s.lanes):
        if s.rows:
            for i in range(s.dim):
                theta[i, c] = s.theta[i, c]
            _stretch(s, theta, c)
        z = theta if s.rows else s.theta
        for i in range(s.dim):
            theta[i, c] = s.constants[i] + _row_times(s, 0, i, z, c)


@inline
def _fill_gradient(s: Points) -> None:
    _place_inner(s)
    find_gradient_at(s.inner, s)
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = _row_times(s, s.dim, i, s.inner.gradient, c)
        _stretch(s, s.gradient, c)


def gradient(s: Points) -> None:
    _fill_gradient(s)


def guarded_gradient(s: Points) -> None:
    _fill_gradient(s)
    for c in packs(s.lanes):
        finite = spread(0.0) == 0.0
        for i in range(s.dim):
            finite = finite & (s.gradient[i, c] * 0.0 == 0.0)  # infinity and NaN both give NaN
        for i in range(s.dim):
            s.gradient[i, c] = where(finite, s.gradient[i, c], s.theta[i, c])


def objective(s: Points) -> None:
    _place_inner(s)
    find_value(s.inner)
    s.failed |= s.inner.failed
    for c in packs(s.lanes):
        s.value[c] = s.inner.value[c] / s.constants[s.dim]
