"""What θ stands for: each continuous site without its constraint, and a hierarchy's entries as centring.py has them."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to

from tsghmc_cli.models.numpyro import centring
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import AsMeant, Site, at_this_step
from tsghmc_cli.models.numpyro.sites import is_latent
from tsghmc_cli.models.sites import split


class Parameterisation:
    """The methods that JAX traces take `setting` as an argument, so that it can change without compiling again."""

    def __init__(self, function: ModelFunction) -> None:
        self.function = function
        self.latent = latent = function.sites.latent
        self.shapes = {name: each.free_shape for name, each in latent.items()}
        self.recentred = {name: each.shape for name, each in latent.items() if each.is_hierarchical or each.multiplier}
        self.setting = np.zeros((2, sum(map(math.prod, self.recentred.values()))))  # p and h of each entry
        self.setting[0] = centring.AS_WRITTEN

    def model_at(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        """The model with its continuous sites set from θ. As in NumPyro, each adds its constraint's Jacobian."""
        order = list(self.latent)
        needs_later_sites = any(
            order.index(needed) > order.index(name)
            for name, each in self.latent.items()
            for needed in (each.multiplier.needs if each.multiplier else ())
        )
        first_run = self._run(self._substituted(theta, setting, rows, {})) if needs_later_sites else {}
        return self._substituted(theta, setting, rows, {name: site["value"] for name, site in first_run.items()})

    def trace(self, theta: Any, setting: Any) -> dict[str, Site]:
        """Any discrete sites are drawn from their priors."""
        return self._run(self.model_at(theta, setting))

    def trace_with(self, theta: Any, given: Mapping[str, Any], drawn: Collection[str], key: Any) -> dict[str, Site]:
        """Some sites have `given` values, and some are `drawn` from their priors. The others are as written in θ."""

        def value_of(site: Site) -> Any:
            return at_this_step(site, given[site["name"]]) if is_latent(site) and site["name"] in given else None

        as_written = np.full(self.setting.shape, centring.AS_WRITTEN)
        model = self._substituted(theta, as_written, None, {}, left_alone=[*given, *drawn])
        return self._run(handlers.substitute(model, substitute_fn=value_of), key)

    def log_jacobian(self, sites: dict[str, Site], setting: Any) -> Any:
        """Of the centring."""
        total = 0.0
        for name, (p, h) in split(setting, self.recentred).items():
            if self.latent[name].multiplier:
                sigma = self.location_and_scale(name, sites)[1]
                total += centring.log_jacobian_of_standard(self.latent[name].scale, sigma, p)
            else:
                total += centring.log_jacobian(sites[name], p, h)
        return total

    def location_and_scale(self, name: str, sites: dict[str, Site]) -> tuple[Any, Any]:
        """μ and σ for each entry of a site that is recentred."""
        latent = self.latent[name]
        if latent.multiplier:
            values = {needed: sites[needed]["value"] for needed in latent.multiplier.needs}
            return jnp.zeros(latent.shape), latent.scale * latent.multiplier.at(values)
        return centring.location_and_scale(sites[name], latent.shape)

    def _run(self, model: Any, key: Any = 0) -> dict[str, Site]:
        return handlers.trace(handlers.seed(model, key)).get_trace(**self.function.arguments)

    def _substituted(
        self, theta: Any, setting: Any, rows: Any, values: dict[str, Any], left_alone: Collection[str] = ()
    ) -> Any:
        """`values` holds the sites that are known ahead of the run, and gains the others as it goes."""
        free = split(theta, self.shapes)
        settings = split(setting, self.recentred)

        def value_of(site: Site) -> Any:
            name = site["name"]
            if not is_latent(site) or name not in free or name in left_alone:
                return None
            latent = self.latent[name]
            x = free[name]
            if latent.moved is not None:
                x = jnp.zeros(math.prod(latent.shape)).at[latent.moved].set(x).reshape(latent.shape)
            x, *choice = (at_this_step(site, each) for each in (x, *settings.get(name, ())))
            if latent.multiplier and set(latent.multiplier.needs) <= set(values):
                x = centring.standard_as_written(latent.scale, latent.multiplier.at(values), x, *choice)
            elif latent.is_hierarchical:
                x = centring.as_written(site["fn"], x, *choice)
            values[name] = _constrained(site, x) if latent.is_constrained else x
            return values[name]

        model = AsMeant(self.function.function, self.function.sites.plate, rows)
        return handlers.substitute(model, substitute_fn=value_of)


def _constrained(site: Site, x: Any) -> Any:
    transform = biject_to(site["fn"].support)
    value = transform(x)
    log_det = transform.log_abs_det_jacobian(x, value)
    within_an_event = jnp.ndim(log_det) - jnp.ndim(value) + site["fn"].event_dim
    numpyro.factor(f"_{site['name']}_log_det", jnp.sum(log_det, axis=tuple(range(-within_an_event, 0))))
    return value
