"""What one traced run shows of a model: its sites, and mistakes that would give a wrong answer without an error."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import MaskedDistribution, biject_to, constraints

from tsghmc_cli.messages import BadInput, listed, number
from tsghmc_cli.models.arguments import about_blanks, describe_stray
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, known_outputs
from tsghmc_cli.models.latent.centring import Family
from tsghmc_cli.models.latent.coordinates import MOST_DETERMINISTIC, Latent
from tsghmc_cli.models.latent.multipliers import find_multipliers
from tsghmc_cli.models.model import Terms
from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.running import FIRST_VALUE, SCAN_DIRECTION, SCAN_HISTORY, VALUE_COUNT, AsMeant, Site
from tsghmc_cli.models.slices import reads_data


@dataclass(frozen=True)
class Discrete:
    """A latent site that is summed out."""

    shape: tuple[int, ...]
    count: int  # of its values. 0 if they cannot be listed
    first: int  # the least of them. It is summed over, and drawn, counting from 0
    plates: int  # how many it lies in
    history: int  # the earlier steps of a scan that it may depend on. 0 outside a scan

    is_masked: bool  # a masked entry is summed over with no weights, as under a flat prior

    def of_shape(self, shape: tuple[int, ...]) -> "Discrete":
        return dataclasses.replace(self, shape=shape)


@dataclass(frozen=True)
class Factor:
    """A term that numpyro.factor adds to the log density."""

    reads_data: bool  # other than as indices


@dataclass
class Sites:
    latent: dict[str, Latent] = field(default_factory=dict)
    discrete: dict[str, Discrete] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of those that are reported, on their own scales
    dims: dict[str, list[str | None]] = field(default_factory=dict)  # the plate of each axis, if it has one
    observed: list[str] = field(default_factory=list)
    walled: list[str] = field(default_factory=list)  # observed ones whose support depends on the parameters
    factors: dict[str, Factor] = field(default_factory=dict)
    plates: dict[str, int] = field(default_factory=dict)  # their sizes
    needs_prior_draws: bool = False  # some prior may have several peaks
    batch_axes: int = 0  # the most that a site has, with or without plates. Enumeration takes those to their left
    plate: str | None = None  # the one whose rows may be drawn in batches
    rows: int = 0
    batch_size: int = 0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def is_observation(site: Site) -> bool:
    return site["type"] == "sample" and site["is_observed"] and not site["infer"].get("is_auxiliary")


def is_factor(site: Site) -> bool:
    return site["type"] == "sample" and site["is_observed"] and bool(site["infer"].get("is_auxiliary"))


def mask_of(site: Site) -> Any:
    masks = [layer._mask for layer in families.layers(site["fn"]) if isinstance(layer, MaskedDistribution)]
    return jnp.all(jnp.stack(jnp.broadcast_arrays(*masks)), axis=0) if masks else True


def outside_support(site: Site) -> Any:
    """Which of a site's observations count, and cannot come from its distribution. A bound itself may be met."""
    support, value = site["fn"].support, site["value"]
    base = getattr(support, "base_constraint", support)
    if support.is_discrete:
        is_inside = base(value)
    else:
        is_inside = (value >= getattr(base, "lower_bound", -math.inf)) & (
            value <= getattr(base, "upper_bound", math.inf)
        )
    within_an_event = site["fn"].event_dim - (base.event_dim if support.is_discrete else 0)
    return jnp.logical_not(jnp.all(is_inside, axis=tuple(range(-within_an_event, 0)))) & mask_of(site)


