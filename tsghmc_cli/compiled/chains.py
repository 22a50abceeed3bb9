"""The one argument of every gradient, taming and integrator. docs/extending.md lists its public fields."""

import numpy as np

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.structs import Struct, aligned, array, integer, link, real


class Chains(Struct):
    """A block of chains, a column each."""

    dim = integer()
    lanes = integer()  # columns of each array
    chains = integer()  # how many of the lanes hold a chain whose result is kept
    iteration = integer(changes=True)  # steps taken so far

    theta = array("dim", "lanes")
    velocity = array("dim", "lanes")
    gradient = array("dim", "lanes")  # H, written by the problem
    drift = array("dim", "lanes")  # G, written by the taming
    value = array("lanes")  # u(θ), written by the problem's objective
    noise = array("dim", "lanes", changes=True)  # ξ: the Brownian increment over √λ
    extra_noise = array("dim", "lanes", changes=True)  # standard normals independent of ξ
    memory_rows = integer()
    memory = array("memory_rows", "lanes")  # whatever an integrator keeps between steps

    step_size = real(changes=True)
    semi_implicit = integer()
    gamma = real()
    beta = real()
    r = real()
    m = real()
    taming_level = real()
    radius = real()
    wall = real()
    ssav_alpha = real()
    ssav_c = real()
    epsilon = real()

    # The problem's side.
    exact = integer()  # whether the gradient is to be the exact one
    batch = integer()  # draws, or rows, that the gradient averages over
    normal_rows = integer()
    normals = array("normal_rows", "lanes", changes=True)  # this step's data draws
    uniform_rows = integer()
    uniforms = array("uniform_rows", "lanes", changes=True)
    rows = integer()
    columns = integer()
    table = array("rows", "columns")
    constant_count = integer()
    constants = array("constant_count")
    coefficient_rows = integer()
    coefficient_columns = integer()
    coefficients = array("coefficient_rows", "coefficient_columns")
    scratch_size = integer()
    scratch = array("scratch_size")
    inner = link("Chains")  # for a problem that wraps another: its block, and its gradient kernel
    inner_gradient = integer()
    host = integer()  # the address of a Python callback, for a model that is not compiled
    request = integer(changes=True)  # what the callback is asked for
    failed = integer(changes=True)  # set when a user's code has raised

    @classmethod
    def holding(cls, points: np.ndarray) -> "Chains":
        """A block with a chain at each row of `points`."""
        chains, dim = points.shape
        # Rows shorter than a pack are slower to write, which only pays in many dimensions.
        lanes = chains if chains < WIDTH and dim >= 32 else -(-chains // WIDTH) * WIDTH
        grids = {name: aligned(dim, lanes) for name in ("theta", "velocity", "gradient", "drift")}
        s = cls(chains=chains, value=aligned(lanes), **grids)
        s.theta[:, :chains] = points.T
        s.theta[:, chains:] = points[:1].T
        return s
