"""Runs tSGHMC for the solvers, and keeps count of the steps."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tsghmc_cli.algorithms import Algorithm, piece
from tsghmc_cli.engine.stepper import Setup
from tsghmc_cli.engine.threads import Control
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.messages import Progress, number
from tsghmc_cli.problems import Problem
from tsghmc_cli.problems.support.rescaled import Rescaled
from tsghmc_cli.settings.schema import Hparams
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.job import Job

VOUCHED_GAP = 1e-3
_AIM = 2e-4  # of the optimum's own size, which is stricter than the gap where the optimum is small
DESCENT = Hparams(0.1, gamma=1, beta=np.inf, r=0.5, m=0, taming_level=1e4, update="semi_implicit", schedule="cosine")


class Tuner:
    def __init__(self, job: Job, progress: Progress) -> None:
        self.job, self.progress, self.chains = job, progress, job.settings.chains
        self.rng = np.random.default_rng(job.settings.seed)
        self.steps, self.runs, self.seconds, self.hparams = 0, 0, 0.0, DESCENT

    @property
    def steps_left(self) -> int:
        return self.job.settings.iterations - self.steps

    def run(
        self,
        problem: Problem,
        hparams: Hparams,
        starts: np.ndarray,
        steps: int,
        records: int,
        gradient: str = "stochastic",
    ) -> np.ndarray:
        """The recorded states. Control variates are taken at 0."""
        steps, self.runs, self.hparams = max(1, min(steps, self.steps_left)), self.runs + 1, hparams
        algorithm = Algorithm(piece("integrator", "kinetic_euler"), piece("taming", "tsghmc"), gradient, hparams)
        anchor = np.zeros(problem.dim) if gradient == "control_variate" else None
        setup = Setup(problem, algorithm, int(self.rng.integers(2**62)), starts, anchor)
        control = Control(self.job.threads, lambda share: self.progress.update(f"tSGHMC, round {self.runs}", share))
        path = simulate(setup, steps, records, control)
        self.steps, self.seconds = self.steps + steps, self.seconds + path.seconds
        return path.theta

    def descend(self, frame: Rescaled, step_size: float, steps: int, gradient: str = "stochastic") -> np.ndarray:
        """From the frame's centre. Returns each chain's late average, then each chain's end."""
        hparams = dataclasses.replace(DESCENT, step_size=step_size)
        starts = 0.01 * step_size * self.rng.standard_normal((self.chains, frame.dim))  # so that no two are the same
        z = self.run(frame, hparams, starts, steps, 100, gradient)
        return frame.original(np.concatenate([z[:, z.shape[1] // 2 :].mean(axis=1), z[:, -1]]))

    def rounds(self, excess: Callable[[], float], size: float) -> Iterator[int]:
        """Each round's steps, until the excess over the optimum is negligible or the steps are spent."""
        count = 0
        while self.steps_left > 0 and (count == 0 or excess() > _AIM * size):
            yield int(300 * 1.3**count)
            count += 1

    def summary(self) -> dict[str, Any]:
        used = {"hparams": dataclasses.asdict(self.hparams), "iterations": self.steps, "rounds": self.runs}
        return used | {"seconds": {"simulate": self.seconds}}


def judge(answer: Answer, exact: float, bound: float, ours: float, scale: float, method: str) -> None:
    """Record the gaps of the exact answer and of tSGHMC's own, as (objective − bound)/max(|bound|, scale)."""
    gap, own = (max(0.0, (value - bound) / max(abs(bound), scale)) for value in (exact, ours))
    answer.solution |= {"objective": exact, "gap": gap, "lower_bound": bound, "scale": scale, "method": method}
    answer.solution["tsghmc"] = {"objective": ours, "gap": own} | answer.solution.get("tsghmc", {})
    answer.summary["optimum"] = {"value": exact, "theta": None, "exact": True, "method": method}
    if not gap <= VOUCHED_GAP:
        answer.doubts.append(f"Cannot vouch for this answer: it may be {gap:.2%} above the optimum.")
    answer.findings.append(
        f"The answer comes from {method}. tSGHMC's own objective is {number(100 * own, 2)}% above it."
    )
    if not own <= VOUCHED_GAP:
        answer.warnings.append(
            f"tSGHMC itself stopped {own:.2%} above the optimum. Use the exact answer, not tSGHMC's."
        )


def minimise_by_coordinate(
    problem: Problem, tuner: Tuner, start: np.ndarray, scale: np.ndarray, optimum: float, size: float
) -> np.ndarray:
    """For objectives that are a sum over coordinates, but for a penalty.

    Each round centres on the best point so far. A coordinate's unit is how far it has lately moved, and its gradient
    is divided by its size one unit away, or by its noise if that is more. No step then depends on the data's units.
    """
    best = min(start, 0 * start, key=lambda point: problem.values(point[None])[0])

    def excess() -> float:
        return float(problem.values(best[None])[0] - optimum)

    for steps in tuner.rounds(excess, size):
        slopes = abs(problem.gradients(np.array([best - scale, best + scale]))).max(axis=0)
        noise = problem.gradients(np.tile(best, (64, 1)), tuner.rng).std(axis=0)
        steepness = np.maximum(slopes, noise)
        ends = tuner.descend(Rescaled(problem, best, scale, 1 / np.where(steepness > 0, steepness, 1)), 0.2, steps)
        averages, finals = np.split(ends, 2)
        candidates = np.vstack([best, averages.mean(axis=0), np.median(finals, axis=0), ends])
        before, best = best, candidates[np.nanargmin(problem.values(candidates))]
        scale = np.maximum(scale / 5, np.nan_to_num(abs(finals - before).max(axis=0)) / 2)
    return best
