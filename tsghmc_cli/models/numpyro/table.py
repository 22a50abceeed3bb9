"""A NumPyro model's predictions for new rows, summarised as the columns of a table."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import terms
from tsghmc_cli.models.numpyro.predicting import Prediction
from tsghmc_cli.models.numpyro.running import Site
from tsghmc_cli.models.running_summary import RunningSummary

_OF_CLASSES = (
    dist.BernoulliLogits,
    dist.BernoulliProbs,
    dist.CategoricalLogits,
    dist.CategoricalProbs,
    dist.OrderedLogistic,
)


def prediction_columns(prediction: Prediction, names: list[str]) -> dict[str, Arrays]:
    """For each of these sites. The draws are summarised as they come, and never all held."""
    rows = prediction.rows
    count = len(next(iter(prediction.old.values())))

    def outputs(sites: dict[str, Site], values: dict[str, Any]) -> dict[str, Any]:
        found = {}
        for name in names:
            site, part = sites[name], rows.new_part(name)
            if values[name].ndim != 1 or len(values[name]) not in (rows.joining.added.values() or [len(values[name])]):
                raise BadInput(f"{name} is not one value for each row, which a table needs. Use `predict` in Python.")
            is_drawn_last = rows.seen[name].kind == "observed" and name not in prediction.conditioned
            if is_drawn_last and isinstance(terms.family_of(site), _OF_CLASSES):
                found[f"chances {name}"] = _chances(site)[part]
            else:
                found[f"draws {name}"] = values[name]
            if is_drawn_last and (name in rows.is_free or not rows.joining.added) and not rows.is_unknown[name].any():
                found[f"terms {name}"] = terms.log_terms(site, rows.seen[name].value)[part]
        return found

    totals: dict[str, Any] = {}
    for batch in prediction.batches(outputs):
        for key, each in batch.items():
            if key.startswith("draws"):
                totals.setdefault(key, RunningSummary(count)).add(each.astype(float))
            elif key.startswith("chances"):
                totals[key] = totals.get(key, 0) + each.sum(axis=0) / count
            else:
                totals[key] = np.logaddexp(totals.get(key, -np.inf), np.logaddexp.reduce(each) - math.log(count))
    return {name: _columns(name, totals) for name in names}


def _columns(name: str, totals: dict[str, Any]) -> Arrays:
    if (chances := totals.get(f"chances {name}")) is not None:
        columns = {"predicted": chances.argmax(axis=1)} | {f"p={k}": each for k, each in enumerate(chances.T)}
    else:
        columns = totals[f"draws {name}"].columns()
    return columns | ({"log_density": totals[f"terms {name}"]} if f"terms {name}" in totals else {})


def _chances(site: Site) -> Any:
    """Of each class along the last axis."""
    family = terms.family_of(site)
    classes = jnp.ravel(family.enumerate_support(expand=False))
    chances = jnp.exp(family.log_prob(classes[:, None]))
    return jnp.broadcast_to(chances, (len(classes), len(site["value"]))).T
