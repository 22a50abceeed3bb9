"""Runs each chain at several step sizes along one Brownian path, which is never stored.

The path W advances in steps of the reference step size, and is measured in those units. Each coarser rung keeps W
at its last step. When its next step ends inside a reference step, a Brownian bridge gives W there. A rung draws from
streams named after its step size, so its result does not depend on which other rungs run beside it.

An integrator of strong order 2 needs the path's area too: over a step of length h, ∫(W − W₀) dt = h^1.5 (ξ/2 + η/√12),
where η is standard normal and independent of ξ. Such an integrator says which blend of its extra normals is η.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import compiled, inline
from tsghmc_cli.compiled.packs import packs, spread
from tsghmc_cli.compiled.structs import Struct, aligned, array, integer, link, real, repoint, starting_at
from tsghmc_cli.engine.checkpoint import Arrays
from tsghmc_cli.engine.driver import Control, Driver
from tsghmc_cli.engine.noise import NoiseStream, Purpose, draws, make_stream
from tsghmc_cli.engine.setup import Setup, State, Tag
from tsghmc_cli.engine.stepper import Stepper, take_step, under
from tsghmc_cli.settings import Rmse, steps_within

_ROOT_12 = math.sqrt(12)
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
    last_integral = array("area_size")
    extra = link(NoiseStream)  # the integrator's extra normals, and then those of the area's bridge
    following = link("Rung")


class Ladder(Struct):
    reference = link(Stepper)
    reference_steps = integer()
    increments = link(NoiseStream)
    noisy = integer()
    shared_data = integer()
    size = integer()
    path = array("size")
    area_size = integer()  # 0 unless the integrator needs the area
    integral = array("area_size")  # of the path over time
    eta = array("area_size")  # of the latest reference step
    area_terms = integer()
    area_weights = array("area_terms")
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
        elif ladder.area_size:  # the path goes on for one step after the reference has ended
            repoint(reference.s, "extra_noise", draws(reference.extra_noise, ladder.taken))
        if ladder.area_size:
            _integrate_path(ladder, increment)
        ladder.taken += 1
        if due <= ladder.taken + _SLACK:
            due = _step_due_rungs(ladder, increment)


@inline
def _integrate_path(ladder: Ladder, increment: np.ndarray) -> None:
    """Over the latest reference step, whose own extra normals decide its area."""
    extra = ladder.reference.s.extra_noise
    for k in packs(ladder.size):
        ladder.eta[k] = spread(0.0)
    for term in range(ladder.area_terms):
        normals = starting_at(extra, term * ladder.reference.s.dim)
        for k in packs(ladder.size):
            ladder.eta[k] += ladder.area_weights[term] * normals[k]
    for k in packs(ladder.size):
        ladder.integral[k] += ladder.path[k] - 0.5 * increment[k] + ladder.eta[k] / _ROOT_12


@inline
def _step_due_rungs(ladder: Ladder, increment: np.ndarray) -> float:
    """Step each rung whose step has ended by now. Returns the time at which the next one ends."""
    rung = ladder.first
    due = math.inf
    for _ in range(ladder.rungs):
        if _end_of_step(rung) <= ladder.taken + _SLACK and rung.stepper.s.iteration < rung.steps:
            if ladder.area_size:
                _fill_noise_and_area_from_path(ladder, rung, increment)
            elif ladder.noisy:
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
def _overshoot(ladder: Ladder, rung: Rung) -> float:
    overshoot = ladder.taken - _end_of_step(rung)
    return overshoot if overshoot > _SLACK else 0.0


@inline
def _fill_noise_from_path(ladder: Ladder, rung: Rung, increment: np.ndarray) -> None:
    """ξ is the path's increment over the rung's step, which ended `overshoot` before the path's present time."""
    overshoot = _overshoot(ladder, rung)
    bridge = draws(rung.bridge, rung.stepper.s.iteration)
    noise = rung.stepper.noise.buffer
    deviation = math.sqrt(overshoot * (1 - overshoot))
    scale = 1 / math.sqrt(rung.ratio)
    for k in packs(ladder.size):
        here = ladder.path[k] - overshoot * increment[k] + deviation * bridge[k]
        noise[k] = (here - rung.last_path[k]) * scale
        rung.last_path[k] = here


