"""Coordinates in which a hierarchy has no funnel, and how they are learnt from draws.

An entry x has a prior of location μ and scale σ. If the data told of x as a normal likelihood exp(hx − px²/2) does, then

    x = (μ + σ²h) / (1 + σ²p) + σ / √(1 + σ²p) · y

would make y standard normal at every μ and σ. So the chains move y. Where σ²p is small this is the non-centred form, and
where it is large the centred one. Any p ≥ 0 and h leave the posterior as it is.

A `setting` holds p and h for each entry. A negative p stands for the model as written, x = y.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from tsghmc_cli.models.numpyro import families

AS_WRITTEN = -1.0
_CHOICES = np.append(0.0, np.geomspace(0.1, 1e4, 11))  # of σ²p, at a usual σ
_WEIGHT_OF_THE_SD = 0.2


def as_written(distribution: Any, y: Any, p: Any, h: Any) -> Any:
    """x."""
    location, scale = families.location_and_scale(distribution) or (0.0, 1.0)
    is_multivariate = families.is_multivariate(distribution)
    sigma, below = _parts(scale) if is_multivariate else (scale, None)
    share = _share_of_the_prior(sigma, jnp.maximum(p, 0.0))
    own = _pull(sigma, share, families.is_walk(distribution)) * h + sigma * jnp.sqrt(share) * y
    if is_multivariate:  # each component's location depends on the ones before it, through z = L⁻¹(x − μ)
        factor = sigma[..., None] * np.eye(y.shape[-1]) + (1 - share)[..., None] * below
        z = _solved(factor, own - (1 - share) * location)
        location = location + (below * z[..., None, :]).sum(axis=-1)
    return jnp.where(p < 0, y, own + share * location)


def log_jacobian(site: dict[str, Any], p: Any) -> Any:
    """Of a traced site's x with respect to its y."""
    sigma = location_and_scale(site, p.shape)[1]
    return jnp.sum(jnp.where(p < 0, 0.0, jnp.log(sigma) - jnp.log1p(sigma**2 * jnp.maximum(p, 0.0)) / 2))


def location_and_scale(site: dict[str, Any], shape: tuple[int, ...]) -> tuple[Any, Any]:
    """μ and σ for each entry of a traced site."""
    location, scale = families.location_and_scale(site["fn"]) or (0.0, 1.0)
    if families.is_multivariate(site["fn"]):
        z = _solved(scale, site["value"] - location)
        scale = _parts(scale)[0]
        location = site["value"] - scale * z
    return jnp.broadcast_to(location, shape), jnp.broadcast_to(scale, shape)


def _share_of_the_prior(sigma: Any, p: Any) -> Any:
    return 1 / (1 + sigma**2 * p)


def _pull(sigma: Any, share: Any, is_walk: bool) -> Any:
    """The factor on h. A random walk's mean path is smooth and known from the data, so it does not follow σ."""
    return 1.0 if is_walk else sigma**2 * share


def _parts(factor: Any) -> tuple[Any, Any]:
    """A triangular matrix's diagonal, and what lies below it."""
    size = factor.shape[-1]
    return factor[..., np.arange(size), np.arange(size)], factor * np.tri(size, k=-1)


def _solved(factor: Any, vectors: Any) -> Any:
    factor = jnp.broadcast_to(factor, (*vectors.shape, vectors.shape[-1]))
    return solve_triangular(factor, vectors[..., None], lower=True)[..., 0]


def recentred(
    y: np.ndarray, location: np.ndarray, sigma: np.ndarray, setting: np.ndarray, walk_length: int
) -> np.ndarray:
    """The draws y, a row each, under the setting that suits them best. `setting` is changed in place.

    h puts y's mean at 0. The best p makes y nearest to independent normal, which is where log sd(y) + E log ∂x/∂y is
    least. Where that cannot choose, an sd of 1 does. The entries of a random walk share one p, by its steps.
    """

    def terms(p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Such that x = prior + pull·h + spread·y."""
        share = _share_of_the_prior(sigma, p)
        return share * location, _pull(sigma, share, bool(walk_length)), sigma * np.sqrt(share)

    def under(p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y, h and the cost."""
        prior, pull, spread = terms(p)
        h = np.mean((x - prior) / spread, axis=0) / np.mean(pull / spread, axis=0)
        y = (x - prior - pull * h) / spread
        if walk_length:
            steps = np.diff(y.reshape(len(y), -1, walk_length), prepend=0.0)
            return y, h, np.full(len(h), np.log(steps.std(axis=0)).mean() + np.log(spread).mean())
        log_sd = np.log(y.std(axis=0))
        return y, h, log_sd + np.log(spread).mean(axis=0) + _WEIGHT_OF_THE_SD * log_sd**2

    prior, pull, spread = terms(setting[0])
    x = prior + pull * setting[1] + spread * y
    choices = _CHOICES[:, None] * np.exp(-2 * np.log(sigma).mean(axis=0))
    costs = np.nan_to_num([under(p)[2] for p in choices], nan=math.inf, neginf=math.inf)
    p = np.choose(costs.argmin(axis=0), choices)
    moved, h, _ = under(p)
    if not (np.isfinite(moved).all() and np.isfinite(p).all()):
        return y
    setting[:] = p, h
    return moved
