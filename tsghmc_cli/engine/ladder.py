"""Runs each chain at several step sizes along one Brownian path, which is never stored.

The path W advances in steps of the reference step size, and is measured in those units. Each coarser rung keeps W
at its last step. When its next step ends inside a reference step, a Brownian bridge gives W there. A rung draws from
streams named after its step size, so its result does not depend on which other rungs run beside it.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import compiled, inline
from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.structs import Struct, aligned, array, integer, link, real
from tsghmc_cli.engine.checkpoint import Arrays
from tsghmc_cli.engine.driver import Control, Driver
from tsghmc_cli.engine.noise import NoiseStream, Purpose, draws
from tsghmc_cli.engine.setup import Setup, State, Tag
from tsghmc_cli.engine.stepper import Stepper, take_step, under
from tsghmc_cli.settings import Rmse, steps_within

_SLACK = 1e-9  # of a reference step: a rung's step that ends this close to one ends with it


@dataclass(frozen=True, eq=False)
class Endpoints:
    reference: np.ndarray  # (chains, d)
    rungs: np.ndarray  # (step sizes, chains, d)
    seconds: float


def run_ladder(setup: Setup, starts: np.ndarray, rmse: Rmse, control: Control) -> Endpoints:
    outputs = {"reference": np.zeros(starts.shape), "rungs": np.zeros((len(rmse.step_sizes), *starts.shape))}
    compiled(advance)

    def make_block(chains: slice) -> _LadderBlock:
        return _LadderBlock(setup, State(starts), rmse, outputs, chains)

    seconds = Driver(setup, len(starts), make_block, outputs, control).run()
    return Endpoints(outputs["reference"], outputs["rungs"], seconds)


class Rung(Struct):
    """The chains at one of the coarser step sizes."""

    stepper = link(Stepper)
    bridge = link(NoiseStream)
    ratio = real()  # λ / λ_ref
    steps = integer()
    last_path = array("size")
    following = link("Rung")


class Ladder(Struct):
    reference = link(Stepper)
    reference_steps = integer()
    increments = link(NoiseStream)
    noisy = integer()
    shared_data = integer()
    size = integer()
    path = array("size")
    first = link(Rung)
    rungs = integer()
    taken = integer(changes=True)  # reference steps that the path has advanced
    until = integer()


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
        if due <= ladder.taken + _SLACK:
            due = _step_due_rungs(ladder, increment)


@inline
def _step_due_rungs(ladder: Ladder, increment: np.ndarray) -> float:
    """Step each rung whose step has ended by now. Returns the time at which the next one ends."""
    rung = ladder.first
    due = math.inf
    for _ in range(ladder.rungs):
        if _end_of_step(rung) <= ladder.taken + _SLACK and rung.stepper.s.iteration < rung.steps:
            if ladder.noisy:
                _fill_noise_from_path(ladder, rung, increment)
            if ladder.shared_data:
                _copy_data_draws(ladder.reference, rung.stepper)
            take_step(rung.stepper)
        due = min(due, _end_of_step(rung))
        rung = rung.following
    return due


@inline
def _end_of_step(rung: Rung) -> float:
    return (rung.stepper.s.iteration + 1) * rung.ratio


@inline
def _fill_noise_from_path(ladder: Ladder, rung: Rung, increment: np.ndarray) -> None:
    """ξ is the path's increment over the rung's step, which ended `overshoot` before the path's present time."""
    overshoot = ladder.taken - _end_of_step(rung)
    if overshoot <= _SLACK:
        overshoot = 0.0
    bridge = draws(rung.bridge, rung.stepper.s.iteration)
    noise = rung.stepper.noise.buffer
    deviation = math.sqrt(overshoot * (1 - overshoot))
    scale = 1 / math.sqrt(rung.ratio)
    for k in packs(ladder.size):
        here = ladder.path[k] - overshoot * increment[k] + deviation * bridge[k]
        noise[k] = (here - rung.last_path[k]) * scale
        rung.last_path[k] = here


@inline
def _copy_data_draws(reference: Stepper, stepper: Stepper) -> None:
    for k in packs(stepper.normals.buffer.size):
        stepper.normals.buffer[k] = reference.s.normals[k]
    for k in packs(stepper.uniforms.buffer.size):
        stepper.uniforms.buffer[k] = reference.s.uniforms[k]


def _tag(step_size: float) -> Tag:
    """The two halves of the step size's bits."""
    return divmod(int(np.float64(step_size).view(np.uint64)), 2**32)


class _LadderBlock:
    def __init__(self, setup: Setup, start: State, rmse: Rmse, outputs: Arrays, chains: slice) -> None:
        self.setup = setup
        self.start = start
        self.rmse = rmse
        self.outputs = outputs
        self.chains = chains
        self.reference = self._stepper(rmse.reference_step, own_data=True)
        self.rungs = [self._rung(step_size) for step_size in rmse.step_sizes]
        for rung, following in itertools.pairwise(self.rungs):
            rung.following = following
        self.ladder = Ladder(
            reference=self.reference,
            reference_steps=steps_within(rmse.horizon, rmse.reference_step),
            increments=self._normals(Purpose.PATH, rmse.reference_step, setup.sampler.adds_noise),
            noisy=setup.sampler.adds_noise,
            shared_data=rmse.shared_data,
            path=aligned(self.reference.s.theta.size),
            first=self.rungs[0],
            rungs=len(self.rungs),
        )
        # A rung's last step may end within the reference step after the reference's last.
        self.total = self.ladder.reference_steps + 1

    def _stepper(self, step_size: float, own_data: bool) -> Stepper:
        stepper = self.setup.stepper(self.start, self.chains, _tag(step_size), own_path=False, own_data=own_data)
        stepper.s.step_size = step_size
        return stepper

    def _normals(self, purpose: Purpose, step_size: float, draws: bool) -> NoiseStream:
        s = self.reference.s
        return self.setup.stream((purpose, *_tag(step_size)), self.chains.start, s.lanes, s.dim, draws, normal=True)

    def _rung(self, step_size: float) -> Rung:
        ratio = step_size / self.rmse.reference_step
        is_whole = math.isclose(ratio, round(ratio), rel_tol=1e-14)
        return Rung(
            stepper=self._stepper(step_size, own_data=not self.rmse.shared_data),
            bridge=self._normals(Purpose.BRIDGE, step_size, self.setup.sampler.adds_noise and not is_whole),
            ratio=round(ratio) if is_whole else ratio,
            steps=steps_within(self.rmse.horizon, step_size),
            last_path=aligned(self.reference.s.theta.size),
        )

    @property
    def taken(self) -> int:
        return int(self.ladder.taken)

    def advance(self, until: int) -> None:
        self.ladder.until = until
        compiled(advance)(self.ladder)
        self.setup.raise_if_failed(self.reference)
        for rung in self.rungs:
            self.setup.raise_if_failed(rung.stepper)

    def finish(self) -> None:
        self.outputs["reference"][self.chains] = self.reference.s.by_chain("theta")
        for ends, rung in zip(self.outputs["rungs"], self.rungs, strict=True):
            ends[self.chains] = rung.stepper.s.by_chain("theta")

    def state(self) -> Arrays:
        state = {"taken": self.ladder.word("taken"), "path": self.ladder.path}
        state |= under("increments", self.ladder.increments.saved_state())
        state |= under("reference", self.setup.state_of(self.reference))
        for number, rung in enumerate(self.rungs):
            own = {"last_path": rung.last_path} | under("bridge", rung.bridge.saved_state())
            state |= under(f"rung{number}", own | self.setup.state_of(rung.stepper))
        return state
