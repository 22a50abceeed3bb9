"""What a posterior's folder keeps about the observations, so that ArviZ and the report can do without the model."""

import math

import numpy as np

from tsghmc_cli.messages import BadInput, announcing, log
from tsghmc_cli.models.model import Arrays, Model

_MOST_CELLS = 25_000_000  # of the log likelihood
_LEAST_DRAWS = 1000
_REPLICATES = 40


def observation_arrays(model: Model, draws: np.ndarray, seed: int) -> dict[str, Arrays]:
    """By file. A long table's log likelihood is kept at fewer draws, and a very long one's not at all."""
    kept = {}
    chains, count, _ = draws.shape
    with announcing("Working out the log likelihood, and replicating the data."):
        try:
            kept["observed_data"] = model.observed_data(draws)
            observations = model.observation_count(draws)
            if observations * _LEAST_DRAWS <= _MOST_CELLS:
                thinned = draws[:, :: math.ceil(observations * chains * count / _MOST_CELLS) or 1]
                found = model.log_likelihood(thinned)
                kept["log_likelihood"] = {name: each.astype(np.float32) for name, each in found.items()}
            some = draws[np.arange(_REPLICATES) % chains, np.linspace(0, count - 1, _REPLICATES, dtype=int)]
            kept["replicated_data"] = {name: each[0] for name, each in model.replicated_data(some[None], seed).items()}
        except BadInput as error:  # a distribution of the user's may have no sampler, and the posterior stands without
            log.warning("The folder lacks the posterior predictive check: %s", error)
    return kept