class Inspection:
    """The run has one unknown for all continuous sites and one for all discrete, to show what depends on which."""

    def __init__(self, function: Any, arguments: dict[str, Any], origin: str, terms: Terms) -> None:
        self.terms = terms
        self.arguments = arguments
        self.origin = origin
        self.whole = AsMeant(function)
        self.trace: dict[str, Site] = {}
        self.questions: list[tuple[str, str]] = []  # the site and the kind of each of the run's outputs
        self.sites = Sites()
        self.closed = trace(self._run, (), ())
        self._variables = dict(zip(self.questions, self.closed.jaxpr.outvars, strict=True))
        self._latent_variables = {name: self._variables[name, "value"] for name in self.sites.latent}
        self.known = self._answers(continuous=None)
        self.without_discrete = self._answers(continuous=np.array(0.1)) if self.sites.discrete else None
        self._note_latent()
        self._note_multipliers()
        self._note_deterministic()
        self._note_observed()
        self._note_plates()

    def _run(self, continuous: Any, discrete: Any) -> list[Any]:
        def any_value(site: Site) -> Any:
            if not is_latent(site):
                return None
            shape = site["fn"].shape(site["kwargs"]["sample_shape"])
            if site["fn"].support.is_discrete:
                return jnp.full(shape, discrete).astype(int)
            transform = biject_to(site["fn"].support)
            return 1.0 * transform(jnp.full(transform.inverse_shape(shape), continuous))  # a variable of its own

        model = handlers.seed(handlers.substitute(self.whole, substitute_fn=any_value), 0)
        self.trace = handlers.trace(model).get_trace(**self.arguments)
        asked = {}
        for name, site in self.trace.items():
            if site["type"] == "deterministic" or is_observation(site):
                asked[name, "value"] = site["value"]
            if is_observation(site):
                asked[name, "outside"] = outside_support(site)
            elif is_latent(site) and site["fn"].support.is_discrete:
                count, first, history = (site["infer"].get(key, 0) for key in (VALUE_COUNT, FIRST_VALUE, SCAN_HISTORY))
                plates = len(site["cond_indep_stack"])
                self.sites.discrete[name] = Discrete(
                    jnp.shape(site["value"]), count, first, plates, history, mask_of(site) is not True
                )
            elif is_latent(site):
                self._add_latent(name, site)
                asked[name, "value"] = site["value"]
                asked[name, "mask"] = mask_of(site)
                if family := families.location_and_scale(site["fn"]):
                    asked[name, "location"], asked[name, "scale"] = family.location, family.scale
            if site["type"] == "sample":  # or the indexing in its parameters would be pruned before it is checked
                leaves = [leaf for leaf in jax.tree.leaves(site["fn"]) if isinstance(leaf, jax.Array)]
                asked |= {(name, f"parameter {k}"): leaf for k, leaf in enumerate(leaves)}
        self.questions = list(asked)
        return [jnp.asarray(value) for value in asked.values()]

    def _add_latent(self, name: str, site: Site) -> None:
        support = site["fn"].support
        shape = tuple(biject_to(support).inverse_shape(jnp.shape(site["value"])))
        self.sites.latent[name] = Latent(shape, getattr(support, "base_constraint", support) is not constraints.real)
        self.sites.shapes[name] = jnp.shape(site["value"])

    def _answers(self, continuous: np.ndarray | None) -> dict[tuple[str, str], Any]:
        try:
            return dict(zip(self.questions, known_outputs(self.closed, [continuous, None]), strict=True))
        except StrayIndex as stray:
            raise BadInput(f"{self.origin}: {describe_stray(stray, self.arguments)}") from None

    def _depends_on_discrete(self, *questions: tuple[str, str]) -> bool:
        return self.without_discrete is not None and any(self.without_discrete[each] is None for each in questions)

    def _note_latent(self) -> None:
        sites = self.sites
        if sites.discrete:
            sites.notes.append(f"The discrete site {listed(sites.discrete)} is summed out.")
        for name, latent in sites.latent.items():
            self._note_prior(name, self.trace[name], latent)
        if fixed := [name for name, site in self.trace.items() if site["type"] == "param"]:
            sites.warnings.append(
                f"{listed(fixed)} stays at its first value, since numpyro.param has no prior. Use numpyro.sample."
            )

    def _note_prior(self, name: str, site: Site, latent: Latent) -> None:
        mask = self.known[name, "mask"]
        if self._is_made_by_obs_mask(name) and mask is not None:  # which leaves the other entries flat
            by_entry = np.reshape(mask, np.shape(mask) + (1,) * site["fn"].event_dim)
            latent.moved = np.flatnonzero(np.broadcast_to(by_entry, latent.shape))
            return
        latent.is_flat = families.is_improper(site["fn"]) or (mask is not None and not np.all(mask))
        questions = [(name, "location"), (name, "scale")]
        parameters = [each for each in self.questions if each[0] == name and each[1].startswith("parameter")]
        is_mixed = self._depends_on_discrete(*parameters)
        self.sites.needs_prior_draws |= is_mixed or families.may_have_several_peaks(site["fn"])
        if is_mixed or questions[0] not in self.known:
            return
        if self.sites.discrete and SCAN_DIRECTION in site["infer"]:  # enumeration splits off a scan's first step
            return
        location, scale = (self.known[each] for each in questions)
        latent.note_prior(Family(location, scale, families.is_multivariate(site["fn"]), families.is_walk(site["fn"])))

    def _is_made_by_obs_mask(self, name: str) -> bool:
        stem = name.removesuffix("_unobserved")
        kinds = [self.trace.get(each, {}).get("type") for each in (stem, f"{stem}_observed")]
        return stem != name and kinds == ["deterministic", "sample"]

    def _note_multipliers(self) -> None:
        latent = self.sites.latent
        standard = [
            name
            for name, each in latent.items()
            if families.is_normal(self.trace[name]["fn"]) and each.may_have_a_multiplier
        ]
        of_priors = [each for (name, kind), each in self._variables.items() if name in latent and kind != "value"]
        for name, multiplier in find_multipliers(self.closed, self._latent_variables, standard, of_priors).items():
            latent[name].multiplier = multiplier

    def _note_deterministic(self) -> None:
        sites = self.sites
        room = max(MOST_DETERMINISTIC, sum(map(math.prod, sites.shapes.values())))
        for name, site in self.trace.items():
            if site["type"] != "deterministic":
                continue
            shape = jnp.shape(site["value"])
            if self._depends_on_discrete((name, "value")):
                sites.notes.append(f"{name} is not reported, since it depends on a site that is summed out.")
            elif math.prod(shape) > room:
                sites.notes.append(f"The deterministic site {name} is too large to report.")
            else:
                room -= math.prod(shape)
                sites.shapes[name] = shape

    def _note_observed(self) -> None:
        sites = self.sites
        for name, site in self.trace.items():
            if is_factor(site):
                variables = [each for (own, _), each in self._variables.items() if own == name]
                sites.factors[name] = Factor(reads_data(self.closed, variables, self._latent_variables.values()))
            if not is_observation(site):
                continue
            sites.observed.append(name)
            self._check_broadcasting(name, site)
            is_outside = self.known[name, "outside"]
            if is_outside is None:
                sites.walled += [] if self._depends_on_discrete((name, "outside")) else [name]
            elif np.any(is_outside):
                raise BadInput(f"{self.origin}: {self._describe_outside(name, site, is_outside > 0)}")

    def _check_broadcasting(self, name: str, site: Site) -> None:
        given = jnp.shape(site["value"])[: jnp.ndim(site["value"]) - site["fn"].event_dim]
        used = np.broadcast_shapes(given, site["fn"].batch_shape)
        count = math.prod(given)
        if not 1 < count < math.prod(used):
            return
        message = (
            f"the {count:,} observations of {name}, of shape {given}, are broadcast to {used}, so that each counts "
            f"{math.prod(used) // count:,} times. Give them and the distribution one shape, as with ravel()."
        )
        if math.prod(used) == count**2:
            raise BadInput(f"{self.origin}: {message}")
        self.sites.warnings.append(f"In {self.origin}, {message}")

    def _describe_outside(self, name: str, site: Site, is_outside: np.ndarray) -> str:
        place = tuple(np.argwhere(is_outside)[0])
        values = np.broadcast_to(self.known[name, "value"], is_outside.shape + site["fn"].event_shape)
        at = f" at index {', '.join(map(str, place))}" if place else ""
        if np.isnan(values[place]).any():
            return f"the site {name} observes NaN{at}. {about_blanks(self.arguments, self.terms)}"
        first = number(float(values[place]), 6) if values[place].ndim == 0 else str(values[place])
        count = np.count_nonzero(is_outside)
        return (
            f"{count:,} {'observation of {} lies' if count == 1 else 'observations of {} lie'} outside the support of "
        ).format(name) + (
            f"its distribution, such as {first}{at}. Check the distribution's bounds, and the coding of that column: "
            "a Bernoulli takes 0 and 1, and a Poisson whole counts."
        )

    def _note_plates(self) -> None:
        samples = [site for site in self.trace.values() if site["type"] == "sample"]
        dims = [frame.dim for site in samples for frame in site["cond_indep_stack"] if frame.dim is not None]
        self.sites.batch_axes = max(-min(dims, default=0), *map(_batch_axes, samples))
        shown = [site for site in self.trace.values() if site["type"] in ("sample", "deterministic")]
        self.sites.dims = {site["name"]: _plate_of_each_axis(site) for site in shown}
        self.sites.plates = {frame.name: frame.size for site in shown for frame in site.get("cond_indep_stack", ())}
        holding_parameters = {frame.name for site in filter(is_latent, samples) for frame in site["cond_indep_stack"]}
        subsampled = self.whole.subsample_sizes
        sizes = {name: self.trace[name]["args"][0] for name in subsampled if name not in holding_parameters}
        if sizes and not self.sites.discrete:
            plate = max(sizes, key=sizes.__getitem__)
            self.sites.plate = plate
            self.sites.rows = sizes[plate]
            self.sites.batch_size = subsampled[plate]


def _batch_axes(site: Site) -> int:
    """Without a scan's own."""
    count = max(len(site["fn"].batch_shape), jnp.ndim(site["value"]) - site["fn"].event_dim)
    return count - (SCAN_DIRECTION in site["infer"])


def _plate_of_each_axis(site: Site) -> list[str | None]:
    """A deterministic site is taken to have no axes beyond its plates', and a factor's are those of its terms."""
    event_dim = site["fn"].event_dim if site["type"] == "sample" and not is_factor(site) else 0
    plates = {plate.dim - event_dim: plate.name for plate in site.get("cond_indep_stack", ()) if plate.dim}
    axes = len(site["fn"].batch_shape) if is_factor(site) else jnp.ndim(site["value"])
    return [plates.get(axis) for axis in range(-axes, 0)]
