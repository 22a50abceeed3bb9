"""What a NumPyro model says of data, at each draw of its parameters."""

from typing import Any

import jax
import numpy as np
from numpyro import infer
from numpyro.primitives import Messenger

from tsghmc_cli.machine import usable_memory
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.numpyro_model import ChosenRows, NumpyroModel, on_device

Draws = dict[str, np.ndarray]  # by site, each with the axes (chain, draw, …)


class _Unobserved(Messenger):
    """Draws each observed site afresh, in the shape of what it was given."""

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] == "sample" and message["is_observed"] and not message["infer"].get("is_auxiliary"):
            distribution = message["fn"]
            given = np.shape(message["value"])[: np.ndim(message["value"]) - distribution.event_dim]
            expanded = distribution.expand(np.broadcast_shapes(given, distribution.batch_shape))
            message.update(fn=expanded, value=None, is_observed=False)


def observations(model: NumpyroModel) -> dict[str, np.ndarray]:
    with model.calling():
        trace = model.trace(model.arguments)
    return {name: np.asarray(trace[name]["value"]) for name in model.sites.observed}


def log_likelihood(model: NumpyroModel, draws: Draws) -> Draws:
    _refuse_too_much(model, model.arguments, draws, "Call to_arviz(log_likelihood=False).")
    with model.calling():
        latent = _latent(model, draws)
        found = infer.log_likelihood(ChosenRows(model.function), latent, batch_ndims=2, **model.arguments)
    return {name: np.asarray(found[name]) for name in model.sites.observed}


def predictive_draws(model: NumpyroModel, draws: Draws, given: dict[str, Any], seed: int) -> Draws:
    """Of the observed sites, for the model's arguments with those `given` in their place."""
    with model.calling():
        arguments = _completed(model, on_device(given))
    _refuse_too_much(model, arguments, draws, "Predict for fewer rows at a time.")
    with model.calling():
        unobserved = _Unobserved(ChosenRows(model.function))
        predictive = infer.Predictive(
            unobserved, _latent(model, draws), return_sites=model.sites.observed, batch_ndims=2
        )
        return {name: np.asarray(values) for name, values in predictive(jax.random.key(seed), **arguments).items()}


def _latent(model: NumpyroModel, draws: Draws) -> dict[str, Any]:
    """Deterministic sites are worked out again, since they may depend on the data."""
    return {name: draws[name] for name in model.sites.free_shapes}


def _completed(model: NumpyroModel, given: dict[str, Any]) -> dict[str, Any]:
    """An array that is left out must hold observations, and becomes None. Any other argument keeps the fit's value."""
    absent = [name for name, value in model.arguments.items() if name not in given and np.ndim(value)]
    for name in absent:
        if not _is_only_observed(model, name):
            raise BadInput(
                f"data lacks {name}, which the model needs. If it holds the observations, any values of the right "
                "shape will do."
            )
    return model.arguments | dict.fromkeys(absent) | given


def _is_only_observed(model: NumpyroModel, argument: str) -> bool:
    try:
        trace = model.trace(model.arguments | {argument: None})
    except Exception:
        return False
    return any(name in trace and not trace[name]["is_observed"] for name in model.sites.observed)


def _refuse_too_much(model: NumpyroModel, arguments: dict[str, Any], draws: Draws, fix: str) -> None:
    with model.calling():
        trace = model.trace(arguments)
    chains, count = next(iter(draws.values())).shape[:2]
    needed = 8 * chains * count * sum(np.size(trace[name]["value"]) for name in model.sites.observed if name in trace)
    if needed > usable_memory() / 4:
        raise BadInput(f"That needs {needed / 1e9:,.1f} GB for {chains * count:,} draws, which is too much. {fix}")
