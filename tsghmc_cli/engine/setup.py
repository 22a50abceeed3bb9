"""Where chains stand, what all the blocks of a run share, and the making of each block's stepper."""

from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.noise import NoiseStream, Purpose, lane_seeds, make_stream
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.stepper import STREAMS, Stepper, under
from tsghmc_cli.engine.target import Target
from tsghmc_cli.samplers.chains import Chains

CARRIED = ("velocity", "gradient", "drift", "value", "memory")  # the fields of `Chains` that outlast a step

Tag = tuple[int, ...]  # sets draws apart from those of the same chains in another phase, or at another step size


@dataclass(frozen=True, eq=False)
class State:
    """Each array has a row for each chain. `State(points)` is a fresh start."""

    theta: np.ndarray
    iteration: int = 0  # steps taken in earlier phases. At 0, the integrator's `start` is called
    carried: dict[str, np.ndarray] = field(default_factory=dict)  # by name. One that is absent starts at 0

    def fill(self, s: Chains, chains: slice) -> None:
        """Give a block that holds these chains' θ the rest of their state."""
        s.iteration = self.iteration
        for name, values in self.carried.items():
            s.by_chain(name)[:] = values[chains]


class Setup:
    """A sampler on a target. `anchor` is the fixed point of an estimator that needs one."""

    def __init__(
        self,
        target: Target,
        sampler: Sampler,
        seed: int,
        anchor: np.ndarray | None = None,
        records_statistics: bool = False,
    ) -> None:
        assert (anchor is not None) == sampler.estimator.needs_anchor
        self.target = target
        self.sampler = sampler
        self.seed = seed
        self.anchor = anchor
        self.records_statistics = records_statistics
        self.anchor_gradient = None if anchor is None else target.gradients(anchor[None])[0]

    @property
    def calls_python(self) -> bool:
        takes_all_rows = self.sampler.integrator.needs_objective or self.sampler.estimator.moves_anchor
        target = self.target
        return target.calls_python(self.sampler.estimator.exact) or (takes_all_rows and target.calls_python(exact=True))

    def stepper(
        self, start: State, chains: slice, tag: Tag = (), own_path: bool = True, own_data: bool = True
    ) -> Stepper:
        """Without `own_path` the caller fills the Brownian increments, and without `own_data` the data draws."""
        s = self._chains(start, chains)
        integrator = self.sampler.integrator
        noisy = self.sampler.adds_noise
        extra_rows = max(1, integrator.extra_noise) * s.dim

        def stream(purpose: Purpose, per_step: int, draws: bool, normal: bool = True) -> NoiseStream:
            return self.stream((purpose, *tag), chains.start, s.lanes, per_step, draws, normal)

        stepper = Stepper(
            s=s,
            first_iteration=start.iteration,
            noise=stream(Purpose.PATH, s.dim, noisy and own_path),
            extra_noise=stream(Purpose.EXTRA, extra_rows, noisy and integrator.extra_noise > 0),
            normals=stream(Purpose.NORMALS, s.normal_rows, own_data),
            uniforms=stream(Purpose.UNIFORMS, s.uniform_rows, own_data, normal=False),
            uniform=stream(Purpose.ACCEPT, 1, integrator.needs_uniform, normal=False),
            **{kernel: integrator.address(kernel) for kernel in integrator.KERNELS},
        )
        s.noise = stepper.noise.buffer[: s.dim]
        s.extra_noise = stepper.extra_noise.buffer[:extra_rows]
        s.normals = stepper.normals.buffer[: s.normal_rows]
        s.uniforms = stepper.uniforms.buffer[: s.uniform_rows]
        return stepper

    def stream(
        self, purpose: Tag, first_chain: int, lanes: int, per_step: int, draws: bool, normal: bool
    ) -> NoiseStream:
        """Unless it `draws`, the stream holds zeros."""
        seeds = lane_seeds(self.seed, purpose, first_chain, lanes) if draws and per_step else None
        return make_stream(per_step, lanes, seeds, normal)

    def state_of(self, stepper: Stepper) -> dict[str, np.ndarray]:
        """All that changes as a stepper runs, as views that a checkpoint can read and fill."""
        s = stepper.s
        state = {name: getattr(s, name) for name in ("theta", *CARRIED, "statistics")}
        state |= {name: s.word(name) for name in ("iteration", "step_size", "drifts_found")}
        state |= self.target.state_of(s)
        for name in STREAMS:
            state |= under(name, getattr(stepper, name).saved_state())
        if self.sampler.estimator.has_anchor:
            state |= under("anchor", {"theta": s.anchor.theta} | self.target.state_of(s.anchor))
            state["anchor_gradient"] = s.anchor_gradient
        return state

    def raise_if_failed(self, stepper: Stepper) -> None:
        self.target.raise_if_failed(stepper.s)
        for name in stepper.s.held.keys() & {"anchor", "whole"}:
            self.target.raise_if_failed(stepper.s.held[name])
        self.sampler.raise_if_failed(stepper.s)

    def _chains(self, start: State, chains: slice) -> Chains:
        exact = self.sampler.estimator.exact
        s = Chains.holding(start.theta[chains])
        self.target.bind(s, exact)
        self.sampler.bind(s)
        start.fill(s, chains)
        if self.sampler.estimator.has_anchor:
            s.anchor = self.target.block(s.by_chain("theta"), exact)
            s.anchor_gradient = aligned(s.dim, s.lanes)
        if self.anchor is not None:
            s.anchor.theta.T[:] = self.anchor
            s.anchor_gradient.T[:] = self.anchor_gradient
        if self.sampler.estimator.moves_anchor:
            s.anchor_every = self.sampler.anchor_every(self.target)
            s.whole = self.target.block(s.by_chain("theta"), exact=True)
        return s
