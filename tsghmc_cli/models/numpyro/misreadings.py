"""Refuses a model whose density would not be what it says. Each check works the density out in two ways."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import log_density

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, known_outputs
from tsghmc_cli.models.numpyro.data import recoded
from tsghmc_cli.models.numpyro.discrete import RULED_OUT, tilted
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import AsMeant, NewTerm, Site, at_this_step
from tsghmc_cli.models.numpyro.sites import is_latent


def refuse_misreadings(model: ModelFunction) -> None:
    with model.calling():
        if model.sites.discrete:
            _refuse_a_wrong_sum(model)
        for name, argument in model.arguments.items():
            codes = np.asarray(argument) if hasattr(argument, "__array__") else np.zeros(0)
            if codes.dtype.kind in "if" and (codes < 0).any() and not (codes % 1).any():
                _refuse_a_negative_index(model, name, codes)


def _refuse_a_wrong_sum(model: ModelFunction) -> None:
    """With all but one choice of the discrete sites ruled out, the sum over them must be the density at that choice."""
    rng = np.random.default_rng(0)
    chosen = {
        name: np.asarray(rng.integers(each.count, size=each.shape)) for name, each in model.sites.discrete.items()
    }
    tilts = {
        name: np.where(np.arange(each.count) == chosen[name][..., None], 0.0, RULED_OUT)
        for name, each in model.sites.discrete.items()
    }

    def softened(_: Site, log_prob: Any) -> Any:
        """A choice at random may be so unlikely that the sum would underflow."""
        return jnp.arcsinh(jnp.clip(jnp.nan_to_num(log_prob), -1e6, 1e6))

    sites = model.sites
    soft: dict[str, NewTerm] = dict.fromkeys(
        [*sites.latent, *sites.discrete, *sites.observed, *sites.factors], softened
    )
    clamped = soft | {
        name: lambda site, log_prob, tilt=tilt: tilt(site, softened(site, log_prob))
        for name, tilt in tilted(tilts).items()
    }

    def both_ways(offset: Any) -> list[Any]:
        summed = model.log_joint(_somewhere(model, AsMeant(model.function, new_terms=clamped), offset))[0]
        at_the_choice = _somewhere(model, AsMeant(model.function, new_terms=soft), offset, chosen)
        return [jnp.asarray(summed), jnp.asarray(log_density(at_the_choice, (), model.arguments, {})[0])]

    cause = "The sum comes out wrong"
    try:
        summed, plain = known_outputs(trace(both_ways, ()), [np.zeros(())])
        if np.isclose(summed, plain, rtol=1e-9, atol=1e-9):
            return
    except StrayIndex:
        return  # whether a choice can index an array is for the model's own bounds to say
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".rstrip(".")
    raise BadInput(
        f"{model.origin}: NumPyro cannot sum out {listed(model.sites.discrete)} as the model is written. {cause}. "
        "Put a discrete site that has several entries in a plate, with all that depends on it. Use it entry by entry, "
        "with no sum over its plate, and let it index an array only as a[k], or through numpyro.ops.indexing.Vindex."
    )


def _refuse_a_negative_index(model: ModelFunction, name: str, codes: np.ndarray) -> None:
    """A code is an index if a very negative one falls off an array. It is harmless if its rows are masked."""
    sizes = [np.size(each) for each in model.arguments.values() if hasattr(each, "__array__")]
    longest = max(*sizes, *map(math.prod, model.sites.shapes.values()))
    density = functools.partial(_density_with_code, model, name)
    try:
        density(-2 * longest - 3)
        return
    except (IndexError, StrayIndex):
        pass
    except Exception:  # the model cannot take such a number for some other reason
        return
    try:
        if np.isclose(density(-1), density(-2), rtol=1e-12):
            return
    except (IndexError, StrayIndex):
        pass
    raise BadInput(
        f"{model.origin}: {name} holds {codes.min():.0f} at index {codes.argmin()}, and the model uses it as an index, "
        "which would count from the end. pandas codes a blank as -1. Drop those rows, give them a code of their own, "
        f"or mask them by {name} >= 0."
    )


def _density_with_code(model: ModelFunction, name: str, code: int) -> float:
    """Where every negative entry of one argument is replaced."""
    arguments = recoded(model.arguments, name, np.asarray(model.arguments[name]) < 0, code)

    def at(offset: Any) -> list[Any]:
        return [jnp.asarray(model.log_joint(_somewhere(model, AsMeant(model.function), offset), arguments)[0])]

    return float(known_outputs(trace(at, ()), [np.zeros(())], below_zero=code < -2)[0])


def _somewhere(model: ModelFunction, function: Any, offset: Any, discrete: dict[str, np.ndarray] | None = None) -> Any:
    """At a point whose entries differ."""

    def value_of(site: Site) -> Any:
        if not is_latent(site) or site["name"].startswith("_PREV_"):  # which has its value already
            return None
        if site["fn"].support.is_discrete:
            return at_this_step(site, discrete[site["name"]]) if discrete else None
        rng = np.random.default_rng(list(site["name"].encode()))
        return biject_to(site["fn"].support)(
            offset + at_this_step(site, rng.random(model.sites.latent[site["name"]].shape))
        )

    return handlers.seed(handlers.substitute(function, substitute_fn=value_of), 0)
