"""Tamed HMC within each mode, and exact jumps between the modes.

Each mode k has a Gaussian, with a centre c, axes A and a weight w. A chain carries a label k, and samples
π(θ) p(k | θ), where p is the share of k in q, the mixture of those Gaussians. So θ alone follows π, whatever q is.
A transition draws the label afresh, and runs HMC in that mode's coordinates z. It then proposes the same z in a mode
that is drawn by weight, and accepts that jump by the ratio of π/q at its two ends.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.engine.own_axes import STEEPEST, TargetInOwnAxes, set_axes
from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.stepper import step_from_new_points
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.gaussians import GaussianMixture, Mode
from tsghmc_cli.inference.jumps import Jump
from tsghmc_cli.inference.mass_matrix import estimate_preconditioner
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.inference.transitions.hmc import ACCEPTANCE, INTEGRATION_TIME, hmc_sampler, standard_step_size
from tsghmc_cli.inference.transitions.protocol import Transition, taming_radius
from tsghmc_cli.samplers import tuned_hmc
from tsghmc_cli.samplers.metropolis import MEMORY

_WINDOWS = (12, 20, 30, 12)  # of the warm-up. The last only adapts the step sizes
_WALKERS = 96  # in the warm-up, over all the modes
_LEAST_WALKERS = 4  # of a mode
_MOST_LEAPFROG_STEPS = 256
_HOPELESS = math.exp(-100)  # the chance of acceptance at a divergence
_BURN_IN = 10  # transitions
_DRAWS_FOR_A_WEIGHT = 200


@dataclass(frozen=True, eq=False)
class Hopping:
    target: Target
    runner: ChainRunner
    mixture: GaussianMixture
    step_sizes: np.ndarray  # of each mode
    preconditioner: Preconditioner  # only for recording the draws

    name: ClassVar[str] = "tamed_hmc"
    estimator: ClassVar[str] = "exact"
    is_exact: ClassVar[bool] = True

    @classmethod
    def warmed_up(cls, target: Target, modes: list[Mode], runner: ChainRunner) -> tuple["Hopping", np.ndarray]:
        """And where its chains stand, in z. Each mode has walkers of its own, whose draws its Gaussian is fitted to."""
        mixture = GaussianMixture(modes)
        deviations = np.sqrt(np.einsum("k,kd->d", mixture.weights, np.sum(np.atleast_3d(mixture.axes) ** 2, axis=2)))
        recording = Preconditioner(mixture.centres[0], deviations, modes[0].preconditioner.unit)
        hopping = cls(target, runner, mixture, np.full(len(modes), standard_step_size(target.dim) / 2), recording)
        labels = np.arange(max(_WALKERS, runner.chains, _LEAST_WALKERS * len(modes))) % len(modes)
        theta = mixture.to_original(labels, 0.7 * runner.rng.standard_normal((len(labels), target.dim)))
        theta = np.where(np.isfinite(target.values(theta))[:, None], theta, mixture.centres[labels])
        for number, length in enumerate(_WINDOWS, start=1):
            runner.show(f"warming up in {len(modes)} modes")
            hopping, draws, met_a_wall = hopping._adapted(theta, labels, length)
            theta = draws[-1]
            if number < len(_WINDOWS):
                hopping = hopping._refitted(draws[length // 4 :], labels, met_a_wall)
        start = State(recording.from_original(theta[: runner.chains]))  # each mode's in turn, so that R-hat can tell
        return hopping, hopping.run("warming up", start, _BURN_IN).end.theta

    @property
    def stepped_target(self) -> Target:
        return self.target

    @property
    def jump(self) -> Jump | None:
        return None

    @property
    def step_size(self) -> float:
        return float(np.exp(self.mixture.weights @ np.log(self.step_sizes)))

    @property
    def leapfrog_steps(self) -> float:
        return min(INTEGRATION_TIME / self.step_size, _MOST_LEAPFROG_STEPS)

    def run(self, stage: str, start: State, records: int, stride: int = 1) -> Trajectory:
        chains = _LabelledChains(self, self.preconditioner.to_original(start.theta))
        transitions = max(1, min(records * stride, self.runner.steps_left // math.ceil(self.leapfrog_steps)))
        stride = min(stride, transitions)
        draws, recorded = [chains.theta], []
        totals = dict.fromkeys(tuned_hmc.step_statistics, 0.0)
        for number in range(1, transitions // stride * stride + 1):
            chains.draw_labels()
            statistics = chains.move_within_modes()
            chains.jump()
            totals = {name: total + statistics[name] for name, total in totals.items()}
            if number % stride == 0:
                draws.append(chains.theta)
                recorded.append(statistics | {"lp": -chains.energies, "mode": chains.labels})
                self.runner.show(stage)
        z = self.preconditioner.from_original(np.stack(draws, axis=1))
        iteration = stride * np.arange(len(draws))
        return Trajectory(
            iteration=iteration,
            theta=z,
            velocity=None,
            diverged_at=np.full(len(z), -1),
            statistics={name: np.asarray(total / iteration[-1]) for name, total in totals.items()},
            recorded_statistics={
                name: np.column_stack([each[name] for each in (recorded[0], *recorded)]) for name in recorded[0]
            },
            gradients_a_step=self.leapfrog_steps,
            end=State(z[:, -1]),
            seconds=0.0,
        )

    def is_unstable(self, path: Trajectory) -> bool:
        return False

    def for_first_draws(self) -> Transition:
        return self

    def untamed_at(self, z: np.ndarray) -> Transition:
        return self

    def with_shorter_step(self) -> Transition:
        return dataclasses.replace(self, step_sizes=self.step_sizes / 2)

    def describe(self) -> str:
        return f"tamed HMC within {len(self.step_sizes)} modes and jumps between them, each with a Metropolis test"

    def _adapted(self, theta: np.ndarray, labels: np.ndarray, length: int) -> tuple["Hopping", np.ndarray, np.ndarray]:
        """With new step sizes. Also the draws by transition and walker, and whether each mode's have met a wall."""
        chains = _LabelledChains(self, theta)
        chains.labels = labels
        walkers = np.bincount(labels)
        draws = []
        met_a_wall = np.zeros(len(walkers), bool)
        for number in range(length):
            statistics = chains.move_within_modes()
            is_outside = statistics["outside"] > 0  # which a shorter step would not cure
            met_a_wall |= np.bincount(labels, is_outside) > 0
            excess = np.bincount(labels, np.where(is_outside, 0.0, statistics["acceptance_rate"] - ACCEPTANCE))
            chains.step_sizes = np.minimum(
                chains.step_sizes * np.exp(3 / math.sqrt(1 + number) * excess / walkers), 1.5
            )
            draws.append(chains.theta)
        return dataclasses.replace(self, step_sizes=chains.step_sizes), np.array(draws), met_a_wall

    def _refitted(self, draws: np.ndarray, labels: np.ndarray, met_a_wall: np.ndarray) -> "Hopping":
        modes = [
            self._fitted_to(mode, draws[:, labels == label].reshape(-1, self.target.dim), not met_a_wall[label])
            for label, mode in enumerate(self.mixture.modes)
        ]
        return dataclasses.replace(self, mixture=self._weighed(self._weighed(GaussianMixture(modes))))

    def _fitted_to(self, mode: Mode, points: np.ndarray, uses_gradients: bool) -> Mode:
        """In the mode's own coordinates, so that few draws change it little."""
        old = mode.preconditioner
        self.runner.gradients += len(points)
        gradients = old.gradients(self.target.gradients(points))
        z = old.from_original(points)
        is_usual = np.sum(gradients**2, axis=1) < STEEPEST**2 * (np.sum(z**2, axis=1) + len(z.T))  # as in the kernel
        uses_gradients &= bool(is_usual.mean() > 0.9)
        if uses_gradients:
            z, gradients = z[is_usual], gradients[is_usual]
        fit = estimate_preconditioner(z, gradients if uses_gradients else None, 1.0, self.runner.rng, least_stretch=1.1)
        if fit is None:
            return mode
        axes = mode.axes @ fit.moves(np.eye(len(z.T))).T if len(z.T) <= MOST_DENSE else mode.axes * fit.axes
        return Mode.of_mass(Preconditioner(old.to_original(fit.centre), axes, old.unit), mode.log_mass)

    def _weighed(self, mixture: GaussianMixture) -> GaussianMixture:
        """By importance sampling. The weights only make the jumps efficient: the draws decide each mode's mass."""
        count = len(mixture.modes)
        z = self.runner.rng.standard_normal((max(32, _DRAWS_FOR_A_WEIGHT // max(1, count // 16)), self.target.dim))
        points = mixture.to_original(np.arange(count).repeat(len(z)), np.tile(z, (count, 1)))
        log_ratios = _log_ratios(self, mixture, points)[0].reshape(count, len(z))
        gains = np.logaddexp.reduce(log_ratios, axis=1) - math.log(len(z))
        gains = np.where(np.isfinite(gains), gains, 0.0)
        return GaussianMixture(
            [Mode(mode.preconditioner, mode.energy - gain) for mode, gain in zip(mixture.modes, gains, strict=True)]
        )


def _log_ratios(hopping: Hopping, mixture: GaussianMixture, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log π/q at each point, and βu there."""
    energies = hopping.target.values(points) / hopping.preconditioner.unit
    energies = np.where(np.isfinite(energies), energies, np.inf)
    return -energies - np.logaddexp.reduce(mixture.log_terms(points), axis=1), energies


class _LabelledChains:
    """The engine takes each step of HMC. Between two steps, each chain is given the axes of its mode."""

    def __init__(self, hopping: Hopping, theta: np.ndarray) -> None:
        self.hopping = hopping
        self.mixture = mixture = hopping.mixture
        self.runner = runner = hopping.runner
        self.theta = theta
        self.rows = np.arange(len(theta))
        self.labels = mixture.likeliest(theta)
        self.step_sizes = hopping.step_sizes
        self.energies = _log_ratios(hopping, mixture, theta)[1]
        self.log_terms = mixture.log_terms(theta)
        target = TargetInOwnAxes.around(hopping.target, float(hopping.preconditioner.unit), mixture.axes.ndim == 2)
        sampler = hmc_sampler(1.0, hopping.leapfrog_steps, 8 * taming_radius(target.dim))
        self.setup = Setup(target, sampler, int(runner.rng.integers(2**62)))
        self.stepper = self.setup.stepper(State(np.zeros_like(theta)), slice(0, len(theta)))
        runner.runs += 1
        runner.last_hparams = dataclasses.replace(sampler.hparams, step_size=hopping.step_size)

    def draw_labels(self) -> None:
        self.labels = np.argmax(self.log_terms + self.runner.rng.gumbel(size=self.log_terms.shape), axis=1)

    def move_within_modes(self) -> dict[str, np.ndarray]:
        """HMC keeps π as it is. A second test, on p(k | θ) alone, makes it keep the product."""
        s, mixture, labels = self.stepper.s, self.mixture, self.labels
        set_axes(s, mixture.centres[labels], mixture.axes[labels])
        s.by_chain("theta")[:] = mixture.from_original(labels, self.theta)
        s.memory[MEMORY * s.dim, : s.chains] = np.log(self.step_sizes[labels])
        compiled(step_from_new_points)(self.stepper)
        self.setup.raise_if_failed(self.stepper)
        statistics = dict(zip(tuned_hmc.step_statistics, s.statistics[:, : s.chains].copy(), strict=True))
        is_hopeless = (statistics["acceptance_rate"] < _HOPELESS) & (statistics["outside"] == 0)
        statistics["diverging"] = is_hopeless.astype(float)  # the force is bounded, so a chain never speeds away
        self.runner.steps += int(statistics["n_steps"][0]) + 1
        self.runner.gradients += statistics["n_steps"].sum() + 2 * s.chains

        moved = mixture.to_original(labels, s.by_chain("theta"))
        log_terms = mixture.log_terms(moved)
        log_ratios = self._log_share(log_terms) - self._log_share(self.log_terms)
        self._accept(np.where(statistics["accepted"] > 0, log_ratios, -np.inf), moved, -statistics["lp"], log_terms)
        return statistics

    def jump(self) -> None:
        mixture = self.mixture
        labels = mixture.draw_labels(self.runner.rng, len(self.rows))
        moved = mixture.to_original(labels, mixture.from_original(self.labels, self.theta))
        there, energies = _log_ratios(self.hopping, mixture, moved)
        here = -self.energies - np.logaddexp.reduce(self.log_terms, axis=1)
        is_accepted = self._accept(there - here, moved, energies, mixture.log_terms(moved))
        self.labels = np.where(is_accepted, labels, self.labels)

    def _log_share(self, log_terms: np.ndarray) -> np.ndarray:
        return log_terms[self.rows, self.labels] - np.logaddexp.reduce(log_terms, axis=1)

    def _accept(
        self, log_ratios: np.ndarray, theta: np.ndarray, energies: np.ndarray, log_terms: np.ndarray
    ) -> np.ndarray:
        is_accepted = np.log(self.runner.rng.random(len(theta))) < log_ratios
        self.theta = np.where(is_accepted[:, None], theta, self.theta)
        self.energies = np.where(is_accepted, energies, self.energies)
        self.log_terms = np.where(is_accepted[:, None], log_terms, self.log_terms)
        return is_accepted
