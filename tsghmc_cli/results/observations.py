"""What a posterior has beside its continuous draws: discrete sites, observations, replicates and log likelihood."""

import dataclasses
import math

import numpy as np

from tsghmc_cli.messages import BadInput, announcing, log
from tsghmc_cli.models.model import Arrays, Model
from tsghmc_cli.results import kept_model
from tsghmc_cli.results.answer import Answer

_MOST_CELLS = 25_000_000  # of the log likelihood in a folder, of replicates in memory, and of discrete draws
_MOST_REPLICATED_CELLS = 2_000_000  # in a folder
_LEAST_DRAWS = 1000
_REPLICATES = 40  # for the report's figure


def add_to(answer: Answer, model: Model, seed: int) -> None:
    """For a folder, so that ArviZ and the report can do without the model."""
    draws = answer.arrays["trajectory"]["theta"]
    chains = len(draws)
    kept, answer.arrays["arguments"] = kept_model.KeptModel.of(model, draws[0, 0])
    with announcing("Working out the log likelihood, and replicating the data."):
        found = {"discrete": answer.arrays.get("discrete") or discrete_draws(model, draws, seed)}
        try:
            found["log_likelihood"] = _log_likelihood(model, draws) if model.has_likelihood else {}
        except BadInput as reason:
            kept = dataclasses.replace(kept, no_log_likelihood=str(reason))
            answer.notes.append(str(reason))
        if model.observed:
            found["observed_data"] = model.observed_data(draws)
            found["posterior_predictive"] = replicates = replicated(model, draws, seed, _MOST_REPLICATED_CELLS)
            some = (np.arange(_REPLICATES) % chains, np.arange(_REPLICATES) // chains)
            found["replicated_data"] = {
                name: each[some[0], some[1] % each.shape[1]] for name, each in replicates.items()
            }
    answer.arrays |= {name: arrays for name, arrays in found.items() if arrays}
    answer.documents[kept_model.FILE] = dataclasses.asdict(kept)


def discrete_draws(model: Model, draws: np.ndarray, seed: int) -> Arrays:
    if not model.discrete_cells:
        return {}
    if model.discrete_cells * math.prod(draws.shape[:2]) > _MOST_CELLS:
        log.warning("The discrete sites are too large to keep with the draws. `predict(sites=…)` gives them.")
        return {}
    return model.discrete_draws(draws, seed)


def replicated(model: Model, draws: np.ndarray, seed: int, most_cells: int = _MOST_CELLS) -> Arrays:
    """Of a long table, at fewer draws."""
    size = sum(each.size for each in model.observed_data(draws).values())
    try:
        return model.replicated_data(_thinned(draws, size, max(most_cells, _REPLICATES * size)), seed)
    except BadInput as error:  # a distribution of the user's may have no sampler, and the posterior stands without
        log.warning("There is no posterior predictive check: %s", error)
        return {}


def _log_likelihood(model: Model, draws: np.ndarray) -> Arrays:
    count = model.observation_count(draws)
    if count * _LEAST_DRAWS > _MOST_CELLS:
        raise BadInput(f"A folder keeps no log likelihood past {_MOST_CELLS // _LEAST_DRAWS:,} observations.")
    found = model.log_likelihood(_thinned(draws, count, _MOST_CELLS))
    return {name: each.astype(np.float32) for name, each in found.items()}


def _thinned(draws: np.ndarray, cells_a_draw: int, most_cells: int) -> np.ndarray:
    return draws[:, :: max(1, math.ceil(cells_a_draw * math.prod(draws.shape[:2]) / most_cells))]
