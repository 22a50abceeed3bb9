"""A preconditioner for each chain, which Python may change between two steps: θ = centre + Az."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import squared_norm
from tsghmc_cli.compiled.packs import fma, packs, spread, where
from tsghmc_cli.compiled.points import Points, find_gradient_at, find_value
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.target import Inputs, Target, WrappingTarget

STEEPEST = 5.0  # a gradient, in units of a standard normal's


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetInOwnAxes(WrappingTarget):
    """A block's `table` has a column for each chain: its centre, and then A row by row, or only A's diagonal."""

    is_diagonal: bool

    @classmethod
    def around(cls, inner: Target, unit: float, is_diagonal: bool) -> "TargetInOwnAxes":
        """Its objective is u/unit. z stands in for a gradient that is far steeper, as on another mode's spike."""
        inputs = Inputs(constants=np.array([unit]))
        return cls(
            inner=inner,
            is_diagonal=is_diagonal,
            dim=inner.dim,
            work=inner.work,
            inputs=inputs,
            gradient=gradient,
            objective=objective,
        )

    def bind(self, s: Points, exact: bool) -> None:
        super().bind(s, exact)
        s.table = aligned(self.dim * (2 if self.is_diagonal else 1 + self.dim), s.lanes)


def set_axes(s: Points, centres: np.ndarray, axes: np.ndarray) -> None:
    """Both have a row for each chain. The spare lanes keep axes of 0."""
    s.table[: s.dim, : s.chains] = centres.T
    s.table[s.dim :, : s.chains] = axes.reshape(s.chains, -1).T


@inline
def _place_inner(s: Points) -> None:
    dim = s.dim
    for c in packs(s.lanes):
        for i in range(dim):
            total = s.table[i, c]
            if s.rows == 2 * dim:
                total = fma(s.table[dim + i, c], s.theta[i, c], total)
            else:
                for j in range(dim):
                    total = fma(s.table[dim + i * dim + j, c], s.theta[j, c], total)
            s.inner.theta[i, c] = total


def gradient(s: Points) -> None:
    _place_inner(s)
    find_gradient_at(s.inner, s)
    dim = s.dim
    for c in packs(s.lanes):
        for j in range(dim):
            total = spread(0.0)
            if s.rows == 2 * dim:
                total = s.table[dim + j, c] * s.inner.gradient[j, c]
            else:
                for i in range(dim):
                    total = fma(s.table[dim + i * dim + j, c], s.inner.gradient[i, c], total)
            s.gradient[j, c] = total / s.constants[0]
    for c in packs(s.lanes):
        is_usual = squared_norm(s.gradient, c) < STEEPEST**2 * (squared_norm(s.theta, c) + dim)  # not so for NaN
        for j in range(dim):
            s.gradient[j, c] = where(is_usual, s.gradient[j, c], s.theta[j, c])


def objective(s: Points) -> None:
    _place_inner(s)
    find_value(s.inner)
    s.failed |= s.inner.failed
    for c in packs(s.lanes):
        s.value[c] = s.inner.value[c] / s.constants[0]
