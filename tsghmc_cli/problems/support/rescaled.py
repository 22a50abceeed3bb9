"""A problem seen in better coordinates: θ = centre + A z, with the gradient B·H(θ)."""

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import compiled, inline
from tsghmc_cli.compiled.packs import Pack, Span, fma, packs, spread
from tsghmc_cli.compiled.structs import call
from tsghmc_cli.problems.support.base import Problem


@inline
def _times(s: Chains, first_row: int, i: int, vector: np.ndarray, c: Span) -> Pack:
    """Row i of A or B times a vector. s.coefficients holds A above B; with one column, they are diagonals."""
    if s.coefficient_columns == 1:
        return s.coefficients[first_row + i, 0] * vector[i, c]
    total = spread(0.0)
    for j in range(s.dim):
        total = fma(s.coefficients[first_row + i, j], vector[j, c], total)
    return total


def gradient(s: Chains) -> None:
    inner = s.inner
    for c in packs(s.lanes):
        for i in range(s.dim):
            inner.theta[i, c] = s.constants[i] + _times(s, 0, i, s.theta, c)
    inner.normals, inner.uniforms = s.normals, s.uniforms
    call(s.inner_gradient, inner)
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = _times(s, s.dim, i, inner.gradient, c)


class Rescaled(Problem):
    def __init__(self, inner: Problem, centre: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        """`a` and `b` are matrices, or both vectors that stand for diagonals."""
        super().__init__(None)
        self.inner, self.a, self.dim, self.batch = inner, a, inner.dim, inner.batch
        self.constants = np.array(centre, float)
        self.coefficients = np.ascontiguousarray(np.concatenate([a, b]).reshape(2 * self.dim, -1))
        self.gradient, self.objective = gradient, None

    def original(self, z: np.ndarray) -> np.ndarray:
        return self.constants + (z * self.a if self.a.ndim == 1 else z @ self.a.T)

    def rows_a_gradient(self, exact: bool) -> int:
        return self.inner.rows_a_gradient(exact)

    def draws_a_step(self, exact: bool) -> tuple[int, int]:
        return self.inner.draws_a_step(exact)

    def block(self, points: np.ndarray, exact: bool) -> Chains:
        s = super().block(points, exact)
        s.inner, s.inner_gradient = self.inner.block(points, exact), compiled(self.inner.gradient).address
        return s
