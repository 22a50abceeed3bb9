"""The location and the scale of a site's distribution, in the coordinates that have no constraints.

They need not be exact: any two functions of the earlier sites give a valid change of coordinates.
"""

from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist

_LOCATION_SCALE = (dist.Normal, dist.StudentT, dist.Cauchy, dist.Laplace, dist.Logistic, dist.Gumbel, dist.LogNormal)
MOST_COMPONENTS = 100  # of a multivariate normal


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


def location_and_scale(distribution: Any) -> tuple[Any, Any] | None:
    """None for another family. The scale of a multivariate normal is its Cholesky factor."""
    family = layers(distribution)[-1]
    if isinstance(family, _LOCATION_SCALE):
        return family.loc, family.scale
    if isinstance(family, dist.MultivariateNormal) and family.event_shape[0] <= MOST_COMPONENTS:
        return family.loc, family.scale_tril
    if isinstance(family, dist.GaussianRandomWalk):
        return 0.0, jnp.expand_dims(family.scale, -1)
    if isinstance(family, dist.ZeroSumNormal):
        return 0.0, jnp.reshape(family.scale, jnp.shape(family.scale) + (1,) * family.event_dim)
    if isinstance(family, dist.HalfNormal | dist.HalfCauchy):
        return jnp.log(family.scale), 1.0
    if isinstance(family, dist.Exponential):
        return -jnp.log(family.rate), 1.0
    if isinstance(family, dist.Gamma):
        return jnp.log(family.concentration / family.rate), jnp.sqrt(_variance_of_a_logarithm(family.concentration))
    if isinstance(family, dist.Beta):
        a, b = family.concentration1, family.concentration0
        return jnp.log(a / b), jnp.sqrt(_variance_of_a_logarithm(a) + _variance_of_a_logarithm(b))
    return None


def _variance_of_a_logarithm(concentration: Any) -> Any:
    """Of a Gamma variable, roughly."""
    return 1 / concentration + 1 / concentration**2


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
