"""Summaries of draws by parameter, with ArviZ's rank-normalised R-hat and ESS."""

import warnings

import numpy as np

from tsghmc_cli.messages import listed
from tsghmc_cli.problems import Problem
from tsghmc_cli.settings.schema import BETA_FOR_MINIMISING

R_HAT_LIMIT = 1.01
LEAST_ESS = 400
_LEAST_DRAWS = 4  # of a chain
_COLUMNS = ("mean", "sd", "mcse", "q05", "q50", "q95", "ess_bulk", "ess_tail", "r_hat")


def stuck_chains(draws: np.ndarray) -> np.ndarray:
    """Chains that barely move. ArviZ gives a constant its full ESS, so it cannot be left to that."""
    if draws.shape[1] < 2:
        return np.zeros(len(draws), bool)
    movement = np.array([np.linalg.norm(np.ptp(chain, axis=0)) for chain in draws])
    return movement <= 1e-3 * np.quantile(movement, 0.9)


def posterior_table(draws: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """`draws` is (chains, draws, parameters). What cannot be worked out is NaN."""
    with warnings.catch_warnings(action="ignore"):
        rows = [_summarise(np.ascontiguousarray(draws[..., i])) for i in range(len(names))]
    columns = {column: np.array([row.get(column, np.nan) for row in rows], float) for column in _COLUMNS}
    return {"parameter": np.array(names, object), **columns}


def _summarise(draws: np.ndarray) -> dict[str, float]:
    """Of one parameter, by chain and draw."""
    from arviz_stats.base import array_stats

    chains, count = draws.shape
    row = {"mean": draws.mean(), "sd": draws.std(ddof=1)}
    row["q05"], row["q50"], row["q95"] = np.quantile(draws, [0.05, 0.5, 0.95])
    if count < _LEAST_DRAWS or not 0 < np.ptp(draws) < 1e150:
        return row
    row["ess_bulk"] = array_stats.ess(draws, method="bulk")
    row["ess_tail"] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    if chains > 1:
        row["mcse"] = array_stats.mcse(draws, method="mean")
        row["r_hat"] = array_stats.rhat(draws)
    return row


def mixing_warnings(draws: np.ndarray, table: dict[str, np.ndarray]) -> list[str]:
    found = []
    stuck = np.flatnonzero(stuck_chains(draws))
    if len(stuck):
        found.append(f"Stuck chains, which hardly move after the burn-in: {listed(stuck)}. Do not trust these draws.")
    if draws.shape[1] < _LEAST_DRAWS:
        found.append("Fewer than four draws a chain are kept, too few to judge the mixing. Raise records.")
    elif (table["r_hat"] > R_HAT_LIMIT).any():
        worst = np.nanargmax(table["r_hat"])
        found.append(
            f"The chains have not mixed: R-hat is {table['r_hat'][worst]:.3f} for {table['parameter'][worst]}, and "
            f"should be below {R_HAT_LIMIT}. Raise iterations."
        )
    elif (table["ess_bulk"] < LEAST_ESS).any():
        found.append(
            f"The draws are worth only {np.nanmin(table['ess_bulk']):.0f} independent ones, and {LEAST_ESS} are "
            "needed for reliable summaries. Raise iterations."
        )
    return found


def note_on_beta(problem: Problem, beta: float) -> str | None:
    """If β is not the one that makes a user's model its posterior."""
    sources = problem.sources
    if problem.shapes:  # a NumPyro model gives the whole log density
        return None if beta == 1 else f"The draws follow the posterior to the power β = {beta:g}. It needs β=1."
    if not sources.model_file or not sources.table or beta in (len(sources.table.values), BETA_FOR_MINIMISING):
        return None
    return (
        f"The draws follow exp(−βu) at β = {beta:g}. If the loss is a mean over the rows, "
        f"the posterior needs β={len(sources.table.values)}."
    )


def how_to_set_beta(problem: Problem) -> str:
    """For a user who samples at a β that is meant for minimising."""
    rows = len(problem.sources.table.values) if problem.sources.table else "n"
    return f"β={rows} if the loss is a mean over that many rows, or β=1 if it is minus the whole log density"
