"""One step of a block of chains: its random numbers, and then the integrator's move."""

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.structs import Struct, call, integer, link, repoint
from tsghmc_cli.engine.noise import NoiseStream, draws
from tsghmc_cli.samplers.chains import Chains, find_drift, move_anchor

STREAMS = ("noise", "extra_noise", "normals", "uniforms", "uniform")  # the fields of a Stepper that draw


class Stepper(Struct):
    """A block of chains with its random streams and the addresses of its integrator's kernels. An absent one is 0."""

    s = link(Chains)
    first_iteration = integer()  # of this phase

    # Each stream feeds the field of `s` that has its name.
    noise = link(NoiseStream)
    extra_noise = link(NoiseStream)
    normals = link(NoiseStream)
    uniforms = link(NoiseStream)
    uniform = link(NoiseStream)

    start = integer()
    lead = integer()
    step = integer()
    whole_step = integer()


@inline
def take_step(stepper: Stepper) -> None:
    s = stepper.s
    iteration = s.iteration
    _draw(stepper, iteration - stepper.first_iteration)
    if s.anchor_every and s.batch_number % s.anchor_every == 0:
        move_anchor(s)
    if iteration == 0 and stepper.start:
        find_drift(s)
        call(stepper.start, s)
    if stepper.whole_step:
        call(stepper.whole_step, s)
    else:
        if stepper.lead:
            call(stepper.lead, s)
        find_drift(s)
        call(stepper.step, s)
    s.iteration = iteration + 1


def step_from_new_points(stepper: Stepper) -> None:
    """For a caller that has moved the chains since their last step."""
    find_drift(stepper.s)
    take_step(stepper)


@inline
def _draw(stepper: Stepper, steps_before: int) -> None:
    """A stream that draws nothing stays where it was pointed at the start."""
    s = stepper.s
    s.batch_number = steps_before
    if stepper.noise.fill:
        repoint(s, "noise", draws(stepper.noise, steps_before))
    if stepper.extra_noise.fill:
        repoint(s, "extra_noise", draws(stepper.extra_noise, steps_before))
    if stepper.normals.fill:
        repoint(s, "normals", draws(stepper.normals, steps_before))
    if stepper.uniforms.fill:
        repoint(s, "uniforms", draws(stepper.uniforms, steps_before))
    if stepper.uniform.fill:
        repoint(s, "uniform", draws(stepper.uniform, steps_before))


def under(prefix: str, state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The state of a part, named as a checkpoint names it within the whole."""
    return {f"{prefix}.{name}": array for name, array in state.items()}
