"""A model in a language as a target. u is minus its log density, in coordinates without constraints."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from tsghmc_cli.messages import announcing, listed
from tsghmc_cli.models.arguments import about_blanks
from tsghmc_cli.models.jax_function import JaxFunction, trace
from tsghmc_cli.models.known_values import known_outputs
from tsghmc_cli.models.latent import centring
from tsghmc_cli.models.latent.coordinates import Parameterisation
from tsghmc_cli.models.latent.starts import Starts
from tsghmc_cli.models.model import Model, refuse_size
from tsghmc_cli.models.potential import POINTS_CHECKED, jax_target
from tsghmc_cli.models.sites import entry_names, split


class LatentModel(Model):
    origin: str
    is_log_density = True
    has_automatic_gradient = True
    gradient_is_trusted = True

    def compile(self, coordinates: Parameterisation, path: str, init: Any, rows: int = 0, batch_size: int = 0) -> None:
        """`init` has starting values for some sites. A model of so many `rows` can be estimated from batches."""
        self.coordinates = coordinates
        refuse_size(f"the parameters of {self.origin}", sum(map(math.prod, coordinates.shapes.values())))
        self.names = entry_names({self._free_name(name): shape for name, shape in coordinates.shapes.items()})
        self.recentres = bool(coordinates.recentred)
        self._starts = Starts(coordinates, init, self.terms.site_starts)
        settings = [coordinates.setting]
        with coordinates.calling():
            self.target, self.potential = jax_target(
                coordinates.energy, self._starts.usual, self.origin, path, rows, batch_size, settings
            )
            with announcing(f"Compiling {self.origin}."):
                self._reporter = JaxFunction(self._report, self.potential.points, settings=settings)

    def reported(self, theta: np.ndarray) -> np.ndarray:
        with self.coordinates.calling():
            points = theta.reshape(-1, self.target.dim)
            self._reporter.holds_at(points[np.linspace(0, len(points) - 1, POINTS_CHECKED, dtype=int)])
            return self._reporter(points, wanted=slice(1))[0].reshape(*theta.shape[:-1], -1)

    def spread_starts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._starts.spread(rng, count)

    def given_starts(self, rng: np.random.Generator) -> np.ndarray:
        return self._starts.given(rng)

    def over_the_prior(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._starts.over_the_prior(rng, count)

    @contextlib.contextmanager
    def recentring(self, choice: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """It begins with the non-centred form, whose densest place is no funnel's neck."""
        setting = self.coordinates.setting
        setting[:] = 0 if choice is None else choice
        try:
            yield setting
        finally:
            setting[:] = [[centring.AS_WRITTEN], [0.0]]

    def recentre(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        if not self.recentres:
            return points
        moved = points.reshape(-1, self.target.dim).copy()
        of_draws, of_points = self._entries(draws.reshape(-1, self.target.dim)), self._entries(moved)
        parts = split(moved, centring.flat(self.coordinates.shapes))
        for name, setting in split(self.coordinates.setting, centring.flat(self.coordinates.recentred)).items():
            best = of_draws[name].best_setting()
            if np.isfinite(y := of_points[name].y_under(best)).all():
                setting[:], parts[name][:] = best, y
        return moved.reshape(points.shape)

    def _entries(self, points: np.ndarray) -> dict[str, centring.Entries]:
        with self.coordinates.calling():
            (found,) = self._reporter(points, wanted=slice(1, 2))
        y = split(points, centring.flat(self.coordinates.shapes))
        locations, scales, settings = (
            split(each, centring.flat(self.coordinates.recentred))
            for each in (*np.hsplit(found, 2), self.coordinates.setting)
        )
        return {
            name: centring.Entries.of(
                y[name], locations[name], scales[name], self.coordinates.latent[name].walk_length, setting
            )
            for name, setting in settings.items()
        }

    def why_not_finite(self) -> str:
        """It names the first site at which the density fails."""
        names: list[str] = []

        def by_site(theta: Any) -> list[Any]:
            terms = self.coordinates.log_terms(theta)
            names.extend(terms)
            return [jnp.atleast_1d(each) for each in terms.values()]

        start = self.spread_starts(np.random.default_rng(0), 1)[0]
        with self.coordinates.calling():
            terms = known_outputs(trace(by_site, start.shape), [start])
        advice = about_blanks(self.data_by_name, self.terms) or super().why_not_finite()
        for name, each in zip(names, terms, strict=True):
            if not np.isfinite(each).all():
                return (
                    f"It fails first at the site {name}, index {listed(np.argwhere(~np.isfinite(each))[0])}. {advice}"
                )
        return advice

    def _report(self, theta: Any, setting: Any) -> list[Any]:
        """The reported sites end to end, and then a hierarchy's μ and σ."""
        values, parts = self.coordinates.report(theta, setting)
        groups = [values, [each for half in zip(*parts, strict=True) for each in half]]
        return [jnp.concatenate([jnp.ravel(each).astype(float) for each in group]) for group in groups if group]

    def _free_name(self, site: str) -> str:
        return f"unconstrained {site}" if self.coordinates.latent[site].is_constrained else site
