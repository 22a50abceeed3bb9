"""Runs chains through one phase, keeps their state at chosen steps, and notes when each stops being finite."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import compiled, inline
from tsghmc_cli.compiled.packs import packs, spread, where
from tsghmc_cli.compiled.structs import Struct, aligned, array, integer, link
from tsghmc_cli.engine.checkpoint import Arrays
from tsghmc_cli.engine.driver import Control, Driver
from tsghmc_cli.engine.setup import CARRIED, Setup, State, Tag
from tsghmc_cli.engine.stepper import Stepper, take_step
from tsghmc_cli.samplers.schedules import step_sizes

_SCHEDULE_CHUNK = 1 << 14  # step sizes that are worked out at once


@dataclass(frozen=True, eq=False)
class Trajectory:
    iteration: np.ndarray  # (records): the steps of this phase before each record. The first record is the start
    theta: np.ndarray  # (chains, records, d)
    velocity: np.ndarray | None
    diverged_at: np.ndarray  # (chains): the first step after which θ is not finite, or −1
    statistics: dict[str, np.ndarray]  # (chains): the mean over the steps of each statistic of the integrator
    recorded_statistics: dict[str, np.ndarray]  # (chains, records), if the setup asks for them
    gradients_a_step: float  # how often a step asked for the drift, on average
    end: State  # where a next phase starts
    seconds: float


def simulate(setup: Setup, start: State, steps: int, records: int, control: Control) -> Trajectory:
    """One phase. It draws other noise than the phases before it, and a schedule runs its whole course within it."""
    iteration = record_iterations(steps, records)
    outputs = _empty_outputs(setup, start, len(iteration))
    compiled(advance)

    def make_block(chains: slice) -> _TrajectoryBlock:
        return _TrajectoryBlock(setup, start, iteration, outputs, chains)

    seconds = Driver(setup, len(start.theta), make_block, outputs, control).run()
    names = setup.sampler.integrator.step_statistics
    recorded = list(np.moveaxis(outputs["statistics"], 2, 0)) if setup.records_statistics else []
    carried = {name: outputs[f"end.{name}"] for name in CARRIED}
    return Trajectory(
        iteration=iteration,
        theta=outputs["theta"],
        velocity=outputs.get("velocity"),
        diverged_at=outputs["diverged_at"],
        statistics=dict(zip(names, outputs["statistic_sums"].T / steps, strict=True)),
        recorded_statistics=dict(zip(names, recorded, strict=False)),
        gradients_a_step=float(outputs["drifts_found"].mean()) / steps,
        end=State(outputs["theta"][:, -1], start.iteration + steps, carried),
        seconds=seconds,
    )


def record_iterations(iterations: int, records: int) -> np.ndarray:
    """0, and `records` evenly spaced iterations that end with the last."""
    records = min(records, iterations)
    counts = np.arange(records + 1)
    whole, rest = divmod(iterations, records)  # in two parts, since the plain product could overflow
    return counts * whole + counts * rest // records


def _empty_outputs(setup: Setup, start: State, records: int) -> Arrays:
    chains, dim = start.theta.shape
    integrator = setup.sampler.integrator
    outputs = {
        "theta": np.zeros((chains, records, dim)),
        "diverged_at": np.full(chains, -1),
        "statistic_sums": np.zeros((chains, len(integrator.step_statistics))),
        "drifts_found": np.zeros(chains),
        "end.velocity": np.zeros((chains, dim)),
        "end.gradient": np.zeros((chains, dim)),
        "end.drift": np.zeros((chains, dim)),
        "end.value": np.zeros(chains),
        "end.memory": np.zeros((chains, integrator.memory * dim)),
    }
    outputs["theta"][:, 0] = start.theta
    if integrator.velocity:
        outputs["velocity"] = np.zeros((chains, records, dim))
        outputs["velocity"][:, 0] = start.carried.get("velocity", 0.0)
    if setup.records_statistics:
        outputs["statistics"] = np.zeros((chains, records, len(integrator.step_statistics)))
    return outputs


class Recorder(Struct):
    """A stepper, with the places where its results go. Steps are counted from the start of the phase."""

    stepper = link(Stepper)
    until = integer()

    scheduled = integer()  # 0 at a constant step size
    step_sizes = array("scheduled")  # from step `schedule_start` on
    schedule_start = integer()

    record_at = array("records")
    recorded = integer(changes=True)
    chains = integer()
    velocities = integer()  # as many as chains, or 0 if the integrator has none
    theta = array("chains", "row_length")  # each chain's records, one after another
    velocity = array("velocities", "row_length")

    last_finite = array("lanes")
    statistic_rows = integer()
    statistic_sums = array("statistic_rows", "lanes")
    chains_with_statistics = integer()  # all, or 0 if they are not recorded
    statistics = array("chains_with_statistics", "statistics_length")


def advance(recorder: Recorder) -> None:
    stepper = recorder.stepper
    s = stepper.s
    taken = s.iteration - stepper.first_iteration
    while taken < recorder.until and not s.failed:
        if recorder.scheduled:
            s.step_size = recorder.step_sizes[taken - recorder.schedule_start]
        take_step(stepper)
        taken += 1
        _note_finite(recorder, taken)
        for k in packs(recorder.statistic_sums.size):
            recorder.statistic_sums[k] += s.statistics[k]
        if taken == recorder.record_at[recorder.recorded]:
            _record(recorder)


@inline
def _note_finite(recorder: Recorder, taken: int) -> None:
    s = recorder.stepper.s
    for c in packs(s.lanes):
        finite = spread(0.0) == 0.0
        for i in range(s.dim):
            finite = finite & (s.theta[i, c] * 0.0 == 0.0)  # infinity and NaN both give NaN
        recorder.last_finite[c] = where(finite, taken, recorder.last_finite[c])


@inline
def _record(recorder: Recorder) -> None:
    s = recorder.stepper.s
    offset = recorder.recorded * s.dim
    for chain in range(recorder.chains):
        for i in range(s.dim):
            recorder.theta[chain, offset + i] = s.theta[i, chain]
    for chain in range(recorder.velocities):
        for i in range(s.dim):
            recorder.velocity[chain, offset + i] = s.velocity[i, chain]
    for chain in range(recorder.chains_with_statistics):
        for k in range(recorder.statistic_rows):
            recorder.statistics[chain, recorder.recorded * recorder.statistic_rows + k] = s.statistics[k, chain]
    recorder.recorded += 1


def _phase_tag(start: State) -> Tag:
    """Three words, so that it differs from the two that tag a rung of the RMSE ladder."""
    return (0, *divmod(start.iteration, 2**32)) if start.iteration else ()


class _TrajectoryBlock:
    def __init__(self, setup: Setup, start: State, iteration: np.ndarray, outputs: Arrays, chains: slice) -> None:
        self.setup = setup
        self.outputs = outputs
        self.chains = chains
        self.total = int(iteration[-1])
        self.stepper = setup.stepper(start, chains, _phase_tag(start))
        s = self.stepper.s
        theta = outputs["theta"][chains].reshape(s.chains, -1)
        velocity = outputs["velocity"][chains].reshape(theta.shape) if "velocity" in outputs else theta[:0]
        self.recorder = Recorder(
            stepper=self.stepper,
            record_at=iteration.astype(float),
            recorded=1,
            theta=theta,
            velocity=velocity,
            statistics=outputs["statistics"][chains].reshape(s.chains, -1) if "statistics" in outputs else theta[:0],
            last_finite=aligned(s.lanes),
            statistic_sums=aligned(*s.statistics.shape),
        )

    @property
    def taken(self) -> int:
        return int(self.stepper.s.iteration - self.stepper.first_iteration)

    def advance(self, until: int) -> None:
        if self.setup.sampler.hparams.schedule != "constant":
            until = min(until, self._load_schedule())
        self.recorder.until = until
        compiled(advance)(self.recorder)
        self.setup.raise_if_failed(self.stepper)

    def _load_schedule(self) -> int:
        """Give the recorder the next step sizes. Returns the step at which they run out."""
        # Whole chunks, so that where a slice begins cannot change how NumPy rounds a cosine.
        first = self.taken // _SCHEDULE_CHUNK * _SCHEDULE_CHUNK
        last = min(first + _SCHEDULE_CHUNK, self.total)
        if not self.recorder.scheduled or self.recorder.schedule_start != first:
            self.recorder.step_sizes = step_sizes(self.setup.sampler.hparams, first, last, self.total)
            self.recorder.schedule_start = first
        return last

    def finish(self) -> None:
        s = self.stepper.s
        last_finite = self.recorder.last_finite[: s.chains]
        results = {f"end.{name}": s.by_chain(name) for name in CARRIED}
        results["diverged_at"] = np.where(last_finite < self.total, last_finite + 1, -1)
        results["statistic_sums"] = self.recorder.statistic_sums[:, : s.chains].T
        results["drifts_found"] = s.drifts_found
        for name, values in results.items():
            self.outputs[name][self.chains] = values

    def state(self) -> Arrays:
        return self.setup.state_of(self.stepper) | {
            "recorded": self.recorder.word("recorded"),
            "last_finite": self.recorder.last_finite,
            "statistic_sums": self.recorder.statistic_sums,
        }
