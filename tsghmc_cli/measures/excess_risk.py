"""u(θ) − u* along a trajectory."""

import concurrent.futures

import numpy as np

from tsghmc_cli.measures.intervals import Z
from tsghmc_cli.problems import Problem

_FREE_SECONDS = 2.0


def records_to_score(problem: Problem, chains: int, records: int, simulation_seconds: float) -> np.ndarray:
    """All of them, unless the objective over a long table would cost more than the run; then evenly spaced ones."""
    each = chains * problem.rows_an_objective() * problem.seconds_a_row() / 4
    count = min(records, max(20, int(max(_FREE_SECONDS, simulation_seconds / 2) / each)))
    return np.arange(count + 1) * records // count


def objective_values(problem: Problem, theta: np.ndarray, scored: np.ndarray, threads: int) -> np.ndarray:
    """By chain and scored record. NaN where a chain is not finite."""

    def score(records: np.ndarray) -> np.ndarray:
        states = theta[:, records]
        values = problem.values(states.reshape(-1, problem.dim)).reshape(len(theta), -1)
        return np.where(np.isfinite(states).all(axis=2), values, np.nan)

    # Parts of about a megabyte, or of a twentieth of a second, so that memory is bounded and Ctrl-C is heard.
    share = len(theta) * max(problem.dim / 2**17, problem.rows_an_objective() * problem.seconds_a_row() / 0.2)
    parts = np.array_split(scored, min(len(scored), int(share * len(scored)) + 1))
    with concurrent.futures.ThreadPoolExecutor(1 if problem.needs_python else threads) as pool:
        return np.concatenate(list(pool.map(score, parts)), axis=1)


def excess_risk_table(
    iteration: np.ndarray, time: np.ndarray, excess: np.ndarray, diverged_at: np.ndarray
) -> dict[str, np.ndarray]:
    """A diverged chain leaves the mean undefined from then on, and counts as infinite in the median."""
    chains, mean = len(excess), excess.mean(axis=0)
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
