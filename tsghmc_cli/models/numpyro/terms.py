"""A site taken entry by entry: each entry's term of the log density, its weight, and a draw of some entries.

An entry is one value of the site's own family. A multivariate normal and a random walk are taken apart further: each
component has its density given those before it. So their last components can be drawn given the first.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular

from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.running import Site

_GAUSSIAN = (dist.MultivariateNormal, dist.LowRankMultivariateNormal)


def family_of(site: Site) -> Any:
    """Without its masks."""
    return families.layers(site["fn"])[-1]


def is_taken_apart(site: Site) -> bool:
    return isinstance(family_of(site), (*_GAUSSIAN, dist.GaussianRandomWalk))


def axes_within_an_entry(site: Site) -> int:
    return 0 if is_taken_apart(site) else family_of(site).event_dim


def value_shape(site: Site) -> tuple[int, ...]:
    """The site need have no value yet."""
    return np.broadcast_shapes(site["fn"].shape(site["kwargs"].get("sample_shape", ())), np.shape(site["value"]))


def entry_shape(site: Site) -> tuple[int, ...]:
    shape = value_shape(site)
    return shape[: len(shape) - axes_within_an_entry(site)]


def log_terms(site: Site, value: Any) -> Any:
    """Without the weights."""
    if not is_taken_apart(site):
        return jnp.broadcast_to(family_of(site).log_prob(value), entry_shape(site))
    z, scales = _standardised(site, jnp.broadcast_to(value, value_shape(site)))
    return -(z**2) / 2 - jnp.log(scales) - math.log(2 * math.pi) / 2


def weights(site: Site) -> Any:
    """What the site's masks and scale multiply each term by."""
    masks = [(each._mask, each) for each in families.layers(site["fn"]) if isinstance(each, dist.MaskedDistribution)]
    product = jnp.ones(entry_shape(site))
    for factor, layer in [(1.0 if site["scale"] is None else site["scale"], site["fn"]), *masks]:
        product *= with_axes_added(factor, layer.event_dim - axes_within_an_entry(site))
    return product


def with_entries_drawn(site: Site, value: Any, is_free: Any, key: Any) -> Any:
    family, shape = family_of(site), value_shape(site)
    is_free = with_axes_added(is_free, axes_within_an_entry(site))
    if not is_taken_apart(site):
        drawn = family.expand(entry_shape(site)).sample(key)
        return jnp.where(is_free, drawn, jnp.asarray(value).astype(drawn.dtype))
    z = jnp.where(is_free, jax.random.normal(key, shape), _standardised(site, jnp.broadcast_to(value, shape))[0])
    if isinstance(family, _GAUSSIAN):
        return jnp.where(is_free, family.loc + (family.scale_tril @ z[..., None])[..., 0], value)
    return jnp.where(is_free, jnp.cumsum(z * jnp.expand_dims(family.scale, -1), axis=-1), value)


def with_axes_added(array: Any, count: int) -> Any:
    return jnp.reshape(array, jnp.shape(array) + (1,) * count)


def _standardised(site: Site, value: Any) -> tuple[Any, Any]:
    """The independent normals behind a Gaussian vector, and the sd of each component given those before it."""
    family = family_of(site)
    if not isinstance(family, _GAUSSIAN):
        scales = jnp.expand_dims(family.scale, -1)
        return jnp.diff(value, prepend=0.0) / scales, scales
    factor = jnp.broadcast_to(family.scale_tril, (*value.shape, value.shape[-1]))
    z = solve_triangular(factor, (value - family.loc)[..., None], lower=True)[..., 0]
    return z, jnp.diagonal(factor, axis1=-2, axis2=-1)