@inline
def _fill_noise_and_area_from_path(ladder: Ladder, rung: Rung, increment: np.ndarray) -> None:
    """The path and its integral at the rung's time are drawn together, given the reference step's ξ and η."""
    s = rung.stepper.s
    back = _overshoot(ladder, rung)
    both = back * (1 - back)
    rest = 1 - 3 * both
    # The Cholesky factor of their conditional covariance.
    path_deviation = math.sqrt(both * rest)
    shared = both * math.sqrt(both / rest) * (2 * back - 1) / 2
    own = both * math.sqrt(both / (12 * rest))

    bridge = draws(rung.bridge, s.iteration)
    normals = draws(rung.extra, s.iteration)
    second_bridge = starting_at(normals, s.extra_rows)
    noise = rung.stepper.noise.buffer
    extra = rung.stepper.extra_noise.buffer
    for k in packs(extra.size):
        extra[k] = normals[k]
    for k in packs(ladder.size):
        bulge = ladder.eta[k] / _ROOT_12  # the area between the reference step's path and its chord
        here = ladder.path[k] - back * increment[k] + 6 * both * bulge + path_deviation * bridge[k]
        overshot = back * ladder.path[k] - back * back * (0.5 * increment[k] - (3 - 2 * back) * bulge)
        integral = ladder.integral[k] - overshot + shared * bridge[k] + own * second_bridge[k]
        noise[k] = (here - rung.last_path[k]) / math.sqrt(rung.ratio)
        area = (integral - rung.last_integral[k] - rung.ratio * rung.last_path[k]) / rung.ratio**1.5
        second_bridge[k] = _ROOT_12 * (area - 0.5 * noise[k])  # it is spent, and now holds η
        rung.last_path[k] = here
        rung.last_integral[k] = integral
    _set_blend(ladder, s.dim, extra, second_bridge)


@inline
def _set_blend(ladder: Ladder, dim: int, extra: np.ndarray, eta: np.ndarray) -> None:
    """Make the blend of the extra normals equal η, which is overwritten. They stay independent and standard normal."""
    for term in range(ladder.area_terms):
        normals = starting_at(extra, term * dim)
        for k in packs(ladder.size):
            eta[k] -= ladder.area_weights[term] * normals[k]
    for term in range(ladder.area_terms):
        normals = starting_at(extra, term * dim)
        for k in packs(ladder.size):
            normals[k] += ladder.area_weights[term] * eta[k]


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
        self.area_weights = np.array(setup.sampler.integrator.area if setup.sampler.adds_noise else (), float)
        self.reference = self._stepper(rmse.reference_step, own_data=True)
        self.area_size = self.reference.s.theta.size if len(self.area_weights) else 0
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
            integral=aligned(self.area_size),
            eta=aligned(self.area_size),
            area_weights=self.area_weights,
            first=self.rungs[0],
            rungs=len(self.rungs),
        )
        # A rung's last step may end within the reference step after the reference's last.
        self.total = self.ladder.reference_steps + 1

    def _stepper(self, step_size: float, own_data: bool) -> Stepper:
        stepper = self.setup.stepper(self.start, self.chains, _tag(step_size), own_path=False, own_data=own_data)
        s = stepper.s
        s.step_size = step_size
        if self.setup.sampler.integrator.staggered:  # so that every step size starts from the same true velocity
            sampler = self.setup.sampler
            sampler = dataclasses.replace(sampler, hparams=dataclasses.replace(sampler.hparams, step_size=step_size))
            theta = s.by_chain("theta")
            s.by_chain("velocity")[:] = step_size / 2 * sampler.tamed(theta, self.setup.target.gradients(theta))
        return stepper

    def _normals(self, purpose: Purpose, step_size: float, draws: bool) -> NoiseStream:
        s = self.reference.s
        return self.setup.stream((purpose, *_tag(step_size)), self.chains.start, s.lanes, s.dim, draws, normal=True)

    def _rung(self, step_size: float) -> Rung:
        ratio = step_size / self.rmse.reference_step
        is_whole = math.isclose(ratio, round(ratio), rel_tol=1e-14)
        stepper = self._stepper(step_size, own_data=not self.rmse.shared_data)
        s = stepper.s
        extra = self.setup.stream(
            (Purpose.EXTRA, *_tag(step_size)),
            self.chains.start,
            s.lanes,
            s.extra_rows + s.dim,
            self.area_size > 0,
            True,
        )
        if self.area_size:  # the ladder fills the extra normals
            stepper.extra_noise = make_stream(s.extra_rows, s.lanes, seeds=None)
            s.extra_noise = stepper.extra_noise.buffer
        return Rung(
            stepper=stepper,
            extra=extra,
            last_integral=aligned(self.area_size),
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
            if self.area_size:
                own |= {"last_integral": rung.last_integral} | under("extra", rung.extra.saved_state())
            state |= under(f"rung{number}", own | self.setup.state_of(rung.stepper))
        return state | ({"integral": self.ladder.integral} if self.area_size else {})
