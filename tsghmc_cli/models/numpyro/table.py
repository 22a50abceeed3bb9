"""A NumPyro model's predictions for new rows, summarised as the columns of a table."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import logsumexp

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.new_rows import NewRows
from tsghmc_cli.models.numpyro.running import Site

_MOST_DRAWS = 4000
_LEAST_DRAWS = 1000
_USUAL_CELLS = 40_000_000  # draws × rows
_OF_CLASSES = (
    dist.BernoulliLogits,
    dist.BernoulliProbs,
    dist.CategoricalLogits,
    dist.CategoricalProbs,
    dist.OrderedLogistic,
)


def prediction_columns(rows: NewRows, values: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    most_draws = np.clip(_USUAL_CELLS / rows.count, _LEAST_DRAWS, _MOST_DRAWS)
    values = values[:, :: math.ceil(math.prod(values.shape[:2]) / most_draws)]
    predictive = rows.predictive
    target = rows.target

    def of_target(arrays: dict[str, np.ndarray]) -> np.ndarray:
        found = arrays[target].reshape(-1, *arrays[target].shape[2:])
        if found.shape[1] != rows.count:
            raise BadInput(f"{target} is not one value for each row, which a table needs. Use `predict` in Python.")
        return found

    if _is_of_classes(rows):
        chances = of_target(predictive.at_each_draw(lambda site, _: _chances(site, target), values, seed)).mean(axis=0)
        columns = {"predicted": chances.argmax(axis=1)} | {f"p={k}": each for k, each in enumerate(chances.T)}
    else:
        draws = of_target(predictive.draws(values, seed))
        if draws.ndim > 2:
            raise BadInput(f"{target} has several values for each row, and a table takes one. Use `predict` in Python.")
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        columns = {"predicted": draws.mean(axis=0), "sd": draws.std(axis=0), "low": low, "high": high}
    if rows.has_target():
        terms = of_target(predictive.log_likelihood(values, seed))
        columns["log_density"] = logsumexp(terms, axis=0) - math.log(len(terms))
    return columns


def _is_of_classes(rows: NewRows) -> bool:
    found = rows.predictive.once(
        lambda site: isinstance(families.layers(site["fn"])[-1], _OF_CLASSES) and jnp.ndim(site["value"]) == 1,
        rows.reported,
    )
    return bool(found[rows.target])


def _chances(site: Site, target: str) -> Any:
    """Of each class along the last axis, for the target alone."""
    if site["name"] != target:
        return site["value"]
    family = families.layers(site["fn"])[-1]
    classes = jnp.ravel(family.enumerate_support(expand=False))
    chances = jnp.exp(family.log_prob(classes[:, None]))
    return jnp.broadcast_to(chances, (len(classes), len(site["value"]))).T
