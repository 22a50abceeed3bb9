"""u(θ) − u* along a trajectory."""

import concurrent.futures

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.measures.intervals import Z
from tsghmc_cli.progress import Progress

_FREE_SECONDS = 2.0  # that any run may spend on scoring
_LEAST_RECORDS = 8


def records_to_score(target: Target, chains: int, records: int, simulation_seconds: float) -> np.ndarray:
    """All of them, unless the objective over a long table would cost more than the run; then evenly spaced ones."""
    seconds_a_record = chains * target.work.objective_seconds / 4
    affordable = int(max(_FREE_SECONDS, simulation_seconds / 2) / seconds_a_record)
    count = min(records, max(_LEAST_RECORDS, affordable))
    return np.arange(count + 1) * records // count


def objective_values(
    target: Target, theta: np.ndarray, scored: np.ndarray, threads: int, progress: Progress
) -> np.ndarray:
    """By chain and scored record. NaN where a chain is not finite."""

    def score(records: np.ndarray) -> np.ndarray:
        states = theta[:, records]
        values = target.values(states.reshape(-1, target.dim)).reshape(len(theta), -1)
        return np.where(np.isfinite(states).all(axis=2), values, np.nan)

    # Parts of about a megabyte, or of a twentieth of a second, so that memory is bounded and Ctrl-C is heard.
    parts_a_record = len(theta) * max(target.dim / 2**17, target.work.objective_seconds / 0.2)
    parts = np.array_split(scored, min(len(scored), int(parts_a_record * len(scored)) + 1))
    with concurrent.futures.ThreadPoolExecutor(1 if target.calls_python(exact=True) else threads) as pool:
        scores = []
        for part in pool.map(score, parts):
            scores.append(part)
            progress.update("scoring the records", len(scores) / len(parts))
    return np.concatenate(scores, axis=1)


def excess_risk_table(
    iteration: np.ndarray, time: np.ndarray, excess: np.ndarray, diverged_at: np.ndarray
) -> dict[str, np.ndarray]:
    """A diverged chain leaves the mean undefined from then on, and counts as infinite in the median."""
    chains = len(excess)
    mean = excess.mean(axis=0)
    se = excess.std(axis=0, ddof=1) / np.sqrt(chains) if chains > 1 else np.full(len(mean), np.nan)
    lost = (diverged_at[:, None] >= 0) & (diverged_at[:, None] <= iteration)
    return {
        "iteration": iteration,
        "time": time,
        "mean": mean,
        "se": se,
        "low": mean - Z * se,
        "high": mean + Z * se,
        "median": np.median(np.where(lost, np.inf, excess), axis=0),
        "diverged": lost.sum(axis=0),
    }
