"""What a site's distribution is, under NumPyro's wrappers."""

from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist

from tsghmc_cli.models.latent.centring import MOST_COMPONENTS, Family

_LOCATION_SCALE = (dist.Normal, dist.StudentT, dist.Cauchy, dist.Laplace, dist.Logistic, dist.Gumbel, dist.LogNormal)


class Summed:
    """A distribution whose log density is summed along some batch axes."""

    def __init__(self, distribution: Any, axes: list[int]) -> None:
        self.base_dist = distribution
        self.axes = axes

    def __getattr__(self, name: str) -> Any:
        return getattr(self.base_dist, name)

    def log_prob(self, *arguments: Any) -> Any:
        terms = self.base_dist.log_prob(*arguments)
        return jnp.sum(terms, [axis for axis in self.axes if -axis <= jnp.ndim(terms)], keepdims=True)


_WRAPPERS = (dist.ExpandedDistribution, dist.Independent, dist.MaskedDistribution, Summed)


def layers(distribution: Any) -> list[Any]:
    """From the outermost wrapper to the family's own distribution."""
    return [distribution, *layers(distribution.base_dist)] if isinstance(distribution, _WRAPPERS) else [distribution]


def location_and_scale(distribution: Any) -> Family | None:
    """None for another family."""
    own = layers(distribution)[-1]
    if isinstance(own, _LOCATION_SCALE):
        return Family(own.loc, own.scale)
    if isinstance(own, dist.MultivariateNormal) and own.event_shape[0] <= MOST_COMPONENTS:
        return Family(own.loc, own.scale_tril, is_multivariate=True)
    if isinstance(own, dist.GaussianRandomWalk):
        return Family(0.0, jnp.expand_dims(own.scale, -1), is_walk=True)
    if isinstance(own, dist.ZeroSumNormal):
        return Family(0.0, jnp.reshape(own.scale, jnp.shape(own.scale) + (1,) * own.event_dim))
    if isinstance(own, dist.HalfNormal | dist.HalfCauchy):
        return Family.of_positive(own.scale)
    if isinstance(own, dist.Exponential):
        return Family.of_positive(1 / own.rate)
    if isinstance(own, dist.Gamma):
        return Family.of_gamma(own.concentration, 1 / own.rate)
    if isinstance(own, dist.Beta):
        return Family.of_beta(own.concentration1, own.concentration0)
    return None


def is_multivariate(distribution: Any) -> bool:
    return isinstance(layers(distribution)[-1], dist.MultivariateNormal)


def is_walk(distribution: Any) -> bool:
    return isinstance(layers(distribution)[-1], dist.GaussianRandomWalk)


def is_normal(distribution: Any) -> bool:
    return isinstance(layers(distribution)[-1], dist.Normal)


def is_improper(distribution: Any) -> bool:
    family = layers(distribution)[-1]
    if isinstance(family, dist.TransformedDistribution):
        return is_improper(family.base_dist)
    return isinstance(family, dist.ImproperUniform)


def may_have_several_peaks(distribution: Any) -> bool:
    """A mixture may, and so may a distribution of the user's own."""
    is_own = not type(distribution).__module__.startswith("numpyro.")
    if is_own or isinstance(distribution, dist.MixtureGeneral | dist.MixtureSameFamily):
        return True
    return hasattr(distribution, "base_dist") and may_have_several_peaks(distribution.base_dist)
