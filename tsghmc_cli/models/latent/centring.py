"""Coordinates in which a hierarchy has no funnel, and how they are learnt from draws.

An entry x has a prior of location μ and scale σ. If its likelihood were the normal one exp(hx − px²/2), then

    x = (μ + σ²h) / (1 + σ²p) + σ / √(1 + σ²p) · y

would make y standard normal at every μ and σ. So the chains move y. Where σ²p is small this is the non-centred form,
and where it is large the centred one. Any p ≥ 0 and h leave the posterior as it is.

A `setting` holds p and h for each entry. A negative p stands for the model as written, x = y.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

AS_WRITTEN = -1.0
MOST_COMPONENTS = 100  # of a multivariate normal
_CHOICES = np.append(0.0, np.geomspace(0.1, 1e4, 14))  # of σ²p, at a usual σ
_WEIGHT_OF_THE_SD = 0.2
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Family:
    """A prior's location and scale, in the coordinates that have no constraints.

    They need not be exact: any two functions of the earlier sites give a valid change of coordinates.
    """

    location: Any
    scale: Any
    is_multivariate: bool = False  # the scale is then a Cholesky factor
    is_walk: bool = False

    @classmethod
    def of_positive(cls, scale: Any) -> "Family":
        return cls(jnp.log(scale), 1.0)

    @classmethod
    def of_gamma(cls, concentration: Any, scale: Any) -> "Family":
        return cls(jnp.log(concentration * scale), jnp.sqrt(_variance_of_a_logarithm(concentration)))

    @classmethod
    def of_beta(cls, a: Any, b: Any) -> "Family":
        return cls(jnp.log(a / b), jnp.sqrt(_variance_of_a_logarithm(a) + _variance_of_a_logarithm(b)))


def _variance_of_a_logarithm(concentration: Any) -> Any:
    """Of a Gamma variable, roughly."""
    return 1 / concentration + 1 / concentration**2


def as_written(family: Family, y: Any, p: Any, h: Any) -> Any:
    """x."""
    location, scale, is_multivariate = family.location, family.scale, family.is_multivariate
    sigma: Any = _parts(scale)[0] if is_multivariate else scale
    share = _share_of_the_prior(sigma, jnp.maximum(p, 0.0))
    own = _pull(sigma, share, family.is_walk) * h + sigma * jnp.sqrt(share) * y
    if is_multivariate:  # each component's location depends on the ones before it, through z = L⁻¹(x − μ)
        below = _parts(scale)[1]
        factor = sigma[..., None] * np.eye(y.shape[-1]) + (1 - share)[..., None] * below
        z = _solved(factor, own - (1 - share) * location)
        location = location + (below * z[..., None, :]).sum(axis=-1)
    return jnp.where(p < 0, y, own + share * location)


def standard_as_written(scale: Any, multiplier: Any, y: Any, p: Any, h: Any) -> Any:
    """z, for a site of location 0 that the model multiplies by a scale. x is that product."""
    sigma = scale * multiplier
    share = _share_of_the_prior(sigma, jnp.maximum(p, 0.0))
    return jnp.where(p < 0, y, scale * (sigma * share * h + jnp.sqrt(share) * y))


def log_jacobian_of_standard(scale: Any, sigma: Any, p: Any) -> Any:
    return jnp.sum(jnp.where(p < 0, 0.0, jnp.log(scale) - jnp.log1p(sigma**2 * jnp.maximum(p, 0.0)) / 2))


def log_jacobian(family: Family, x: Any, p: Any, h: Any) -> Any:
    """Of x with respect to its y. Where rounding would swallow y, the density must not be believed."""
    location, sigma = location_and_scale(family, x, p.shape)
    log_spread = jnp.log(sigma) - jnp.log1p(sigma**2 * jnp.maximum(p, 0.0)) / 2
    is_swallowed = sigma < _ROUNDING * abs(h if family.is_walk else location)
    return jnp.sum(jnp.where(p < 0, 0.0, jnp.where(is_swallowed, -math.inf, log_spread)))


def location_and_scale(family: Family, x: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """μ and σ for each entry of a site."""
    location, scale = family.location, family.scale
    if family.is_multivariate:
        z = _solved(scale, x - location)
        scale = _parts(scale)[0]
        location = x - scale * z
    return jnp.broadcast_to(location, shape), jnp.broadcast_to(scale, shape)


def flat(shapes: dict[str, tuple[int, ...]]) -> dict[str, tuple[int]]:
    return {name: (math.prod(shape),) for name, shape in shapes.items()}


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


@dataclass(frozen=True)
class Entries:
    """Those of one site, with a row for each draw."""

    x: np.ndarray
    location: np.ndarray
    sigma: np.ndarray
    walk_length: int  # 0 unless they are random walks

    @classmethod
    def of(
        cls, y: np.ndarray, location: np.ndarray, sigma: np.ndarray, walk_length: int, setting: np.ndarray
    ) -> "Entries":
        prior, pull, spread = cls(y, location, sigma, walk_length)._terms(setting[0])
        return cls(prior + pull * setting[1] + spread * y, location, sigma, walk_length)

    def y_under(self, setting: np.ndarray) -> np.ndarray:
        prior, pull, spread = self._terms(setting[0])
        return (self.x - prior - pull * setting[1]) / spread

    def best_setting(self) -> np.ndarray:
        choices = _CHOICES[:, None] * np.exp(-2 * np.log(self.sigma).mean(axis=0))
        # A random walk that the data hardly shows does better with no mean path, which cannot shrink with σ.
        fits = [(p, *self._fit(p, has_h)) for p in choices for has_h in ([True, False] if self.walk_length else [True])]
        if not self.walk_length:  # with p = 0, nothing would bound σ²h where σ has a heavy tail
            fits[0] = (choices[0], *self._fit(choices[0], has_h=False))
        p, h, costs = map(np.array, zip(*fits, strict=True))
        best = np.nan_to_num(costs, nan=math.inf, neginf=math.inf).argmin(axis=0)
        return np.array([np.choose(best, p), np.choose(best, h)])

    def _terms(self, p: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        """Such that x = prior + pull·h + spread·y."""
        share = _share_of_the_prior(self.sigma, p)
        return share * self.location, _pull(self.sigma, share, bool(self.walk_length)), self.sigma * np.sqrt(share)

    def _fit(self, p: np.ndarray, has_h: bool) -> tuple[np.ndarray, np.ndarray]:
        """The h that puts y's mean at 0, and a cost that is least where y is nearest to independent normal.

        That is log sd(y) + E log ∂x/∂y. Where this cannot choose, an sd of 1 does.
        A random walk has one cost, by its steps.
        """
        prior, pull, spread = self._terms(p)
        y, pull = (self.x - prior) / spread, pull / spread
        h = has_h * y.mean(axis=0) / pull.mean(axis=0)
        y -= pull * h
        log_spread = np.log(spread).mean(axis=0)
        if self.walk_length:
            log_sd = np.log(np.diff(y.reshape(len(y), -1, self.walk_length), prepend=0.0).std(axis=0)).mean()
            log_spread[:] = log_spread.mean()
        else:
            log_sd = np.log(y.std(axis=0))
        return h, log_sd + log_spread + _WEIGHT_OF_THE_SD * log_sd**2
