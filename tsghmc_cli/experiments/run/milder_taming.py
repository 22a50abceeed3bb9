"""Advice to raise tSGHMC's taming level. Taming may be all that keeps a run stable, so the advice is tried first."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.experiments import cost
from tsghmc_cli.experiments.job import Job

_GRADIENT_CHANGE = 0.005  # that the advised level makes at the draws, as a share of the gradient
_CHAINS = 16
_FREE_SECONDS = 0.3  # that any trial may take
_SHORTENINGS = (1, 4, 16)  # of the step
_WIDER = 1.25  # a trial whose mean square is this many times the run's has gone wrong
_RECORDS = 200


@dataclass(frozen=True, eq=False)
class MilderTaming:
    """Everything is in the coordinates in which the algorithm ran."""

    job: Job
    theta: np.ndarray  # the run's records, by chain
    first_draw: int

    def changes(self, step_size: float) -> list[str]:
        """The settings to try, at this step size or below. Failing a stable one, they only shorten the step."""
        job = self.job
        draws = self.theta[:, self.first_draw :]
        # Taming changes the gradient by about |θ|^(4r)/2L.
        logs = 4 * job.settings.hparams.r * np.log10(np.maximum(np.linalg.norm(draws, axis=-1), 1.0))
        needed = float(np.quantile(logs, 0.99)) - math.log10(2 * _GRADIENT_CHANGE)
        exponent = min(300, math.ceil(max(needed, 1 + math.log10(min(job.settings.hparams.level, 1e298)))))
        starts = {"": self.theta[:_CHAINS, 0]}
        if job.settings.init is not None:
            starts["init=null"] = job.target.starts(np.random.default_rng(0), _CHAINS)
        for shortening in _SHORTENINGS:
            for start, points in starts.items():
                if self._is_stable(10.0**exponent, _rounded(job, step_size / shortening), points):
                    level = f"hparams.taming_level=1e{exponent}"
                    return [level, *shorter_step(job, step_size / shortening), *filter(None, [start])]
        return shorter_step(job, min(step_size, job.settings.hparams.step_size / 4))

    def _is_stable(self, level: float, step_size: float, starts: np.ndarray) -> bool:
        """Whether a few chains, in the second half of a short run, stay no wider than the run's own were by then."""
        job = self.job
        hparams = dataclasses.replace(job.sampler.hparams, taming_level=level, step_size=step_size)
        seconds = max(_FREE_SECONDS, cost.trajectory_seconds(job) / 8)
        whole = job.settings.iterations * job.settings.hparams.step_size / step_size
        steps = math.ceil(min(whole, seconds / (len(starts) * cost.chain_step_seconds(job))))
        anchor = self.theta[:, -1].mean(axis=0) if job.sampler.estimator.needs_anchor else None
        setup = Setup(job.target, dataclasses.replace(job.sampler, hparams=hparams), job.settings.seed, anchor)
        trial = simulate(setup, State(starts), steps, min(steps, _RECORDS), Control(job.threads)).theta
        by_then = self.theta[:, : 1 + math.ceil(steps / whole * job.records)]
        centre = np.median(self.theta[:, self.first_draw :], axis=(0, 1))

        def late_mean_square(theta: np.ndarray) -> float:
            return float(np.mean((theta[:, theta.shape[1] // 2 :] - centre) ** 2))

        return late_mean_square(trial) <= _WIDER * max(late_mean_square(by_then), late_mean_square(self.theta))


def shorter_step(job: Job, wanted: float) -> list[str]:
    """With as many more steps as cover the same time. Nothing, if the step is the job's own."""
    settings = job.settings
    step_size = _rounded(job, wanted)
    if step_size == settings.hparams.step_size:
        return []
    iterations = math.ceil(settings.iterations * settings.hparams.step_size / step_size)
    if settings.horizon:
        return [f"λ={step_size:g}"]
    if settings.budget:
        return [f"λ={step_size:g}", f"budget={iterations * job.rows_a_step}"]
    return [f"λ={step_size:g}", f"iterations={iterations}"]


def _rounded(job: Job, step_size: float) -> float:
    """Down to one digit, unless it is the job's own."""
    if step_size == job.settings.hparams.step_size:
        return step_size
    power = 10.0 ** math.floor(math.log10(step_size))
    return math.floor(step_size / power) * power
