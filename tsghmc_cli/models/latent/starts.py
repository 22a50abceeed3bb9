"""Points θ to look for a posterior from: round its priors, drawn from them, or given by the user."""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, log, suggest
from tsghmc_cli.models.arguments import widened
from tsghmc_cli.models.latent import centring
from tsghmc_cli.models.latent.coordinates import Parameterisation
from tsghmc_cli.models.sites import split

_RADIUS = 2.0  # as in NumPyro and Stan
_POINTS_AN_INIT = 8
_MOST_PRIOR_DRAWS = 2048

_Rewrite = Callable[[np.ndarray, np.random.Generator], np.ndarray]


class Starts:
    """`init` has values for some sites, or is a list of such mappings. `key` names it in messages."""

    def __init__(self, coordinates: Parameterisation, init: Any, key: str) -> None:
        self.coordinates = coordinates
        self.latent = coordinates.latent
        self.dim = sum(int(np.prod(shape)) for shape in coordinates.shapes.values())
        inits = init if isinstance(init, list | tuple) else [init] if init else []
        self._with_inits = [self._with_given(each, key) for each in inits]

    def usual(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.uniform(-_RADIUS, _RADIUS, (count, self.dim))

    def spread(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Round 0 as in NumPyro, round each prior's centre, and over each prior's width, in turn."""
        points = self.usual(rng, count)
        for name, part in split(points, self.coordinates.shapes).items():
            latent = self.latent[name]
            if name in self.coordinates.recentred:  # entries that are far from their data would drive their scale to 0
                part /= 20
            part[0::3] = latent.location + part[0::3] * np.minimum(latent.scale, 1.0) / 2
            part[1::3] = latent.location + part[1::3] * latent.scale
        return points

    def over_the_prior(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """By each site's location and scale. Where those say too little, as of a mixture, some are true draws."""
        points = rng.standard_normal((count, self.dim))
        for name, part in split(points, self.coordinates.shapes).items():
            if name not in self.coordinates.recentred:
                part[:] = self.latent[name].location + part * self.latent[name].scale
        if self._with_prior_draws:
            some = slice(0, min(count, 2 * _MOST_PRIOR_DRAWS), 2)
            drawn = self._with_prior_draws(points[some], rng)
            points[some] = np.where(np.isfinite(drawn), drawn, points[some])
        return points

    def given(self, rng: np.random.Generator) -> np.ndarray:
        found = [rewrite(self.spread(rng, _POINTS_AN_INIT), rng) for rewrite in self._with_inits]
        return np.vstack([np.zeros((0, self.dim)), *found])

    @functools.cached_property
    def _with_prior_draws(self) -> _Rewrite | None:
        """It has to be compiled, which most models can do without."""
        if not self.coordinates.needs_prior_draws:
            return None
        try:
            return self._rewriting({}, [name for name, each in self.latent.items() if not each.is_flat])
        except BadInput as error:  # a distribution of the user's need have no sampler
            log.debug("The prior cannot be drawn from: %s", error)
            return None

    def _with_given(self, init: Any, key: str) -> _Rewrite:
        if not isinstance(init, Mapping):
            raise BadInput(f'{key} must give values by site, as in {{"mu": 3.0}}, or be a list of such mappings.')
        values = {}
        for name, value in init.items():
            if name not in self.latent:
                raise BadInput(f"{key} names {name}, which is no continuous parameter. {suggest(name, self.latent)}")
            shape = self.coordinates.own_shapes[name]
            try:
                values[name] = np.broadcast_to(widened(key, value).astype(float), shape)
            except (TypeError, ValueError):
                raise BadInput(f"{key} must give {name} one number, or an array of shape {tuple(shape)}.") from None
        rewrite = self._rewriting(values, ())
        rng = np.random.default_rng(0)
        for name, part in split(rewrite(self.spread(rng, _POINTS_AN_INIT), rng), self.coordinates.shapes).items():
            if not np.isfinite(part).reshape(len(part), -1).all(axis=1).any():
                raise BadInput(f"{key} puts {name} outside its prior's support, or on its edge. Give a value inside.")
        return rewrite

    def _rewriting(self, given: dict[str, np.ndarray], drawn: Collection[str]) -> _Rewrite:
        """A function that replaces these sites' parts of some points."""
        rewritten = self.coordinates.rewriting(given, drawn)

        def rewrite(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            found = rewritten(points, rng)
            points = points.copy()
            parts = split(points, centring.flat(self.coordinates.shapes))
            for name, each in found.items():
                parts[name][:] = self._recentred(name, *np.moveaxis(each, 1, 0))
            return points

        return rewrite

    def _recentred(self, name: str, x: np.ndarray, location: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        latent = self.latent[name]
        setting = split(self.coordinates.setting, centring.flat(self.coordinates.recentred)).get(name)
        if setting is None or (setting[0] == centring.AS_WRITTEN).all():
            return x
        if latent.multiplier:
            x = x * sigma / np.broadcast_to(latent.scale, latent.shape).ravel()
        return centring.Entries(x, location, sigma, latent.walk_length).y_under(setting)
