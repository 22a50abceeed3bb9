"""Runs each chain at several step sizes along one Brownian path, which is never stored.

The path W advances in steps of the reference step size, and is measured in those units. Each coarser rung keeps W
at its last step. When its next step ends inside a fine one, a Brownian bridge gives W there. A rung draws from
streams named after its step size, so its result does not depend on which other rungs run beside it.
"""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import compiled, inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.structs import Struct, aligned, array, integer, link, real
from tsghmc_cli.engine.noise import Purpose, Stream, draws
from tsghmc_cli.engine.stepper import Setup, Stepper, changing_arrays, take_step
from tsghmc_cli.engine.threads import Control, run_blocks
from tsghmc_cli.settings.schema import Rmse, steps_within

_SLACK = 1e-9  # of a fine step: a boundary this close to the fine grid lies on it


@dataclass
class Endpoints:
    reference: np.ndarray  # (chains, d)
    rungs: np.ndarray  # (step sizes, chains, d)
    seconds: float = 0.0


class Rung(Struct):
    stepper = link(Stepper)
    bridge = link(Stream)
    ratio = real()  # λ / λ_ref
    steps = integer()
    size = integer()
    last_path = array("size")
    following = link("Rung")


class Ladder(Struct):
    reference = link(Stepper)
    reference_steps = integer()
    increments = link(Stream)
    noisy = integer()
    shared_data = integer()
    size = integer()
    path = array("size")
    first = link(Rung)
    rungs = integer()
    taken = integer(changes=True)
    until = integer()


@inline
def _climb(ladder: Ladder, rung: Rung, increment: np.ndarray, remainder: float) -> None:
    """Step a rung whose step ends `remainder` of a fine step before the path's present time."""
    stepper = rung.stepper
    if ladder.noisy:
        bridge, noise = draws(rung.bridge, stepper.s.iteration), stepper.noise.buffer
        deviation, scale = math.sqrt(remainder * (1 - remainder)), 1 / math.sqrt(rung.ratio)
        for k in packs(ladder.size):
            here = ladder.path[k] - remainder * increment[k] + deviation * bridge[k]
            noise[k] = (here - rung.last_path[k]) * scale
            rung.last_path[k] = here
    if ladder.shared_data:
        fine = ladder.reference.s
        for k in packs(stepper.normals.buffer.size):
            stepper.normals.buffer[k] = fine.normals[k]
        for k in packs(stepper.uniforms.buffer.size):
            stepper.uniforms.buffer[k] = fine.uniforms[k]
    take_step(stepper)


def advance(ladder: Ladder) -> None:
    reference = ladder.reference
    due = 0.0  # no rung ends a step before this time
    while ladder.taken < ladder.until and not reference.s.failed:
        increment = draws(ladder.increments, ladder.taken)
        if ladder.noisy:
            for k in packs(ladder.size):
                ladder.path[k] += increment[k]
                reference.noise.buffer[k] = increment[k]
        if ladder.taken < ladder.reference_steps:
            take_step(reference)
        ladder.taken += 1
        now = ladder.taken + _SLACK
        if due > now:
            continue
        rung, due = ladder.first, math.inf
        for _ in range(ladder.rungs):
            end = (rung.stepper.s.iteration + 1) * rung.ratio
            if end <= now and rung.stepper.s.iteration < rung.steps:
                remainder = ladder.taken - end
                _climb(ladder, rung, increment, remainder if remainder > _SLACK else 0.0)
                end = (rung.stepper.s.iteration + 1) * rung.ratio
            due = min(due, end)
            rung = rung.following


def _tag(step_size: float) -> tuple[int, ...]:
    return divmod(int(np.float64(step_size).view(np.uint64)), 2**32)


class _Block:
    def __init__(self, setup: Setup, rmse: Rmse, result: Endpoints, chains: slice) -> None:
        self.setup, self.result, self.chains = setup, result, chains
        self.reference = setup.stepper(chains, _tag(rmse.reference_step), own_path=False)
        s = self.reference.s
        s.step_size = rmse.reference_step
        self.rungs = [self._rung(rmse, step_size) for step_size in rmse.step_sizes]
        for rung, following in zip(self.rungs, self.rungs[1:], strict=False):
            rung.following = following
        self.ladder = Ladder(
            reference=self.reference,
            reference_steps=steps_within(rmse.horizon, rmse.reference_step),
            increments=setup.stream(s.dim, s, chains.start, (Purpose.PATH, *_tag(rmse.reference_step)), setup.noisy),
            noisy=setup.noisy,
            shared_data=rmse.shared_data,
            path=aligned(s.theta.size),
            first=self.rungs[0],
            rungs=len(self.rungs),
        )
        # A rung's last step may end within the fine step after the reference's last.
        self.total = self.ladder.reference_steps + 1

    def _rung(self, rmse: Rmse, step_size: float) -> Rung:
        setup, ratio = self.setup, step_size / rmse.reference_step
        stepper = setup.stepper(self.chains, _tag(step_size), own_path=False, own_data=not rmse.shared_data)
        s = stepper.s
        s.step_size = step_size
        whole = math.isclose(ratio, round(ratio), rel_tol=1e-14)
        bridged = setup.noisy and not whole
        return Rung(
            stepper=stepper,
            bridge=setup.stream(s.dim, s, self.chains.start, (Purpose.BRIDGE, *_tag(step_size)), bridged),
            ratio=round(ratio) if whole else ratio,
            steps=steps_within(rmse.horizon, step_size),
            last_path=aligned(s.theta.size),
        )

    @property
    def taken(self) -> int:
        return int(self.ladder.taken)

    def advance(self, until: int) -> None:
        self.ladder.until = until
        compiled(advance)(self.ladder)
        for stepper in (self.reference, *(rung.stepper for rung in self.rungs)):
            self.setup.raise_if_failed(stepper)

    def finish(self) -> None:
        count = self.reference.s.chains
        self.result.reference[self.chains] = self.reference.s.theta[:, :count].T
        for ends, rung in zip(self.result.rungs, self.rungs, strict=True):
            ends[self.chains] = rung.stepper.s.theta[:, :count].T

    def state(self) -> list[np.ndarray]:
        ladder = self.ladder
        arrays = [ladder.word("taken"), ladder.path, *changing_arrays(ladder.increments)]
        for rung in self.rungs:
            arrays += [rung.last_path, *changing_arrays(rung.stepper), *changing_arrays(rung.bridge)]
        return arrays + changing_arrays(self.reference)


def run_ladder(setup: Setup, rmse: Rmse, control: Control) -> Endpoints:
    result = Endpoints(np.zeros(setup.starts.shape), np.zeros((len(rmse.step_sizes), *setup.starts.shape)))
    compiled(advance)
    result.seconds = run_blocks(
        setup.problem,
        len(setup.starts),
        lambda block: _Block(setup, rmse, result, block),
        [result.reference, result.rungs],
        control,
    )
    return result
