"""An ordinary NumPyro model as a target. u is minus its log density, in coordinates without constraints."""

import contextlib
import importlib.util
import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from tsghmc_cli.messages import BadInput, announcing, listed
from tsghmc_cli.models.jax_function import JaxFunction, trace
from tsghmc_cli.models.known_values import known_outputs
from tsghmc_cli.models.model import Terms, refuse_size
from tsghmc_cli.models.numpyro import centring
from tsghmc_cli.models.numpyro.coordinates import Parameterisation
from tsghmc_cli.models.numpyro.fitted import FittedModel
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.misreadings import refuse_misreadings
from tsghmc_cli.models.numpyro.sites import about_blanks, outside_support
from tsghmc_cli.models.numpyro.starts import Starts
from tsghmc_cli.models.potential import POINTS_CHECKED, jax_target
from tsghmc_cli.models.sites import entry_names, split


class NumpyroModel(FittedModel):
    """`batch_size` replaces a plate's own subsample_size, and `init` has starting values for some sites."""

    is_log_density = True
    has_automatic_gradient = True
    gradient_is_trusted = True

    def __init__(self, function: ModelFunction, terms: Terms, batch_size: int | None = None, init: Any = None) -> None:
        super().__init__(function)
        sites, origin, path = function.sites, function.origin, function.path
        self.terms = terms
        self.warnings: list[str] = sites.warnings
        self.notes: list[str] = sites.notes
        _refuse_what_cannot_be_sampled(function)
        refuse_misreadings(function)
        self.coordinates = coordinates = Parameterisation(self.function)
        refuse_size(f"the parameters of {origin}", sum(map(math.prod, coordinates.shapes.values())))
        self.names = entry_names({self._free_name(name): shape for name, shape in coordinates.shapes.items()})
        self.recentres = bool(coordinates.recentred)
        self._starts = Starts(coordinates, init, terms.site_starts)
        settings = [coordinates.setting]
        with self.function.calling():
            self.target, self.potential = jax_target(
                self._energy, self._starts.usual, origin, path, sites.rows, batch_size or sites.batch_size, settings
            )
            with announcing(f"Compiling {origin}."):
                self._reporter = JaxFunction(self._report, self.potential.points, settings=settings)

    def reported(self, theta: np.ndarray) -> np.ndarray:
        with self.function.calling():
            points = theta.reshape(-1, self.target.dim)
            self._reporter.holds_at(points[np.linspace(0, len(points) - 1, POINTS_CHECKED, dtype=int)])
            return self._reporter(points, wanted=slice(1))[0].reshape(*theta.shape[:-1], -1)

    def spread_starts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._starts.spread(rng, count)

    def given_starts(self, rng: np.random.Generator) -> np.ndarray:
        return self._starts.given(rng)

    def over_the_prior(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._starts.over_the_prior(rng, count)

    def log_prior_constant(self) -> float:
        flat = [name for name, each in self.sites.latent.items() if each.is_flat]
        if flat := flat + [name for name, each in self.sites.discrete.items() if each.is_masked]:
            raise BadInput(
                f"{self.origin} has no evidence, since the prior of {listed(flat)} is flat or masked, and so has no "
                "scale to weigh the likelihood by. Give it a proper prior."
            )
        return 0.0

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
        with self.function.calling():
            (found,) = self._reporter(points, wanted=slice(1, 2))
        y = split(points, centring.flat(self.coordinates.shapes))
        locations, scales, settings = (
            split(each, centring.flat(self.coordinates.recentred))
            for each in (*np.hsplit(found, 2), self.coordinates.setting)
        )
        return {
            name: centring.Entries.of(
                y[name], locations[name], scales[name], self.sites.latent[name].walk_length, setting
            )
            for name, setting in settings.items()
        }

    def why_not_finite(self) -> str:
        """It names the first site at which the density fails."""
        names: list[str] = []

        def by_site(theta: Any) -> list[Any]:
            sites = [
                site
                for site in self.coordinates.trace(theta, self.coordinates.setting).values()
                if site["type"] == "sample"
            ]
            names.extend(site["name"] for site in sites)
            return [jnp.atleast_1d(site["fn"].log_prob(site["value"])) for site in sites]

        start = self.spread_starts(np.random.default_rng(0), 1)[0]
        with self.function.calling():
            terms = known_outputs(trace(by_site, start.shape), [start])
        advice = about_blanks(self.function.arguments, self.terms) or super().why_not_finite()
        for name, each in zip(names, terms, strict=True):
            if not np.isfinite(each).all():
                return (
                    f"It fails first at the site {name}, index {listed(np.argwhere(~np.isfinite(each))[0])}. {advice}"
                )
        return advice

    def _energy(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        """Minus the log density, or with `rows` an estimate of it."""
        model = self.coordinates.model_at(theta, setting, rows)
        log_joint, sites = self.function.log_joint(handlers.seed(model, 0))
        log_joint += self.coordinates.log_jacobian(sites, setting)
        for name in self.sites.walled:
            log_joint += jnp.where(outside_support(sites[name]).any(), -math.inf, 0.0)
        return -log_joint

    def _report(self, theta: Any, setting: Any) -> list[Any]:
        """The reported sites end to end, and then a hierarchy's μ and σ."""
        sites = self.coordinates.trace(theta, setting)
        values = {name: site["value"] for name, site in sites.items()}
        # Where obs_mask has an observation, its site of the unobserved shows that.
        values |= {
            name: values[name.removesuffix("_unobserved")]
            for name, each in self.sites.latent.items()
            if each.moved is not None
        }
        parts = [self.coordinates.location_and_scale(name, sites) for name in self.coordinates.recentred]
        groups = [
            [values[name] for name in self.sites.shapes],
            [each for half in zip(*parts, strict=True) for each in half],
        ]
        return [jnp.concatenate([jnp.ravel(each).astype(float) for each in group]) for group in groups if group]

    def _free_name(self, site: str) -> str:
        return f"unconstrained {site}" if self.sites.latent[site].is_constrained else site


def _refuse_what_cannot_be_sampled(function: ModelFunction) -> None:
    sites = function.sites
    if endless := [name for name, each in sites.discrete.items() if not each.count]:
        raise BadInput(
            f"{function.origin}: {listed(endless)} is discrete and not observed, and has too many values to sum over. "
            "Give it its data, or a distribution with a few values, such as Categorical."
        )
    if not sum(math.prod(each.free_shape) for each in sites.latent.values()):
        raise BadInput(
            f"{function.origin}: the model has no continuous parameter. Give it one with numpyro.sample(name, prior)."
        )
    if sites.discrete and importlib.util.find_spec("funsor") is None:
        raise BadInput(f'To sum out {listed(sites.discrete)}, install the numpyro extra: pip install ".[numpyro]".')
