"""Runs a NumPyro model with its continuous sites set from θ."""

import contextlib
import math
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to

from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.latent import centring
from tsghmc_cli.models.latent.coordinates import Parameterisation, Rewritten
from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import AsMeant, Site, at_this_step
from tsghmc_cli.models.numpyro.sites import is_latent, outside_support
from tsghmc_cli.models.sites import split
from tsghmc_cli.models.xla import XlaFunction


class NumpyroCoordinates(Parameterisation):
    def __init__(self, function: ModelFunction) -> None:
        super().__init__(function.sites.latent, function.sites.shapes, function.sites.needs_prior_draws)
        self.function = function

    def calling(self) -> contextlib.AbstractContextManager[None]:
        return self.function.calling()

    def energy(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        log_joint, sites = self.function.log_joint(handlers.seed(self.model_at(theta, setting, rows), 0))
        log_joint += self.log_jacobian(sites, setting)
        for name in self.function.sites.walled:
            log_joint += jnp.where(outside_support(sites[name]).any(), -math.inf, 0.0)
        return -log_joint

    def report(self, theta: Any, setting: Any) -> tuple[list[Any], list[tuple[Any, Any]]]:
        sites = self.trace(theta, setting)
        values = {name: site["value"] for name, site in sites.items()}
        # Where obs_mask has an observation, its site of the unobserved shows that.
        values |= {
            name: values[name.removesuffix("_unobserved")]
            for name, each in self.latent.items()
            if each.moved is not None
        }
        parts = [self.location_and_scale(name, sites) for name in self.recentred]
        return [values[name] for name in self.own_shapes], parts

    def log_terms(self, theta: Any) -> dict[str, Any]:
        sites = self.trace(theta, self.setting)
        return {name: site["fn"].log_prob(site["value"]) for name, site in sites.items() if site["type"] == "sample"}

    def rewriting(self, given: Mapping[str, np.ndarray], drawn: Collection[str]) -> Rewritten:
        names = [name for name in (*given, *drawn) if self.latent[name].moved is None]

        def at_one(theta: Any, number: Any) -> list[Any]:
            sites = self.trace_with(theta, given, drawn, jax.random.key(number.astype(int), impl="rbg"))
            found = []
            for name in names:
                x = biject_to(sites[name]["fn"].support).inv(sites[name]["value"])
                parts = self.location_and_scale(name, sites) if name in self.recentred else (x, x)
                found.append(jnp.stack([x, *parts]).reshape(3, -1))
            return found

        with self.calling():
            function = XlaFunction(trace(at_one, (sum(map(math.prod, self.shapes.values())),), ()))

        def rewritten(points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
            with self.calling():
                found = function(points, rng.integers(2**52, size=len(points)).astype(float))
            return dict(zip(names, found, strict=True))

        return rewritten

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
                total += centring.log_jacobian(_family(sites[name]), sites[name]["value"], p, h)
        return total

    def location_and_scale(self, name: str, sites: dict[str, Site]) -> tuple[Any, Any]:
        """μ and σ for each entry of a site that is recentred."""
        latent = self.latent[name]
        if latent.multiplier:
            values = {needed: sites[needed]["value"] for needed in latent.multiplier.needs}
            return jnp.zeros(latent.shape), latent.scale * latent.multiplier.at(values)
        return centring.location_and_scale(_family(sites[name]), sites[name]["value"], latent.shape)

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
                x = centring.as_written(_family(site), x, *choice)
            values[name] = _constrained(site, x) if latent.is_constrained else x
            return values[name]

        model = AsMeant(self.function.function, self.function.sites.plate, rows)
        return handlers.substitute(model, substitute_fn=value_of)


def _family(site: Site) -> centring.Family:
    return families.location_and_scale(site["fn"]) or centring.Family(0.0, 1.0)


def _constrained(site: Site, x: Any) -> Any:
    transform = biject_to(site["fn"].support)
    value = transform(x)
    log_det = transform.log_abs_det_jacobian(x, value)
    within_an_event = jnp.ndim(log_det) - jnp.ndim(value) + site["fn"].event_dim
    numpyro.factor(f"_{site['name']}_log_det", jnp.sum(log_det, axis=tuple(range(-within_an_event, 0))))
    return value
