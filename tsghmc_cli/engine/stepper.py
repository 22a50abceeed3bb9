"""One step of a block of chains: draws, gradient, taming, integrator."""

import numpy as np

from tsghmc_cli.algorithms import Algorithm
from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import Compiled, compiled, inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.structs import Struct, aligned, array, call, integer, link
from tsghmc_cli.engine.noise import Purpose, Stream, draws, fill_normals, fill_uniforms, lane_seeds, make_stream
from tsghmc_cli.messages import ModelError
from tsghmc_cli.problems import Problem


class Stepper(Struct):
    """A block of chains with its random streams and the addresses of its kernels. An absent kernel is 0."""

    s = link(Chains)
    noise = link(Stream)
    extra_noise = link(Stream)
    normals = link(Stream)
    uniforms = link(Stream)
    start = integer()
    lead = integer()
    gradient = integer()
    objective = integer()
    tame = integer()
    step = integer()
    # Control variates: the same draws are also spent at a fixed point, where the exact gradient is known.
    anchored = integer()
    anchor = link(Chains)
    size = integer()
    anchor_gradient = array("size")


@inline
def _find_drift(stepper: Stepper) -> None:
    s = stepper.s
    call(stepper.gradient, s)
    if stepper.anchored:
        anchor = stepper.anchor
        anchor.normals, anchor.uniforms, anchor.iteration = s.normals, s.uniforms, s.iteration
        call(stepper.gradient, anchor)
        for k in packs(stepper.size):
            s.gradient[k] += stepper.anchor_gradient[k] - anchor.gradient[k]
    if stepper.objective:
        call(stepper.objective, s)
    call(stepper.tame, s)


@inline
def take_step(stepper: Stepper) -> None:
    s = stepper.s
    n = s.iteration
    s.noise, s.extra_noise = draws(stepper.noise, n), draws(stepper.extra_noise, n)
    s.normals, s.uniforms = draws(stepper.normals, n), draws(stepper.uniforms, n)
    if n == 0 and stepper.start:
        _find_drift(stepper)
        call(stepper.start, s)
    if stepper.lead:
        call(stepper.lead, s)
    _find_drift(stepper)
    call(stepper.step, s)
    s.iteration = n + 1


class Setup:
    """What all the blocks of a run share. Making it compiles, or loads, every kernel that they call."""

    def __init__(
        self, problem: Problem, algorithm: Algorithm, seed: int, starts: np.ndarray, anchor: np.ndarray | None = None
    ) -> None:
        self.problem, self.algorithm, self.seed, self.starts = problem, algorithm, seed, starts
        self.exact = algorithm.gradient == "exact"
        self.noisy = algorithm.integrator.diffusion and np.isfinite(algorithm.hparams.beta)
        self.anchor = None if anchor is None else (anchor, problem.gradients(anchor[None])[0])
        kernels: dict[str, Compiled | None] = {
            name: algorithm.integrator.kernel(name) for name in ("start", "lead", "step")
        }
        kernels |= {"tame": algorithm.taming.kernel("tame"), "gradient": compiled(problem.gradient)}
        if algorithm.integrator.needs_objective:
            kernels["objective"] = compiled(problem.objective)
        normals, uniforms = problem.draws_a_step(self.exact)
        for needed, fill in ((normals or self.noisy, fill_normals), (uniforms, fill_uniforms)):
            if needed:
                compiled(fill)
        self.addresses = {name: kernel.address for name, kernel in kernels.items() if kernel}

    def stream(
        self, per_step: int, s: Chains, first: int, purpose: tuple[int, ...], draw: bool, normal: bool = True
    ) -> Stream:
        seeds = lane_seeds(self.seed, purpose, first, s.lanes) if draw and per_step else None
        return make_stream(per_step, s.lanes, seeds, normal)

    def stepper(
        self, chains: slice, tag: tuple[int, ...] = (), own_path: bool = True, own_data: bool = True
    ) -> Stepper:
        """`tag` sets this stepper's draws apart from those of the same chains at another step size."""
        problem, integrator, first = self.problem, self.algorithm.integrator, chains.start
        s = problem.block(self.starts[chains], self.exact)
        self.algorithm.configure(s)
        s.memory = aligned(integrator.memory * s.dim, s.lanes)
        normals, uniforms = problem.draws_a_step(self.exact)
        streams = {
            "noise": self.stream(s.dim, s, first, (Purpose.PATH, *tag), self.noisy and own_path),
            "extra_noise": self.stream(s.dim, s, first, (Purpose.EXTRA, *tag), self.noisy and integrator.extra_noise),
            "normals": self.stream(normals, s, first, (Purpose.NORMALS, *tag), own_data),
            "uniforms": self.stream(uniforms, s, first, (Purpose.UNIFORMS, *tag), own_data, normal=False),
        }
        s.normal_rows, s.uniform_rows = normals, uniforms
        stepper = Stepper(s=s, **streams, **self.addresses)
        if self.anchor:
            point, gradient = self.anchor
            stepper.anchored, stepper.anchor = 1, problem.block(np.tile(point, (s.chains, 1)), exact=False)
            stepper.anchor.normal_rows, stepper.anchor.uniform_rows = normals, uniforms
            stepper.anchor_gradient = aligned(s.theta.size)
            stepper.anchor_gradient[:] = np.repeat(gradient, s.lanes)
        return stepper

    def raise_if_failed(self, stepper: Stepper) -> None:
        for s in [stepper.s, stepper.anchor] if stepper.anchored else [stepper.s]:
            self.problem.raise_if_failed(s)
        if stepper.s.failed:
            files = " or ".join(p.file for p in (self.algorithm.integrator, self.algorithm.taming) if p.file)
            raise ModelError(
                f"{files} raised an error at iteration {stepper.s.iteration:,}. "
                "Look for an index out of range, or arrays of unequal shapes."
            )


def changing_arrays(struct: Struct) -> list[np.ndarray]:
    """What a checkpoint must hold of a stepper, a block of chains or a stream, besides the iteration."""
    if isinstance(struct, Stream):
        return [struct.state, struct.buffer]
    if isinstance(struct, Chains):
        return [struct.theta, struct.velocity, struct.drift, struct.scratch]
    assert isinstance(struct, Stepper)
    parts = [part for part in struct.held.values() if isinstance(part, Struct)]
    return [struct.s.word("iteration"), struct.s.memory, *(each for part in parts for each in changing_arrays(part))]
