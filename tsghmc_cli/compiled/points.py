"""The one argument of a target's kernels."""

from typing import Self

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.programs import Program
from tsghmc_cli.compiled.structs import Struct, aligned, array, call, integer, link, repoint

NARROW_FROM_DIM = 32  # rows shorter than a pack are slower to write, which only pays in many dimensions


class Points(Struct):
    """A block of points, a column each, with all that a target needs to work out its gradient or objective there."""

    dim = integer()
    lanes = integer()  # columns of each array
    chains = integer()  # how many of the lanes hold a point whose result is kept

    theta = array("dim", "lanes")
    gradient = array("dim", "lanes")  # written by the gradient's kernel
    value = array("lanes")  # u(θ), written by the objective's kernel
    gradient_kernel = integer()
    objective_kernel = integer()

    # The batch of this step.
    exact = integer()  # whether the gradient is to be the exact one, which draws nothing
    batch = integer()  # draws, or rows, that the gradient averages over
    batch_number = integer(changes=True)  # how many batches came before this one
    normals = array("normal_rows", "lanes", changes=True)
    uniforms = array("uniform_rows", "lanes", changes=True)
    normal_rows = integer()
    uniform_rows = integer()

    # The target's own numbers.
    rows = integer()
    columns = integer()
    table = array("rows", "columns")
    constants = array("constant_count")
    coefficients = array("coefficient_rows", "coefficient_columns")
    coefficient_rows = integer()
    scratch = array("scratch_size")

    inner = link("Points")  # for a target that wraps another
    gradient_program = link(Program)  # for a JAX model
    objective_program = link(Program)
    host = integer()  # the address of a Python callback, for a user's model
    request = integer(changes=True)  # what the callback is asked for
    failed = integer(changes=True)  # set when a user's code has raised

    @classmethod
    def holding(cls, points: np.ndarray) -> Self:
        """A block with a lane for each row of `points`. Spare lanes repeat the first."""
        count, dim = points.shape
        is_narrow = count < WIDTH and dim >= NARROW_FROM_DIM
        lanes = count if is_narrow else -(-count // WIDTH) * WIDTH
        s = cls(chains=count, theta=aligned(dim, lanes), gradient=aligned(dim, lanes), value=aligned(lanes))
        s.theta[:, :count] = points.T
        s.theta[:, count:] = points[:1].T
        return s

    def by_chain(self, name: str) -> np.ndarray:
        """A view of an array field with a row for each chain, and without the spare lanes."""
        return np.transpose(getattr(self, name)[..., : self.chains])


@inline
def find_gradient(s: Points) -> None:
    """Fill `s.gradient` from the present batch."""
    call(s.gradient_kernel, s)


@inline
def find_value(s: Points) -> None:
    """Fill `s.value`."""
    call(s.objective_kernel, s)


@inline
def find_gradient_at(other: Points, s: Points) -> None:
    """Fill `other.gradient` from the batch of `s`. If that fails, so has `s`."""
    repoint(other, "normals", s.normals)
    repoint(other, "uniforms", s.uniforms)
    other.batch_number = s.batch_number
    find_gradient(other)
    s.failed |= other.failed
