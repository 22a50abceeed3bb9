"""Summaries of draws by parameter, with the rank-normalised R-hat and ESS."""

import warnings

import numpy as np

from tsghmc_cli.measures import mixing
from tsghmc_cli.messages import listed
from tsghmc_cli.problems import Problem
from tsghmc_cli.settings.schema import BETA_FOR_MINIMISING

R_HAT_LIMIT = 1.01
LEAST_ESS = 400
_LEAST_DRAWS = 4  # of a chain
_CELLS_AT_ONCE = 2**17
_COLUMNS = ("mean", "sd", "mcse", "q05", "q50", "q95", "ess_bulk", "ess_tail", "r_hat")


def stuck_chains(draws: np.ndarray) -> np.ndarray:
    """Chains that barely move. Their ESS would not show it."""
    if draws.shape[1] < 2:
        return np.zeros(len(draws), bool)
    movement = np.array([np.linalg.norm(np.ptp(chain, axis=0)) for chain in draws])
    return movement <= 1e-3 * np.quantile(movement, 0.9)


def posterior_table(draws: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """`draws` is (chains, draws, parameters). What cannot be worked out is NaN."""
    table = {column: np.full(len(names), np.nan) for column in _COLUMNS}
    at_once = max(1, _CELLS_AT_ONCE // (draws.shape[0] * draws.shape[1]))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for first in range(0, len(names), at_once):
            part = slice(first, first + at_once)
            for column, values in _summarise(np.ascontiguousarray(np.moveaxis(draws[..., part], 2, 0))).items():
                table[column][part] = values
    return {"parameter": np.array(names, object), **table}


def _summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Of some parameters, by parameter, chain and draw."""
    _, chains, count = draws.shape
    flat = draws.reshape(len(draws), -1)
    columns = {"mean": flat.mean(axis=1), "sd": flat.std(axis=1, ddof=1)}
    columns["q05"], columns["q50"], columns["q95"] = np.quantile(flat, [0.05, 0.5, 0.95], axis=1)
    if count < _LEAST_DRAWS:
        return columns
    halves = mixing.halves(draws)
    scores = mixing.normal_scores(halves)
    in_tails = [(halves <= columns[name][:, None, None]).astype(float) for name in ("q05", "q95")]
    of_mixing = {
        "ess_bulk": mixing.effective_size(scores),
        "ess_tail": np.minimum(*map(mixing.effective_size, in_tails)),
    }
    if chains > 1:
        distances = abs(halves - np.median(halves.reshape(len(draws), -1), axis=1)[:, None, None])
        of_mixing["mcse"] = columns["sd"] / np.sqrt(mixing.effective_size(halves))
        of_mixing["r_hat"] = np.fmax(mixing.r_hat(scores), mixing.r_hat(mixing.normal_scores(distances)))
    ranges = np.ptp(flat, axis=1)
    varies = (ranges > 0) & (ranges < 1e150)
    return columns | {name: np.where(varies, values, np.nan) for name, values in of_mixing.items()}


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
