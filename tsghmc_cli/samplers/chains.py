"""The one argument of every estimator, taming and integrator. docs/extending.md lists its public fields."""

from typing import Self

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.points import Points, find_gradient, find_gradient_at, find_value
from tsghmc_cli.compiled.structs import aligned, array, call, integer, link, real


class Chains(Points):
    """A block of chains, a column each: their points, and what a sampler keeps beside them."""

    iteration = integer(changes=True)  # steps taken so far
    velocity = array("dim", "lanes")
    drift = array("dim", "lanes")  # G, written by the taming
    memory = array("memory_rows", "lanes")  # whatever an integrator keeps between steps
    statistics = array("statistic_rows", "lanes")  # what an integrator reports of this step

    # This step's random numbers.
    noise = array("dim", "lanes", changes=True)  # ξ: the Brownian increment over √λ
    extra_noise = array("extra_rows", "lanes", changes=True)  # standard normals independent of ξ
    uniform = array("lanes", changes=True)  # in [0, 1), for accepting or rejecting

    # The hyperparameters that samplers share.
    step_size = real(changes=True)
    semi_implicit = integer()
    gamma = real()
    beta = real()
    r = real()
    m = real()
    taming_level = real()

    # Each built-in component's own constants, in the order of its `Constants`.
    estimator_constants = array("estimator_constant_count")
    taming_constants = array("taming_constant_count")
    integrator_constants = array("integrator_constant_count")
    hparams_constants = array("hparams_constant_count")  # hparams_constants.py serves them as s.radius and so on

    # For an estimator that asks for it: a point, and the exact gradient there.
    anchor = link(Points)
    anchor_gradient = array("dim", "lanes")
    anchor_every = integer()  # steps between its moves to θ, or 0 if it stays
    whole = link(Points)  # for the exact gradients that those moves need

    estimate_kernel = integer()
    tame_kernel = integer()
    needs_objective = integer()
    drifts_found = integer(changes=True)

    @classmethod
    def holding(cls, points: np.ndarray) -> Self:
        s = super().holding(points)
        s.velocity = aligned(s.dim, s.lanes)
        s.drift = aligned(s.dim, s.lanes)
        return s


@inline
def find_drift(s: Chains) -> None:
    """Fill `s.gradient` and `s.drift` at the present θ, and `s.value` too if the integrator needs it."""
    call(s.estimate_kernel, s)
    if s.needs_objective:
        find_value(s)
    call(s.tame_kernel, s)
    s.drifts_found += 1


@inline
def find_drift_alone(s: Chains) -> None:
    """The same without `s.value`."""
    call(s.estimate_kernel, s)
    call(s.tame_kernel, s)
    s.drifts_found += 1


@inline
def move_anchor(s: Chains) -> None:
    for k in packs(s.theta.size):
        s.anchor.theta[k] = s.theta[k]
        s.whole.theta[k] = s.theta[k]
    find_gradient(s.whole)
    s.failed |= s.whole.failed
    for k in packs(s.theta.size):
        s.anchor_gradient[k] = s.whole.gradient[k]


@inline
def find_gradient_at_anchor(s: Chains) -> None:
    """Fill `s.anchor.gradient` from the present batch."""
    find_gradient_at(s.anchor, s)
