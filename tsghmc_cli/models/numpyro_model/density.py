"""What a NumPyro model's sites are, and its potential as a function of one vector. This module needs the extra."""

import math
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

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.jax_function import known_results
from tsghmc_cli.targets.sites import split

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
    plate: str | None = None  # the one whose rows may be drawn in batches
    rows: int = 0
    batch_size: int = 0


class _ChosenRows(Messenger):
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


class Density:
    def __init__(self, path: str, model: Any, arguments: dict[str, Any]) -> None:
        self.path = path
        self.model = model
        self.arguments = {
            name: jax.device_put(value) if isinstance(value, np.ndarray) else value for name, value in arguments.items()
        }
        self.sites = Sites()
        self._checked_sites: list[str] = []
        verdicts = known_results(self._inspect)
        for name, is_in_support in zip(self._checked_sites, verdicts, strict=True):
            if not is_in_support:
                raise BadInput(
                    f"{path}: the site {name} observes a value that its distribution cannot give, or NaN. "
                    "Check the coding of that column: a Bernoulli takes 0 and 1, and a Poisson whole counts."
                )

    def potential(self, theta: Any, rows: Any = None) -> Any:
        """Minus the log density, or with `rows` an estimate of it."""
        model = _ChosenRows(self.model, self.sites.plate, rows)
        return potential_energy(model, (), self.arguments, split(theta, self.sites.free_shapes))

    def reported(self, theta: Any) -> Any:
        """The entries of `sites.shapes`, end to end."""
        free = split(theta, self.sites.free_shapes)
        values = constrain_fn(_ChosenRows(self.model), (), self.arguments, free, return_deterministic=True)
        return jnp.concatenate([jnp.ravel(values[name]).astype(float) for name in self.sites.shapes])

    def _inspect(self) -> list[Any]:
        """Fill `sites`. Returns whether each observed site's values are possible, where that is plain to see."""
        whole = _ChosenRows(self.model)
        started = handlers.substitute(handlers.seed(whole, 0), substitute_fn=init_to_uniform)
        trace = handlers.trace(started).get_trace(**self.arguments)
        samples = [site for site in trace.values() if site["type"] == "sample"]
        latent = [site for site in samples if not site["is_observed"]]
        observed = [site for site in samples if site["is_observed"]]
        self._note_latent(latent)
        self._note_deterministic([site for site in trace.values() if site["type"] == "deterministic"])
        self.sites.observed = [site["name"] for site in observed]
        self.sites.fixed = [name for name, site in trace.items() if site["type"] == "param"]

        holding_parameters = {frame.name for site in latent for frame in site["cond_indep_stack"]}
        sizes = {name: trace[name]["args"][0] for name in whole.subsample_sizes if name not in holding_parameters}
        if sizes:
            plate = max(sizes, key=sizes.__getitem__)
            self.sites.plate = plate
            self.sites.rows = sizes[plate]
            self.sites.batch_size = whole.subsample_sizes[plate]
        checkable = list(filter(_is_checkable, observed))
        self._checked_sites = [site["name"] for site in checkable]
        return [jnp.all(site["fn"].support(site["value"])) for site in checkable]

    def _note_latent(self, latent: list[dict[str, Any]]) -> None:
        if discrete := [site["name"] for site in latent if site["fn"].support.is_discrete]:
            raise BadInput(
                f"{self.path}: {listed(discrete)} is discrete and not observed, and a gradient cannot move it. "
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
            raise BadInput(f"{self.path}: model has no parameter. Give it one with numpyro.sample(name, prior).")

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
