"""For a problem with an exact answer: tSGHMC's own beside it, and how far each lies above a lower bound."""

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.runner import NEAR_ENOUGH, ChainRunner
from tsghmc_cli.messages import percent
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import KnownMinimum

VOUCHED_GAP = 1e-3

_STEP_SIZE = 0.2


def add_gaps(answer: Answer, *, exact: float, bound: float, by_tsghmc: float | None, scale: float, method: str) -> None:
    """A gap is (objective − bound)/max(|bound|, scale). `method` says where the exact answer comes from.

    `by_tsghmc` is None where tSGHMC cannot take the problem.
    """
    size = max(abs(bound), scale)
    gap = max(0.0, (exact - bound) / size)
    answer.solution |= {"objective": exact, "gap": gap, "lower_bound": bound, "scale": scale, "method": method}
    answer.optimum = KnownMinimum(exact, exact=True, method=method)
    answer.method.append(f"The answer comes from {method}.")
    if not gap <= VOUCHED_GAP:
        answer.failures.append(f"This answer failed its checks: it may be {gap:.2%} above the optimum.")
    if by_tsghmc is None:
        return
    own_gap = max(0.0, (by_tsghmc - bound) / size)
    answer.solution["tsghmc"] = {"objective": by_tsghmc, "gap": own_gap} | answer.solution.get("tsghmc", {})
    answer.method.append(f"tSGHMC's own objective is {percent(own_gap, 2)} above it.")
    if not own_gap <= VOUCHED_GAP:
        answer.warnings.append(
            f"tSGHMC itself stopped {own_gap:.2%} above the optimum, on a small budget. "
            "The answer that is shown is the exact one."
        )


def minimise_by_coordinate(
    target: Target, runner: ChainRunner, start: np.ndarray, scale: np.ndarray, optimum: float, size: float
) -> np.ndarray:
    """Stops once the objective is near `optimum`, as measured by `size`.

    Each round centres on the best point so far. A coordinate's unit of length is how far it has lately moved.
    """
    best = min(start, 0 * start, key=target.value)

    def is_near() -> bool:
        return target.value(best) - optimum <= NEAR_ENOUGH * size

    for steps in runner.rounds(until=is_near):
        preconditioner = Preconditioner(best, scale, unit=scale * _steepness(target, best, scale, runner.rng))
        descent = runner.descend(target, preconditioner, _STEP_SIZE, steps)
        pooled = [descent.averages.mean(axis=0), np.median(descent.ends, axis=0)]
        candidates = np.vstack([best, *pooled, descent.averages, descent.ends])
        moved = np.nan_to_num(abs(descent.ends - best).max(axis=0))
        best = candidates[np.nanargmin(target.values(candidates))]
        scale = np.maximum(scale / 5, moved / 2)
    return best


def _steepness(target: Target, point: np.ndarray, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each coordinate, the size of the gradient one unit of length away, or its noise if that is more."""
    gradients = abs(target.gradients(np.array([point - scale, point + scale]))).max(axis=0)
    noise = target.gradients(np.tile(point, (64, 1)), rng).std(axis=0)
    steepness = np.maximum(gradients, noise)
    return np.where(steepness > 0, steepness, 1)
