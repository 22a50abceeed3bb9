"""An ordinary NumPyro model as a target. u is minus its log density, in coordinates without constraints."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import MaskedDistribution, biject_to, constraints
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn, potential_energy
from numpyro.primitives import Messenger

from tsghmc_cli.messages import BadInput, announcing, listed
from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.jax_function import JaxFunction, known_results
from tsghmc_cli.models.model import Model, Terms, refuse_size
from tsghmc_cli.models.potential import POINTS_CHECKED, jax_target
from tsghmc_cli.models.precision import double_precision
from tsghmc_cli.models.sites import entry_names, split

_START_RADIUS = 2.0  # as in NumPyro and Stan
_MOST_DETERMINISTIC = 2000  # entries that are reported, beyond the parameters
_FIXED_SUPPORTS = (constraints.real, constraints.positive, constraints.nonnegative, constraints.unit_interval)


@dataclass
class Sites:
    free_shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of the latent ones, without constraints
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of those that are reported, on their own scales
    constrained: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # deterministic ones that are too large to report
    observed: list[str] = field(default_factory=list)
    fixed: list[str] = field(default_factory=list)  # those of numpyro.param
    has_factors: bool = False  # terms that numpyro.factor adds to the log density
    plate: str | None = None  # the one whose rows may be drawn in batches
    rows: int = 0
    batch_size: int = 0


class ChosenRows(Messenger):
    """Gives one subsampled plate these rows, and every other all of its own."""

    def __init__(self, model: Any, plate: str | None = None, rows: Any = None) -> None:
        super().__init__(model)
        self.plate = plate
        self.rows = rows
        self.subsample_sizes: dict[str, int] = {}

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] != "plate" or message["args"][1] is None:
            return
        size, self.subsample_sizes[message["name"]] = message["args"]
        is_chosen = message["name"] == self.plate and self.rows is not None
        message["value"] = self.rows if is_chosen else jnp.arange(size)
        message["args"] = (size, len(message["value"]))


class NumpyroModel(Model):
    """`path` is the file of the function's code. `batch_size` replaces a plate's own subsample_size."""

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
        self.function = function
        self.origin = origin
        self.path = path
        self.terms = terms
        self.sites = Sites()
        with self.calling():
            self.arguments = on_device(arguments)
            self._inspect()
            sites = self.sites
            self.shapes = {name: list(shape) for name, shape in sites.shapes.items()}
            refuse_size(f"the parameters of {origin}", sum(map(math.prod, sites.free_shapes.values())))
            self.names = entry_names({self._free_name(name): shape for name, shape in sites.free_shapes.items()})
            batch_size = batch_size or sites.batch_size
            self.target, self.potential = jax_target(self._energy, self._starts, origin, path, sites.rows, batch_size)
        self.warnings: list[str] = []
        self.notes: list[str] = []
        if sites.fixed:
            self.warnings.append(
                f"{listed(sites.fixed)} stays at its first value, since numpyro.param has no prior. Use numpyro.sample."
            )
        if sites.left_out:
            self.notes.append(f"Deterministic sites too large to report: {listed(sites.left_out)}.")

    @contextlib.contextmanager
    def calling(self) -> Iterator[None]:
        with blaming(self.path), double_precision():
            yield

    def refuse_if_nothing_is_observed(self) -> None:
        """For when data was given."""
        if not self.sites.observed and not self.sites.has_factors:
            raise BadInput(
                f"{self.origin}: the model observes nothing, so the result would be its prior. Name the argument that "
                f"goes to obs= as the data names it. To sample the prior, leave out {self.terms.data}."
            )

    def reported(self, theta: np.ndarray) -> np.ndarray:
        with self.calling():
            points = theta.reshape(-1, self.target.dim)
            self._reporter.holds_at(points[np.linspace(0, len(points) - 1, POINTS_CHECKED, dtype=int)])
            return self._reporter(points)[0].reshape(*theta.shape[:-1], -1)

    def trace(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Each site of one run over all the rows."""
        return self._trace(ChosenRows(self.function), arguments)

    def _trace(self, whole: ChosenRows, arguments: dict[str, Any]) -> dict[str, Any]:
        started = handlers.substitute(handlers.seed(whole, 0), substitute_fn=init_to_uniform)
        return handlers.trace(started).get_trace(**arguments)

    def _energy(self, theta: Any, rows: Any = None) -> Any:
        """Minus the log density, or with `rows` an estimate of it."""
        model = ChosenRows(self.function, self.sites.plate, rows)
        return potential_energy(model, (), self.arguments, split(theta, self.sites.free_shapes))

    @functools.cached_property
    def _reporter(self) -> JaxFunction:
        def on_own_scales(theta: Any) -> list[Any]:
            free = split(theta, self.sites.free_shapes)
            values = constrain_fn(ChosenRows(self.function), (), self.arguments, free, return_deterministic=True)
            return [jnp.concatenate([jnp.ravel(values[name]).astype(float) for name in self.sites.shapes])]

        with announcing(f"Compiling {self.origin}."):
            return JaxFunction(on_own_scales, self.potential.points)

    def _starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        return rng.uniform(-_START_RADIUS, _START_RADIUS, (chains, len(self.names)))

    def _free_name(self, site: str) -> str:
        return f"unconstrained {site}" if site in self.sites.constrained else site

    def _inspect(self) -> None:
        """Fill `sites`, and refuse an observation that is plainly impossible."""
        checked: list[dict[str, Any]] = []

        def are_in_support() -> list[Any]:
            checked.extend(filter(_is_checkable, self._note_sites()))
            return [jnp.all(site["fn"].support(site["value"])) for site in checked]

        for is_in_support, site in zip(known_results(are_in_support), checked, strict=True):
            if not is_in_support:
                raise BadInput(
                    f"{self.origin}: the site {site['name']} observes a value that its distribution cannot give, or "
                    "NaN. Check the coding of that column: a Bernoulli takes 0 and 1, and a Poisson whole counts."
                )

    def _note_sites(self) -> list[dict[str, Any]]:
        """Returns the observed ones."""
        whole = ChosenRows(self.function)
        trace = self._trace(whole, self.arguments)
        samples = [site for site in trace.values() if site["type"] == "sample"]
        latent = [site for site in samples if not site["is_observed"]]
        observed = [site for site in samples if site["is_observed"]]
        self._note_latent(latent)
        self._note_deterministic([site for site in trace.values() if site["type"] == "deterministic"])
        self.sites.observed = [site["name"] for site in observed if not site["infer"].get("is_auxiliary")]
        self.sites.has_factors = len(observed) > len(self.sites.observed)
        self.sites.fixed = [name for name, site in trace.items() if site["type"] == "param"]

        holding_parameters = {frame.name for site in latent for frame in site["cond_indep_stack"]}
        sizes = {name: trace[name]["args"][0] for name in whole.subsample_sizes if name not in holding_parameters}
        if sizes:
            plate = max(sizes, key=sizes.__getitem__)
            self.sites.plate = plate
            self.sites.rows = sizes[plate]
            self.sites.batch_size = whole.subsample_sizes[plate]
        return observed

    def _note_latent(self, latent: list[dict[str, Any]]) -> None:
        if discrete := [site["name"] for site in latent if site["fn"].support.is_discrete]:
            raise BadInput(
                f"{self.origin}: {listed(discrete)} is discrete and not observed, and a gradient cannot move it. "
                "Give it its data, or sum it out, as numpyro.distributions.MixtureSameFamily does."
            )
        for site in latent:
            name = site["name"]
            transform = biject_to(site["fn"].support)
            self.sites.shapes[name] = jnp.shape(site["value"])
            self.sites.free_shapes[name] = tuple(transform.inverse_shape(jnp.shape(site["value"])))
            if getattr(site["fn"].support, "base_constraint", site["fn"].support) is not constraints.real:
                self.sites.constrained.append(name)
        if not sum(map(math.prod, self.sites.free_shapes.values())):
            raise BadInput(f"{self.origin}: the model has no parameter. Give it one with numpyro.sample(name, prior).")

    def _note_deterministic(self, deterministic: list[dict[str, Any]]) -> None:
        room = _MOST_DETERMINISTIC
        for site in deterministic:
            shape = jnp.shape(site["value"])
            if math.prod(shape) > room:
                self.sites.left_out.append(site["name"])
            else:
                room -= math.prod(shape)
                self.sites.shapes[site["name"]] = shape


def _is_checkable(site: dict[str, Any]) -> bool:
    """A mask may hide any value, and a support that depends on the parameters says nothing at one point."""
    distribution = site["fn"]
    while distribution is not None:
        if isinstance(distribution, MaskedDistribution):
            return False
        distribution = getattr(distribution, "base_dist", None)
    support = site["fn"].support
    return bool(support.is_discrete or any(support is fixed for fixed in _FIXED_SUPPORTS))


def on_device(arguments: dict[str, Any]) -> dict[str, Any]:
    """NumPy's own arrays cannot be indexed by a batch's rows. Text stays as it is."""

    def moved(value: Any) -> Any:
        return jax.device_put(value) if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" else value

    return {name: moved(value) for name, value in arguments.items()}
