"""An ordinary NumPyro model as a target. u is minus its log density, in coordinates without constraints."""

import contextlib
import importlib.util
import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to

from tsghmc_cli.messages import BadInput, announcing, listed
from tsghmc_cli.models.arguments import from_memory
from tsghmc_cli.models.jax_function import JaxFunction, trace
from tsghmc_cli.models.known_values import known_outputs
from tsghmc_cli.models.model import Arrays, Model, Terms, refuse_size
from tsghmc_cli.models.numpyro import centring
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.new_rows import NewRows
from tsghmc_cli.models.numpyro.predictive import Observations, Predictive, prior_draws
from tsghmc_cli.models.numpyro.sites import ChosenRows, Site, about_blanks, is_latent, outside_support
from tsghmc_cli.models.numpyro.table import prediction_columns
from tsghmc_cli.models.potential import POINTS_CHECKED, jax_target
from tsghmc_cli.models.sites import entry_names, split

_START_RADIUS = 2.0  # as in NumPyro and Stan


class NumpyroModel(Model):
    """`path` is the file of the function's code. `batch_size` replaces a plate's own subsample_size."""

    is_log_density = True
    has_automatic_gradient = True
    gradient_is_trusted = True

    def __init__(
        self,
        function: Any,
        arguments: dict[str, Any],
        origin: str,
        path: str,
        terms: Terms,
        batch_size: int | None = None,
    ) -> None:
        self.function = ModelFunction(function, arguments, origin, path, terms)
        self.origin = origin
        self.terms = terms
        self.sites = sites = self.function.sites
        if sites.discrete and importlib.util.find_spec("funsor") is None:
            raise BadInput(f'To sum out {listed(sites.discrete)}, install the numpyro extra: pip install ".[numpyro]".')
        self.warnings: list[str] = sites.warnings
        self.notes: list[str] = sites.notes
        self.shapes = {name: list(shape) for name, shape in sites.shapes.items()}
        self._found_observations: Observations | None = None
        self.dims = sites.dims
        self.observed = sites.observed
        self.uses_data = bool(sites.observed) or sites.has_factors
        self._free_shapes = {name: each.free_shape for name, each in sites.latent.items()}
        refuse_size(f"the parameters of {origin}", sum(map(math.prod, self._free_shapes.values())))
        self.names = entry_names({self._free_name(name): shape for name, shape in self._free_shapes.items()})

        self._hierarchical = {name: each.shape for name, each in sites.latent.items() if each.is_hierarchical}
        self.recentres = bool(self._hierarchical)
        self._centring = np.zeros((2, sum(map(math.prod, self._hierarchical.values()))))  # p and h of each entry
        self._centring[0] = centring.AS_WRITTEN
        with self.function.calling():
            self.target, self.potential = jax_target(
                self._energy, self._starts, origin, path, sites.rows, batch_size or sites.batch_size, [self._centring]
            )
            with announcing(f"Compiling {origin}."):
                self._reporter = JaxFunction(self._report, self.potential.points, settings=[self._centring])

    def reported(self, theta: np.ndarray) -> np.ndarray:
        with self.function.calling():
            points = theta.reshape(-1, self.target.dim)
            self._reporter.holds_at(points[np.linspace(0, len(points) - 1, POINTS_CHECKED, dtype=int)])
            return self._reporter(points, wanted=slice(1))[0].reshape(*theta.shape[:-1], -1)

    def spread_starts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Round 0 as in NumPyro, round each prior's centre, and over each prior's width, in turn."""
        points = self._starts(rng, count)
        for name, part in split(points, self._free_shapes).items():
            latent = self.sites.latent[name]
            if latent.is_hierarchical:  # entries that are far from their data would drive their scale to 0
                part /= 20
            part[0::3] = latent.location + part[0::3] * np.minimum(latent.scale, 1.0) / 2
            part[1::3] = latent.location + part[1::3] * latent.scale
        return points

    @contextlib.contextmanager
    def recentring(self) -> Iterator[None]:
        """It begins with the non-centred form, whose densest place is no funnel's neck."""
        self._centring[:] = 0
        try:
            yield
        finally:
            self._centring[:] = [[centring.AS_WRITTEN], [0.0]]

    def recentre(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        if not self.recentres:
            return points
        moved = points.reshape(-1, self.target.dim).copy()
        of_draws, of_points = self._entries(draws.reshape(-1, self.target.dim)), self._entries(moved)
        parts = split(moved, _flat(self._free_shapes))
        for name, setting in split(self._centring, _flat(self._hierarchical)).items():
            best = of_draws[name].best_setting()
            if np.isfinite(y := of_points[name].y_under(best)).all():
                setting[:], parts[name][:] = best, y
        return moved.reshape(points.shape)

    def _entries(self, points: np.ndarray) -> dict[str, centring.Entries]:
        with self.function.calling():
            (found,) = self._reporter(points, wanted=slice(1, 2))
        y = split(points, _flat(self._free_shapes))
        locations, scales, settings = (
            split(each, _flat(self._hierarchical)) for each in (*np.hsplit(found, 2), self._centring)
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
            sites = [site for site in self._trace(theta, self._centring).values() if site["type"] == "sample"]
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

    def sample_prior(self, count: int, seed: int) -> Arrays:
        return prior_draws(self.function, count, seed)

    def observed_data(self, draws: np.ndarray) -> Arrays:
        return self._observations(draws).values

    def observation_count(self, draws: np.ndarray) -> int:
        return sum(map(math.prod, self._observations(draws).shapes.values()))

    def log_likelihood(self, draws: np.ndarray) -> Arrays:
        return self._observations(draws).log_likelihood(draws)

    def replicated_data(self, draws: np.ndarray, seed: int) -> Arrays:
        return self._observations(draws).replicated(draws, seed)

    def predict(self, draws: np.ndarray, data: Any, seed: int) -> Arrays:
        if data is None:
            return Predictive(self.function).draws(draws, seed)
        given, _ = from_memory(self.function.function, data)
        return NewRows(self.function, given, draws[0, 0], "data").predictive.draws(draws, seed)

    def predict_table(self, draws: np.ndarray, columns: dict[str, Any], source: str, seed: int) -> tuple[str, Arrays]:
        rows = NewRows(self.function, columns, draws[0, 0], source)
        return rows.target, prediction_columns(rows, draws, seed)

    def _observations(self, draws: np.ndarray) -> Observations:
        """They are the same at any draw, and finding them takes a run of the model."""
        self._found_observations = self._found_observations or Observations(self.function, draws[0, 0])
        return self._found_observations

    def _at(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        """The model with its continuous sites set from θ. As in NumPyro, each adds its constraint's Jacobian."""
        free = split(theta, self._free_shapes)
        settings = split(setting, self._hierarchical)

        def value_of(site: Site) -> Any:
            name = site["name"]
            if not is_latent(site) or name not in free:
                return None
            latent = self.sites.latent[name]
            x = free[name]
            if latent.moved is not None:
                x = jnp.zeros(math.prod(latent.shape)).at[latent.moved].set(x).reshape(latent.shape)
            turn = site["infer"].get("_scan_current_index")
            x, *choice = (each if turn is None else each[turn] for each in (x, *settings.get(name, ())))
            if choice:
                x = centring.as_written(site["fn"], x, *choice)
            if not latent.is_constrained:
                return x
            transform = biject_to(site["fn"].support)
            value = transform(x)
            log_det = transform.log_abs_det_jacobian(x, value)
            within_an_event = jnp.ndim(log_det) - jnp.ndim(value) + site["fn"].event_dim
            numpyro.factor(f"_{name}_log_det", jnp.sum(log_det, axis=tuple(range(-within_an_event, 0))))
            return value

        return handlers.substitute(ChosenRows(self.function.function, self.sites.plate, rows), substitute_fn=value_of)

    def _trace(self, theta: Any, setting: Any) -> dict[str, Site]:
        """Any discrete sites are drawn from their priors."""
        return handlers.trace(handlers.seed(self._at(theta, setting), 0)).get_trace(**self.function.arguments)

    def _energy(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        """Minus the log density, or with `rows` an estimate of it."""
        log_joint, sites = self.function.log_joint(handlers.seed(self._at(theta, setting, rows), 0))
        for name, (p, h) in split(setting, self._hierarchical).items():
            log_joint += centring.log_jacobian(sites[name], p, h)
        for name in self.sites.walled:
            log_joint += jnp.where(outside_support(sites[name]).any(), -math.inf, 0.0)
        return -log_joint

    def _report(self, theta: Any, setting: Any) -> list[Any]:
        """The reported sites end to end, and then a hierarchy's μ and σ."""
        sites = self._trace(theta, setting)
        values = {name: site["value"] for name, site in sites.items()}
        # Where obs_mask has an observation, its site of the unobserved shows that.
        values |= {
            name: values[name.removesuffix("_unobserved")]
            for name, each in self.sites.latent.items()
            if each.moved is not None
        }
        parts = [centring.location_and_scale(sites[name], shape) for name, shape in self._hierarchical.items()]
        groups = [
            [values[name] for name in self.sites.shapes],
            [each for half in zip(*parts, strict=True) for each in half],
        ]
        return [jnp.concatenate([jnp.ravel(each).astype(float) for each in group]) for group in groups if group]

    def _starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        return rng.uniform(-_START_RADIUS, _START_RADIUS, (chains, len(self.names)))

    def _free_name(self, site: str) -> str:
        return f"unconstrained {site}" if self.sites.latent[site].is_constrained else site


def _flat(shapes: dict[str, tuple[int, ...]]) -> dict[str, tuple[int]]:
    return {name: (math.prod(shape),) for name, shape in shapes.items()}
