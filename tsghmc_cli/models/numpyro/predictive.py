"""What a NumPyro model says of data, at each draw of its parameters."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.primitives import Messenger

from tsghmc_cli.machine import usable_memory
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, known_outputs
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import SCAN_DIRECTION, AsMeant, Site, at_this_step
from tsghmc_cli.models.numpyro.sites import describe_stray, is_latent, is_observation, mask_of
from tsghmc_cli.models.sites import split
from tsghmc_cli.models.xla import XlaFunction


class Predictive:
    """For the fit's arguments, or for `arguments` that hold further rows after those.

    `skipped` has, for each observed site to be shown, the shape of its part that is left out.
    Methods take the reported values by chain and draw, and give arrays by site that begin with the same two axes.
    """

    def __init__(
        self,
        model: ModelFunction,
        arguments: dict[str, Any] | None = None,
        skipped: dict[str, tuple[int, ...]] | None = None,
    ) -> None:
        self.model = model
        self.arguments = arguments or model.arguments
        self.skipped = skipped or dict.fromkeys(model.sites.observed, ())

    def draws(self, values: np.ndarray, seed: int) -> Arrays:
        return self.at_each_draw(_draw_like, values, seed)

    def log_likelihood(self, values: np.ndarray, seed: int) -> Arrays:
        return self.at_each_draw(lambda site, _: site["fn"].log_prob(site["value"]), values, seed)

    def at_each_draw(self, function: Callable[[Site, Any], Any], values: np.ndarray, seed: int) -> Arrays:
        """`function` takes an observed site and a random key."""

        def at_one(reported: Any, number: Any) -> list[Any]:
            for_sites, *keys = jax.random.split(jax.random.key(number.astype(int)), 1 + len(self.skipped))
            sites = self.trace(reported, for_sites)
            found = [function(sites[name], key) for name, key in zip(self.skipped, keys, strict=True)]
            return [
                each[tuple(map(slice, skip, [None] * each.ndim))]
                for each, skip in zip(found, self.skipped.values(), strict=True)
            ]

        numbers = np.random.default_rng(seed).integers(2**52, size=values.shape[:2]).astype(float)
        return dict(zip(self.skipped, _mapped(self.model, at_one, values, numbers), strict=True))

    def trace(self, reported: Any, key: Any) -> dict[str, Site]:
        """One run at a draw. Deterministic sites are worked out again, and latent ones of new rows are drawn afresh."""
        model = self.model
        for_discrete, for_new = jax.random.split(key)
        latent = _latent(model, reported)
        if model.sites.discrete:
            latent |= _discrete_draws(model, latent, for_discrete)

        def value_of(site: Site) -> Any:
            if not is_latent(site):
                return None
            known = latent[site["name"]]
            shape = site["fn"].shape(site["kwargs"]["sample_shape"])
            if "_scan_current_index" in site["infer"] and site["infer"][SCAN_DIRECTION] < 0:
                return at_this_step(site, known)
            if known.shape == shape or "_scan_current_index" in site["infer"]:
                return known
            independent_axes = len(shape) - families.layers(site["fn"])[-1].event_dim
            if np.greater(known.shape, shape).any() or known.shape[independent_axes:] != shape[independent_axes:]:
                raise BadInput(f"The new rows change the shape of {site['name']} from {known.shape} to {shape}.")
            own_key = jax.random.fold_in(for_new, list(latent).index(site["name"]))
            fresh = site["fn"].sample(own_key, site["kwargs"]["sample_shape"])
            return fresh.at[tuple(map(slice, known.shape))].set(known)

        at_draw = handlers.substitute(handlers.seed(AsMeant(model.function), for_new), substitute_fn=value_of)
        return handlers.trace(at_draw).get_trace(**self.arguments)

    def once(self, function: Callable[[Site], Any], reported: np.ndarray) -> dict[str, Any]:
        """A pytree for each observed site, at one draw and without compiling. Nothing is left out."""
        structures = []

        def run(values: Any) -> list[Any]:
            sites = self.trace(values, jax.random.key(0))
            leaves, structure = jax.tree.flatten({name: function(sites[name]) for name in self.model.sites.observed})
            structures.append(structure)
            return [jnp.asarray(leaf) for leaf in leaves]

        with self.model.calling():
            try:
                leaves = known_outputs(trace(run, reported.shape), [reported])
            except StrayIndex as stray:
                raise BadInput(f"{self.model.origin}: {describe_stray(stray, self.arguments)}") from None
        return jax.tree.unflatten(structures[0], leaves)


def _latent(model: ModelFunction, reported: Any) -> dict[str, Any]:
    return {name: each for name, each in split(reported, model.sites.shapes).items() if name in model.sites.latent}


def _discrete_draws(model: ModelFunction, latent: dict[str, Any], key: Any) -> dict[str, Any]:
    """Of the sites that were summed out, given the others and the fit's data."""
    from numpyro.contrib.funsor import config_enumerate, infer_discrete

    given = handlers.condition(handlers.seed(AsMeant(model.function), 0), latent)
    inferred = infer_discrete(config_enumerate(given), -model.sites.batch_axes - 1, rng_key=key)
    sites = handlers.trace(inferred).get_trace(**model.arguments)
    return {name: sites[name]["value"] for name in model.sites.discrete}


