"""Summaries of draws by parameter, with ArviZ's rank-normalised R-hat and ESS."""

import warnings

import numpy as np

from tsghmc_cli.messages import listed

R_HAT_LIMIT = 1.01
LEAST_ESS = 400


def stuck_chains(draws: np.ndarray) -> np.ndarray:
    """Chains that barely move. ArviZ gives a constant its full ESS, so it cannot be left to that."""
    if draws.shape[1] < 2:
        return np.zeros(len(draws), bool)
    movement = np.array([np.linalg.norm(np.ptp(chain, axis=0)) for chain in draws])
    return movement <= 1e-3 * np.quantile(movement, 0.9)


def posterior_table(draws: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """`draws` is (chains, draws, parameters)."""
    from arviz_stats.base import array_stats

    chains, count, dim = draws.shape
    columns = ("mean", "sd", "mcse", "q05", "q50", "q95", "ess_bulk", "ess_tail", "r_hat")
    table = {name: np.full(dim, np.nan) for name in columns}
    with warnings.catch_warnings(action="ignore"):
        for i in range(dim):
            one = np.ascontiguousarray(draws[..., i])
            table["mean"][i], table["sd"][i] = one.mean(), one.std(ddof=1)
            table["q05"][i], table["q50"][i], table["q95"][i] = np.quantile(one, [0.05, 0.5, 0.95])
            if count < 4 or not 0 < np.ptp(one) < 1e150:
                continue
            table["ess_bulk"][i] = array_stats.ess(one, method="bulk")
            table["ess_tail"][i] = array_stats.ess(one, method="tail", prob=(0.05, 0.95))
            if chains > 1:
                table["mcse"][i], table["r_hat"][i] = array_stats.mcse(one, method="mean"), array_stats.rhat(one)
    return {"parameter": np.array(names, object), **table}


def mixing_warnings(draws: np.ndarray, table: dict[str, np.ndarray]) -> list[str]:
    found = []
    if (stuck := np.flatnonzero(stuck_chains(draws))).size:
        found.append(f"Stuck chains, which hardly move after the burn-in: {listed(stuck)}. Do not trust these draws.")
    if draws.shape[1] < 4:
        found.append("Fewer than four draws a chain are kept, too few to judge the mixing. Raise records.")
    elif (table["r_hat"] > R_HAT_LIMIT).any():
        worst = np.nanargmax(table["r_hat"])
        found.append(
            f"The chains have not mixed: R-hat is {table['r_hat'][worst]:.3f} for {table['parameter'][worst]}, and "
            f"should be below {R_HAT_LIMIT}. Raise iterations or λ."
        )
    elif (table["ess_bulk"] < LEAST_ESS).any():
        found.append(
            f"The draws are worth only {np.nanmin(table['ess_bulk']):.0f} independent ones, and {LEAST_ESS} are "
            "needed for reliable summaries. Raise iterations."
        )
    return found
