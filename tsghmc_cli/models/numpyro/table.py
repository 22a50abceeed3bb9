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

_MOST_DRAWS = 4000
_LEAST_DRAWS = 1000
_USUAL_CELLS = 40_000_000  # draws × rows
_TAIL = 0.025
_OF_CLASSES = (
    dist.BernoulliLogits,
    dist.BernoulliProbs,
    dist.CategoricalLogits,
    dist.CategoricalProbs,
    dist.OrderedLogistic,
)


def draws_for(rows: int) -> int:
    return int(np.clip(_USUAL_CELLS / rows, _LEAST_DRAWS, _MOST_DRAWS))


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
                totals.setdefault(key, _RunningSummary(count)).add(each.astype(float))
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


class _RunningSummary:
    """Of `count` draws in all. An interval needs only the few at each end."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.place = _TAIL * (count - 1)  # of the lower end, among the sorted draws
        self.kept = min(count, math.floor(self.place) + 2)
        self.first: Any = None

    def add(self, draws: np.ndarray) -> None:
        if self.first is None:
            self.first, self.sums, self.ends = draws[0], np.zeros((2, draws.shape[1])), [draws.T[:, :0]] * 2
        self.sums += [np.sum((draws - self.first) ** power, axis=0) for power in (1, 2)]
        for side, sign in enumerate((1, -1)):
            self.ends[side] = np.sort(np.hstack([self.ends[side], sign * draws.T]))[:, : self.kept].copy()

    def columns(self) -> Arrays:
        shift, square = self.sums / self.count
        low, high = (each[:, -2:] @ [1 - self.place % 1, self.place % 1] for each in self.ends)
        return {
            "predicted": self.first + shift,
            "sd": np.sqrt(np.maximum(square - shift**2, 0)),
            "low": low,
            "high": -high,
        }


def _chances(site: Site) -> Any:
    """Of each class along the last axis."""
    family = terms.family_of(site)
    classes = jnp.ravel(family.enumerate_support(expand=False))
    chances = jnp.exp(family.log_prob(classes[:, None]))
    return jnp.broadcast_to(chances, (len(classes), len(site["value"]))).T
