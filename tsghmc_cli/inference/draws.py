"""The draws at one step size, which can be lengthened, and what they show by themselves."""

import functools
import math

import numpy as np

from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.measures.gradients_at_draws import gradients_at
from tsghmc_cli.inference.measures.posterior import posterior_table
from tsghmc_cli.inference.measures.temperature import PrincipalAxes, Thermometer
from tsghmc_cli.inference.transitions.protocol import Transition
from tsghmc_cli.machine import usable_cores
from tsghmc_cli.models.model import Model

_BURN_IN = 10  # transitions
_DRAWS_AN_ESS = 8  # that are kept at the most, or fewer if they are large. A longer run is thinned
_LEAST_DRAWS_AN_ESS = 3
_USUAL_CELLS = 10_000_000
_CELLS_AT_ONCE = 2_000_000
_MOST_KEPT = 32_000  # draws of θ
_WATCHED = 8  # parameters, by their means and by their variances


class SamplingPhase:
    """`values` holds the reported quantities, by chain and draw. Of θ, it keeps sums, extremes and some draws."""

    def __init__(self, transition: Transition, model: Model, starts: np.ndarray) -> None:
        self.transition = transition
        self.model = model
        self.runner = runner = transition.runner
        chains, dim = starts.shape
        self.width = max(dim, len(model.reported_names))
        self.values = np.zeros((chains, 0, len(model.reported_names)))
        self.statistics: dict[str, np.ndarray] = {}  # of HMC, by chain and draw
        self.sums = np.zeros((3, chains, dim))  # of the powers 0 to 2 of θ less the preconditioner's centre
        self.extremes = np.array([[np.inf], [-np.inf]]).repeat(dim, axis=1)  # the least and the greatest of that
        self.some_theta = np.zeros((chains, 0, dim))
        self.transitions = 0  # of each chain
        self.stride = 1  # transitions between two draws
        self.divergences = 0
        self.first_step = runner.steps
        self.end = State(starts)
        self.is_stable = True
        self.was_held_back = False  # by the taming, since it was last lengthened
        if not transition.is_exact:  # at another step size it has another distribution
            self._run(_BURN_IN)
        self._lengthen(max(40, math.ceil(runner.ess / chains)) if self.is_stable else 1)

    @property
    def steps(self) -> int:
        """That each chain has taken."""
        return self.runner.steps - self.first_step

    def lengthen(self, factor: float) -> None:
        self.was_held_back = False
        ess = self.runner.ess
        most = np.clip(_USUAL_CELLS / self.width, _LEAST_DRAWS_AN_ESS * ess, _DRAWS_AN_ESS * max(ess, 2000))
        chains, count, _ = self.values.shape
        thinning = min(count, math.ceil(factor * count / max(most / chains, 100)))
        kept = slice((count - 1) % thinning, None, thinning)
        self.values = self.values[:, kept]
        self.statistics = {name: each[:, kept] for name, each in self.statistics.items()}
        self.stride *= thinning
        self._lengthen(math.ceil((factor - 1) * count / thinning))

    def _lengthen(self, more: int) -> None:
        chains, count, reported = self.values.shape
        values = np.empty((chains, count + more, reported))
        values[:, :count] = self.values
        self.values = values[:, :count]
        while count < values.shape[1] and (not count or (self.runner.steps_left > 0 and self.is_stable)):
            path = self._run(min(values.shape[1] - count, max(_BURN_IN, _CELLS_AT_ONCE // (chains * self.width))))
            moves = self.transition.preconditioner.moves(path.theta[:, 1:])
            self.sums += [np.sum(moves**power, axis=1) for power in range(3)]
            self.extremes = np.array(
                [
                    np.minimum(self.extremes[0], moves.min(axis=(0, 1))),
                    np.maximum(self.extremes[1], moves.max(axis=(0, 1))),
                ]
            )
            theta = self.transition.preconditioner.centre + moves
            values[:, count : count + moves.shape[1]] = self.model.in_users_units(theta)
            self._keep_some(theta)
            count += moves.shape[1]
            self.transitions += moves.shape[1] * self.stride
            self.divergences += round(np.sum(path.statistics.get("diverging", 0)) * path.iteration[-1])
            for name, each in path.recorded_statistics.items():
                self.statistics[name] = np.hstack([self.statistics.get(name, each[:, :0]), each[:, 1:]])
        self.values = values[:, :count]
        for outdated in ("reported_moments", "table", "reading"):
            vars(self).pop(outdated, None)

    def _keep_some(self, theta: np.ndarray) -> None:
        """Once there are too many, every second is dropped, and later ones are kept as sparsely."""
        chains, count, dim = theta.shape
        kept = self.some_theta.shape[1]
        spacing = max(1, round(self.transitions / (kept * self.stride))) if kept else 1
        self.some_theta = np.hstack([self.some_theta, theta[:, (count - 1) % spacing :: spacing]])
        while self.some_theta.shape[1] > max(_BURN_IN, min(_MOST_KEPT, _USUAL_CELLS / dim) / chains):
            self.some_theta = self.some_theta[:, ::2]

    def _run(self, records: int) -> Trajectory:
        path = self.transition.run(f"sampling at λ = {self.transition.step_size:.2g}", self.end, records, self.stride)
        self.end = path.end
        self.is_stable &= not self.transition.is_unstable(path)
        widened = self.transition.untamed_at(path.theta)
        self.was_held_back |= widened is not self.transition
        self.transition = widened
        self.latest = path.theta[:, 1:]  # in preconditioned coordinates
        return path

    @property
    def divergent_share(self) -> float:
        return self.divergences / (self.transitions * len(self.values))

    @property
    def chain_moments(self) -> np.ndarray:
        """Each chain's mean of θ less the preconditioner's centre, and of the square of that."""
        return self.sums[1:] / self.sums[0]

    @functools.cached_property
    def reported_moments(self) -> np.ndarray:
        """The same for the reported quantities, less one of their draws."""
        moves = (chain - self.values[0, 0] for chain in self.values)
        return np.stack([[each.mean(axis=0), np.mean(each**2, axis=0)] for each in moves], axis=1)

    @functools.cached_property
    def table(self) -> dict[str, np.ndarray]:
        return posterior_table(self.values, self.model.reported_names, self.runner.threads or usable_cores())

    def table_of_the_slowest(self) -> dict[str, np.ndarray]:
        """For a quick first look: the parameters on which the chains agree least."""
        if self.values.shape[2] <= 3 * _WATCHED:
            return self.table
        means, squares = self.reported_moments
        variances = squares - means**2
        disagreements = [means.var(axis=0) / variances.mean(axis=0), variances.std(axis=0) / variances.mean(axis=0)]
        slowest = np.unique(np.argsort(np.nan_to_num(disagreements))[:, -_WATCHED:])
        names = self.model.reported_names
        return posterior_table(self.values[..., slowest], [names[k] for k in slowest])

    @functools.cached_property
    def reading(self) -> Thermometer | None:
        """BAOAB's temperature along the preconditioner's axes at the latest draws, if their gradients are finite."""
        sample = gradients_at(
            self.latest, self.transition.preconditioner.apply(self.transition.stepped_target), 0.0, self.runner.rng
        )
        self.runner.gradients += sample.full_gradients
        if not np.isfinite(sample.gradients).all():
            return None
        return Thermometer.of(sample.draws, sample.gradients, PrincipalAxes(np.ones(self.latest.shape[2]), None, None))
