"""Summaries of draws by parameter, with the rank-normalised R-hat and ESS of Vehtari and others (2021).

The tests hold these to ArviZ's, which takes one parameter at a time and so needs fifteen seconds for 10,000 short ones.
The private functions take arrays of (parameters, chains, draws).
"""

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.messages import listed, number, to_error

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


def posterior_table(draws: np.ndarray, names: list[str], threads: int = 1) -> dict[str, np.ndarray]:
    """`draws` is (chains, draws, parameters). What cannot be worked out is NaN."""
    table = {column: np.full(len(names), np.nan) for column in _COLUMNS}
    at_once = max(1, _CELLS_AT_ONCE // (draws.shape[0] * draws.shape[1]))

    def fill(first: int) -> None:
        part = slice(first, first + at_once)
        with np.errstate(all="ignore"):
            for column, values in _summarise(np.ascontiguousarray(np.moveaxis(draws[..., part], 2, 0))).items():
                table[column][part] = values

    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, range(0, len(names), at_once)))
    return {"parameter": np.array(names, object), **table}


def plain_r_hat(draws: np.ndarray) -> float:
    """The largest split R-hat, of the draws and of their spread. Without ranks it is quick enough for every trial."""
    if draws.shape[1] < _LEAST_DRAWS:
        return np.inf
    halves = _halves(np.moveaxis(draws, 2, 0))
    distances = abs(halves - halves.mean(axis=(1, 2), keepdims=True))
    return float(np.nan_to_num(np.maximum(_r_hat(halves), _r_hat(distances)), nan=np.inf).max())


