"""Refuses negative codes that a model uses as indices. pandas codes a blank as −1, and x[−1] is the last entry."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, known_outputs
from tsghmc_cli.models.numpyro.data import as_data
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import AsMeant, Site
from tsghmc_cli.models.numpyro.sites import is_latent


def refuse_negative_indices(model: ModelFunction) -> None:
    """A code is an index if a very negative one falls off an array. It is harmless if its rows are masked."""
    arguments = model.arguments
    arrays = {name: np.asarray(each) for name, each in arguments.items() if hasattr(each, "__array__")}
    longest = max([0, *(each.size for each in arrays.values()), *map(math.prod, model.sites.shapes.values())])
    for name, codes in arrays.items():
        if codes.dtype.kind not in "if" or not (codes < 0).any() or (codes % 1).any():
            continue

        def log_density(code: float, name: str = name) -> float:
            recoded = arguments[name].copy()
            recoded[recoded < 0] = code
            return _log_density(model, arguments | as_data({name: recoded}), checks_indices=code < -2)

        try:
            log_density(-2 * longest - 3)
        except (IndexError, StrayIndex):
            if not _are_equal(log_density):
                raise BadInput(
                    f"{model.origin}: {name} holds {codes.min():.0f} at index {codes.argmin()}, and the model uses it "
                    "as an index, which would count from the end. pandas codes a blank as -1. Drop those rows, give "
                    f"them a code of their own, or mask them by {name} >= 0."
                ) from None
        except Exception:  # the model cannot take such a number for some other reason
            continue


def _are_equal(log_density: Any) -> bool:
    try:
        return bool(np.isclose(log_density(-1), log_density(-2), rtol=1e-12))
    except (IndexError, StrayIndex):
        return False


def _log_density(model: ModelFunction, arguments: dict[str, Any], checks_indices: bool) -> float:
    """At a point whose entries all differ."""

    def at(offset: Any) -> list[Any]:
        rng = np.random.default_rng(0)

        def value_of(site: Site) -> Any:
            if not is_latent(site) or site["fn"].support.is_discrete:
                return None
            transform = biject_to(site["fn"].support)
            return transform(
                offset + rng.random(transform.inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"])))
            )

        seeded = handlers.seed(handlers.substitute(AsMeant(model.function), substitute_fn=value_of), 0)
        return [jnp.asarray(model.log_joint(seeded, arguments)[0])]

    closed = trace(at, ())
    return float(known_outputs(closed, [np.zeros(())], below_zero=checks_indices)[0])