def _mapped(model: ModelFunction, function: Callable[..., list[Any]], *arrays: np.ndarray) -> list[np.ndarray]:
    """Over the first two axes."""
    leading = arrays[0].shape[:2]
    with model.calling():
        closed = trace(function, *(each.shape[2:] for each in arrays))
    needed = 16 * math.prod(leading) * sum(each.size for each in closed.out_avals)
    if needed > usable_memory() / 2:
        raise BadInput(
            f"That needs {needed / 1e9:,.1f} GB for {math.prod(leading):,} draws, which is too much. "
            "Predict for fewer rows at a time, or call to_arviz(log_likelihood=False)."
        )
    with model.calling():
        found = XlaFunction(closed)(*(each.reshape(-1, *each.shape[2:]) for each in arrays))
    return [each.reshape(*leading, *each.shape[1:]) for each in found]


class _Weighted:
    """A distribution whose density p has become p + w(1 − p), to first order in w."""

    def __init__(self, distribution: Any, weights: Any) -> None:
        self.distribution = distribution
        self.weights = weights

    def __getattr__(self, name: str) -> Any:
        return getattr(self.distribution, name)

    def log_prob(self, value: Any) -> Any:
        terms = self.distribution.log_prob(value)
        return terms + self.weights * jnp.exp(jnp.minimum(-terms, 600.0))


class _Weighting(Messenger):
    def __init__(self, model: Any, weights: dict[str, Any]) -> None:
        super().__init__(model)
        self.weights = weights

    def process_message(self, message: Site) -> None:
        if message["type"] == "sample" and message["name"] in self.weights:
            message["fn"] = _Weighted(message["fn"], self.weights[message["name"]])


def _summed_log_likelihood(model: ModelFunction, values: np.ndarray, shapes: dict[str, tuple[int, ...]]) -> Arrays:
    """Of each observation given the others, with the discrete sites summed out, as LOO needs it.

    That is −log E[1/p] over their posterior, and one gradient with respect to all the weights gives each E[1/p].
    """

    def at_one(reported: Any) -> list[Any]:
        given = handlers.substitute(handlers.seed(AsMeant(model.function), 0), _latent(model, reported))
        weights = {name: jnp.zeros(shape) for name, shape in shapes.items()}
        means = jax.grad(lambda weights: model.log_joint(_Weighting(given, weights))[0])(weights)
        return [-jnp.log(means[name]) for name in shapes]

    return dict(zip(shapes, _mapped(model, at_one, values), strict=True))


class Observations:
    """The fit's own. Of a site with a mask, those that count are taken out, along one axis."""

    def __init__(self, model: ModelFunction, reported: np.ndarray) -> None:
        self.model = model
        self.predictive = Predictive(model)
        found = self.predictive.once(
            lambda site: (site["value"], site["fn"].log_prob(site["value"]), mask_of(site)), reported
        )
        self.shapes = {name: terms.shape for name, (_, terms, _) in found.items()}
        self.masks = {
            name: np.broadcast_to(mask, terms.shape) > 0 for name, (_, terms, mask) in found.items() if not np.all(mask)
        }
        self.values = {
            name: value[self.masks[name]] if name in self.masks and np.ndim(value) else value
            for name, (value, _, _) in found.items()
        }

    def log_likelihood(self, values: np.ndarray) -> Arrays:
        if self.model.sites.discrete:
            return self._unmasked(_summed_log_likelihood(self.model, values, self.shapes))
        return self._unmasked(self.predictive.log_likelihood(values, seed=0))

    def replicated(self, values: np.ndarray, seed: int) -> Arrays:
        return self._unmasked(self.predictive.draws(values, seed))

    def _unmasked(self, arrays: Arrays) -> Arrays:
        return {name: each[:, :, self.masks[name]] if name in self.masks else each for name, each in arrays.items()}


def prior_draws(model: ModelFunction, count: int, seed: int) -> Arrays:
    """Of the reported and the observed sites. The draws run along the first axis."""
    names = [*model.sites.shapes, *model.sites.observed]

    def draw_observations(site: Site) -> Any:
        return _draw_like(site, numpyro.prng_key()) if is_observation(site) else None

    def at_one(number: Any) -> list[Any]:
        unobserved = handlers.substitute(AsMeant(model.function), substitute_fn=draw_observations)
        seeded = handlers.seed(unobserved, jax.random.key(number.astype(int)))
        sites = handlers.trace(seeded).get_trace(**model.arguments)
        return [jnp.asarray(sites[name]["value"]) for name in names]

    numbers = np.random.default_rng(seed).integers(2**52, size=(1, count)).astype(float)
    return {name: each[0] for name, each in zip(names, _mapped(model, at_one, numbers), strict=True)}


def _draw_like(site: Site, key: Any) -> Any:
    """A draw from an observed site's distribution, in the shape of its observations."""
    family = site["fn"]
    given = jnp.shape(site["value"])[: jnp.ndim(site["value"]) - family.event_dim]
    return family.expand(np.broadcast_shapes(given, family.batch_shape)).sample(key)
