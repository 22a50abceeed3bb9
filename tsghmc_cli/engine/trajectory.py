"""Runs chains, keeps their state at chosen iterations, and notes when each stops being finite."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.algorithms.schedules import step_sizes
from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.compiled.packs import packs, spread, where
from tsghmc_cli.compiled.structs import Struct, aligned, array, integer, link
from tsghmc_cli.engine.stepper import Setup, Stepper, changing_arrays, take_step
from tsghmc_cli.engine.threads import Control, run_blocks

_SCHEDULE_CHUNK = 1 << 14


@dataclass
class Trajectory:
    iteration: np.ndarray  # (n)
    theta: np.ndarray  # (chains, n, d)
    velocity: np.ndarray | None
    memory: np.ndarray  # (chains, rows): the integrator's own state at the end
    diverged_at: np.ndarray  # (chains): the first iteration whose θ is not finite, or −1
    seconds: float = 0.0


class Recorder(Struct):
    stepper = link(Stepper)
    until = integer()
    scheduled = integer()
    step_sizes = array("scheduled")  # from iteration `schedule_start` on; empty at a constant step size
    schedule_start = integer()
    records = integer()
    record_at = array("records")
    recorded = integer(changes=True)
    chains = integer()
    row_length = integer()
    theta = array("chains", "row_length")
    velocities = integer()
    velocity = array("velocities", "row_length")
    lanes = integer()
    last_finite = array("lanes")


def advance(recorder: Recorder) -> None:
    stepper = recorder.stepper
    s = stepper.s
    while s.iteration < recorder.until and not s.failed:
        if recorder.scheduled:
            s.step_size = recorder.step_sizes[s.iteration - recorder.schedule_start]
        take_step(stepper)
        for c in packs(s.lanes):
            finite = spread(0.0) == 0.0
            for i in range(s.dim):
                finite = finite & (s.theta[i, c] * 0.0 == 0.0)
            recorder.last_finite[c] = where(finite, s.iteration, recorder.last_finite[c])
        if s.iteration == recorder.record_at[recorder.recorded]:
            offset = recorder.recorded * s.dim
            for chain in range(recorder.chains):
                for i in range(s.dim):
                    recorder.theta[chain, offset + i] = s.theta[i, chain]
            for chain in range(recorder.velocities):
                for i in range(s.dim):
                    recorder.velocity[chain, offset + i] = s.velocity[i, chain]
            recorder.recorded += 1


class _Block:
    def __init__(self, setup: Setup, result: Trajectory, record_at: np.ndarray, chains: slice) -> None:
        self.setup, self.result, self.chains, self.total = setup, result, chains, int(result.iteration[-1])
        self.stepper = setup.stepper(chains)
        theta = result.theta[chains].reshape(self.stepper.s.chains, -1)
        velocity = theta[:0] if result.velocity is None else result.velocity[chains].reshape(theta.shape)
        self.recorder = Recorder(stepper=self.stepper, record_at=record_at, recorded=1, theta=theta, velocity=velocity)
        self.recorder.last_finite = aligned(self.stepper.s.lanes)

    @property
    def taken(self) -> int:
        return int(self.stepper.s.iteration)

    def advance(self, until: int) -> None:
        hparams, recorder = self.setup.algorithm.hparams, self.recorder
        if hparams.schedule != "constant":
            # Whole chunks, so that where a slice begins cannot change how NumPy rounds a cosine.
            first = self.taken // _SCHEDULE_CHUNK * _SCHEDULE_CHUNK
            last = min(first + _SCHEDULE_CHUNK, self.total)
            if not recorder.scheduled or recorder.schedule_start != first:
                recorder.step_sizes, recorder.schedule_start = step_sizes(hparams, first, last, self.total), first
            until = min(until, last)
        recorder.until = until
        compiled(advance)(recorder)
        self.setup.raise_if_failed(self.stepper)

    def finish(self) -> None:
        s = self.stepper.s
        last_finite = self.recorder.last_finite[: s.chains]
        self.result.diverged_at[self.chains] = np.where(last_finite < self.total, last_finite + 1, -1)
        self.result.memory[self.chains] = s.memory[:, : s.chains].T

    def state(self) -> list[np.ndarray]:
        return [*changing_arrays(self.stepper), self.recorder.word("recorded"), self.recorder.last_finite]


def record_iterations(iterations: int, records: int) -> np.ndarray:
    """0, and `records` evenly spaced iterations that end with the last."""
    counts = np.arange(min(records, iterations) + 1)
    whole, rest = divmod(iterations, int(counts[-1]))
    return counts * whole + counts * rest // counts[-1]


def simulate(setup: Setup, iterations: int, records: int, control: Control) -> Trajectory:
    iteration, integrator = record_iterations(iterations, records), setup.algorithm.integrator
    chains, dim = setup.starts.shape
    shape = (chains, len(iteration), dim)
    velocity = np.zeros(shape) if integrator.velocity else None
    memory = np.zeros((chains, integrator.memory * dim))
    result = Trajectory(iteration, np.zeros(shape), velocity, memory, np.full(chains, -1))
    result.theta[:, 0] = setup.starts
    record_at = iteration.astype(float)
    outputs = [each for each in (result.theta, velocity, memory, result.diverged_at) if each is not None]
    compiled(advance)
    result.seconds = run_blocks(
        setup.problem, chains, lambda block: _Block(setup, result, record_at, block), outputs, control
    )
    return result