def interval(draws: np.ndarray) -> np.ndarray:
    """The two ends of each parameter's 95% interval. Taken a few at a time, since NumPy copies what it sorts."""
    parts = np.array_split(draws, 1 + min(draws.size // _CELLS_AT_ONCE, draws.shape[2] - 1), axis=2)
    return np.hstack([np.quantile(part, [0.025, 0.975], axis=(0, 1)) for part in parts])


def sides_of(draws: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """For each parameter, from −1 if the chosen draws lie below all the others to 1 if they lie above."""
    some = draws[:, :: 1 + draws.shape[1] // 30].reshape(-1, draws.shape[2])
    # Each chain counts alike, since a stuck one repeats a single draw.
    by_chain = [chain[chosen][:: 1 + chosen.sum() // 12] for chain, chosen in zip(draws, is_chosen, strict=True)]
    sides = [np.mean([np.sign(row - some).mean(axis=0) for row in rows], axis=0) for rows in by_chain if len(rows)]
    return np.nan_to_num(np.sign(np.mean(sides, axis=0)) * np.mean(np.abs(sides), axis=0))


def _summarise(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Of some parameters, by parameter, chain and draw."""
    _, chains, count = draws.shape
    flat = draws.reshape(len(draws), -1)
    columns = {"mean": flat.mean(axis=1), "sd": flat.std(axis=1, ddof=1)}
    columns["q05"], columns["q50"], columns["q95"] = np.quantile(flat, [0.05, 0.5, 0.95], axis=1)
    if count < _LEAST_DRAWS:
        return columns
    halves = _halves(draws)
    scores = _normal_scores(halves)
    in_tails = [(halves <= columns[name][:, None, None]).astype(float) for name in ("q05", "q95")]
    distances = abs(halves - np.median(halves.reshape(len(draws), -1), axis=1)[:, None, None])
    of_mixing = {
        "ess_bulk": _effective_size(scores),
        "ess_tail": np.minimum(*map(_effective_size, in_tails)),
        "r_hat": np.fmax(_r_hat(scores), _r_hat(_normal_scores(distances))),
    }
    if chains > 1:
        of_mixing["mcse"] = columns["sd"] / np.sqrt(_effective_size(halves))
    ranges = np.ptp(flat, axis=1)
    varies = (ranges > 0) & (ranges < 1e150)
    return columns | {name: np.where(varies, values, np.nan) for name, values in of_mixing.items()}


class PoorMixing(NamedTuple):
    reason: str
    parameter: str | None = None
    shortfall: float = 2.0  # the factor by which the run would have to grow


def poor_mixing(table: dict[str, np.ndarray], least_ess: int = LEAST_ESS) -> PoorMixing | None:
    """The first of R-hat, the bulk ESS and the tail ESS that falls short, for the parameter where it is worst."""
    if np.isnan(table["r_hat"]).all():
        return PoorMixing("there are too few draws to judge")
    tail_ess = min(least_ess, LEAST_ESS)
    shortfalls = np.nan_to_num(
        [(table["r_hat"] ** 2 - 1) / (R_HAT_LIMIT**2 - 1), least_ess / table["ess_bulk"], tail_ess / table["ess_tail"]]
    )
    if shortfalls.max() < 1:
        return None
    check = int(np.argmax(shortfalls.max(axis=1) >= 1))
    worst = shortfalls[check].argmax()
    name = table["parameter"][worst]
    reason = (
        f"R-hat is {number(table['r_hat'][worst], 4)} for {name}, and must be under {R_HAT_LIMIT}",
        f"the ESS of {name} is {table['ess_bulk'][worst]:,.0f}, and {least_ess:,} is needed",
        f"the tail ESS of {name} is {table['ess_tail'][worst]:,.0f}, and its interval needs {tail_ess:,}",
    )[check]
    return PoorMixing(reason, name, float(shortfalls.max()))


def mixing_warnings(draws: np.ndarray, table: dict[str, np.ndarray]) -> list[str]:
    """For a run, whose length is the user's to choose."""
    found = []
    if len(stuck := np.flatnonzero(stuck_chains(draws))):
        found.append(f"Stuck chains, which hardly move after the burn-in: {listed(stuck)}. Do not trust these draws.")
    if poor := poor_mixing(table):
        key = "records" if draws.shape[1] < _LEAST_DRAWS else "iterations"
        found.append(f"The chains have not mixed: {poor.reason}. Raise {key}.")
    return found


def _halves(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, so that a drift shows as a disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank. Equal draws share their mean rank."""
    from scipy.special import ndtri  # slow to import, and only sampling needs it

    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    is_new = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    positions = np.arange(count)
    doubled_ranks = 2 * positions[None]
    if not is_new.all():
        edge = np.ones((len(flat), 1), bool)
        first_equal = np.maximum.accumulate(np.where(np.hstack([edge, is_new]), positions, 0), axis=1)
        last_equal = np.minimum.accumulate(np.where(np.hstack([is_new, edge]), positions, count)[:, ::-1], axis=1)
        doubled_ranks = first_equal + last_equal[:, ::-1]
    quantiles = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, quantiles[doubled_ranks], axis=1)
    return scores.reshape(draws.shape)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    count = draws.shape[2]
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (count - 1) / count)


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """By Geyer's rule: the correlations are summed in pairs, for as long as those are positive and falling."""
    _, chains, count = draws.shape
    correlations = _correlations(draws)
    last_pair = max(0, (count - 3) // 2)
    evens = correlations[:, 0 : 2 * last_pair + 1 : 2]
    pairs = evens + correlations[:, 1 : 2 * last_pair + 2 : 2]
    is_last = pairs <= 0
    is_last[:, -1] = True
    stop = is_last.argmax(axis=1)[:, None]
    summed = np.where(np.arange(last_pair + 1) < stop, np.minimum.accumulate(pairs, axis=1), 0.0).sum(axis=1)
    last_even = np.take_along_axis(evens, stop, axis=1)[:, 0]
    is_counted = (last_even > 0) | (np.take_along_axis(pairs, stop, axis=1)[:, 0] >= 0)
    time = np.maximum(2 * summed - 1 + np.where(is_counted, last_even, 0.0), 1 / np.log10(chains * count))
    is_constant = np.ptp(draws, axis=(1, 2)) == 0
    return chains * count / np.where(is_constant, 1.0, time)


def _correlations(draws: np.ndarray) -> np.ndarray:
    """At each lag, with the spread between the chains counted as correlation."""
    from scipy import fft  # slow to import, and only sampling needs it

    count = draws.shape[2]
    means = draws.mean(axis=2)
    padded = fft.next_fast_len(2 * count, real=True)
    spectra = fft.rfft(draws - means[..., None], padded)
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1), padded)[:, :count] / count
    within = covariances[:, :1] * count / (count - 1)
    total = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - covariances) / total
    correlations[:, 0] = 1
    return correlations


def estimates_for_people(estimates: Any, table: Any) -> list[dict[str, str]]:
    """A row for each parameter, to the digits that its Monte Carlo error supports, and with its R-hat and ESS.

    `estimates` has the column parameter and those to show, and `table` is the posterior's. Both hold columns by name.
    """
    rows = []
    for i, name in enumerate(estimates["parameter"]):
        numbers = {key: to_error(estimates[key][i], table["mcse"][i]) for key in estimates if key != "parameter"}
        mixing = {"R-hat": to_error(table["r_hat"][i], 0.001), "ESS": to_error(table["ess_bulk"][i], 1)}
        rows.append({"parameter": name} | numbers | mixing)
    return rows
