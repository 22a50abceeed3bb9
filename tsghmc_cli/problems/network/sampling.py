"""Chains of networks: started by Adam, and then moved by tamed Langevin dynamics on batches of rows."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.runner import DESCENT, ChainRunner
from tsghmc_cli.problems.network import dynamics
from tsghmc_cli.samplers import hparams_constants
from tsghmc_cli.samplers.components import Estimator, Integrator, Taming, built_in, of_module

_ADAM_RATE = 0.01
_BURN_IN = 0.3  # of a stage's steps
_BURN_IN_ROUNDS = 3
_KEPT = 240  # networks, over all chains
_EXCESS_HEAT = 0.25  # that the batches may add, as a share of the temperature
_MOST_CUT = 0.3  # of the step size, in one round
_FRICTION = 0.3
_CLIP = 2.0  # times the usual size of a batch's error
_BATCH = 128
_GROWTH = 0.4


@dataclass(frozen=True)
class Recipe:
    """What the benchmark of tamings varies."""

    step_size: float = 0.04  # at first. It falls if the batches heat the chains
    taming: str = "clip"
    cools: bool = True


@dataclass(frozen=True, eq=False)
class WeightDraws:
    theta: np.ndarray  # (chains, draws, dim)
    heat: float  # their mean ν², over what the temperature asks for
    step_size: float
    lost_chains: int


def batch_size(rows: int) -> int:
    """It grows with the table, since a longer one heats the chains more. Ten times the rows take 2.5 times as many."""
    return min(rows, 32 * round(_BATCH / 32 * max(1.0, rows / 1000) ** _GROWTH))


class NetworkChains:
    """They start on one target, and may go on to another that has more rows."""

    def __init__(
        self, target: Target, prior_scale: float, temperature: float, recipe: Recipe, runner: ChainRunner, steps: int
    ) -> None:
        self.prior_precision = prior_scale**-2
        self.temperature = temperature
        self.recipe = recipe
        self.step_size = recipe.step_size
        self.runner = runner
        adam = Sampler.named("adam", "none", "stochastic", dataclasses.replace(DESCENT, step_size=_ADAM_RATE))
        end = runner.simulate("Adam", target, adam, State(target.starts(runner.rng, runner.chains)), steps, 1).end
        self.trained = end.theta
        mean_squares = end.carried["memory"][:, target.dim :] / (1 - 0.999**steps)
        scales = (mean_squares * target.work.exact_rows * target.batch.rows + self.prior_precision) ** -0.5
        self.state = State(end.theta, end.iteration, {"memory": scales})

    def sample(self, stage: str, target: Target, steps: int) -> WeightDraws:
        burn_in = max(1, int(_BURN_IN * steps / _BURN_IN_ROUNDS))
        for _ in range(_BURN_IN_ROUNDS):
            before = self.state
            excess = self._heat(self._run(stage, target, burn_in, records=8)) - 1
            if self.recipe.cools and excess > _EXCESS_HEAT:  # the excess is about proportional to the step size
                self.step_size *= max(_EXCESS_HEAT / excess, _MOST_CUT)
                self.state = before  # a hot round can throw a narrow normal off its rows
        path = self._run(stage, target, steps - _BURN_IN_ROUNDS * burn_in, records=-(-_KEPT // self.runner.chains))
        return WeightDraws(path.theta[:, 1:], self._heat(path), self.step_size, int((path.diverged_at >= 0).sum()))

    def _run(self, stage: str, target: Target, steps: int, records: int) -> Trajectory:
        path = self.runner.simulate(stage, target, self._sampler(target), self.state, steps, records)
        self.state = path.end
        return path

    def _heat(self, path: Trajectory) -> float:
        """Of the middle chain, in the second half of a round."""
        assert path.velocity is not None
        late = path.velocity[:, (len(path.iteration) + 1) // 2 :]
        return float(np.nanmedian((late**2).mean(axis=(1, 2)))) / self.temperature

    def _sampler(self, target: Target) -> Sampler:
        usual_error = np.sqrt(target.dim * target.work.exact_rows / target.batch.rows)
        constants = {"prior_precision": self.prior_precision, "clip": float(_CLIP * usual_error)}
        hparams = dataclasses.replace(
            DESCENT,
            step_size=self.step_size,
            schedule="constant",
            gamma=_FRICTION,
            beta=1 / self.temperature,
            constants=hparams_constants.with_defaults({}),
            taming_level=target.dim / self.prior_precision,  # for the paper's taming: |θ|² under the prior
        )
        taming = built_in(Taming, self.recipe.taming, constants, {})
        return Sampler(
            of_module(Integrator, dynamics, constants), taming, of_module(Estimator, dynamics, constants), hparams
        )
