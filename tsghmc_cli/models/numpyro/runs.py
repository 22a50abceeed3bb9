"""Runs of a model after its fit: once in NumPy, to look at it, or at many draws through XLA."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to

from tsghmc_cli.machine import usable_memory
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.arguments import describe_stray
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, outputs_unless_they_read_a_stray
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import terms
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import SCAN_DIRECTION, AsMeant, Site, at_this_step
from tsghmc_cli.models.numpyro.sites import is_factor, is_latent
from tsghmc_cli.models.xla import XlaFunction

_CELLS_AT_ONCE = 2_000_000


def run(
    model: ModelFunction, arguments: dict[str, Any], value_of: Callable[[Site], Any], key: Any = 0
) -> dict[str, Site]:
    """The sample and deterministic sites. `value_of` may give any sample site a value."""

    def of_a_sample(site: Site) -> Any:
        return value_of(site) if site["type"] == "sample" and not is_factor(site) else None

    substituted = handlers.substitute(AsMeant(model.function), substitute_fn=of_a_sample)
    sites = handlers.trace(handlers.seed(substituted, key)).get_trace(**arguments)
    return {name: site for name, site in sites.items() if site["type"] in ("sample", "deterministic")}


def given(values: Mapping[str, Any]) -> Callable[[Site], Any]:
    """For `run`. A latent site that is not among them gets one value throughout."""

    def value_of(site: Site) -> Any:
        name = site["name"]
        if name.startswith("_PREV_"):  # a scan's first step under enumeration, which has its value already
            return None
        if name in values:
            value = jnp.asarray(at_this_step(site, values[name]))
            return value.astype(int) if is_latent(site) and site["fn"].support.is_discrete else value
        if not is_latent(site):
            return None
        if site["fn"].support.is_discrete:
            return jnp.zeros(terms.value_shape(site), int)
        transform = biject_to(site["fn"].support)
        return transform(jnp.full(transform.inverse_shape(terms.value_shape(site)), 0.1))

    return value_of


def in_numpy(model: ModelFunction, arguments: dict[str, Any], function: Callable[[], Any]) -> Any:
    """The pytree that a function of JAX gives, without compiling it. An index out of range is refused."""
    structures = []

    def leaves() -> list[Any]:
        found, structure = jax.tree.flatten(function())
        structures.append(structure)
        return [jnp.asarray(leaf) for leaf in found]

    with model.calling():
        closed = trace(leaves)
        try:
            found = outputs_unless_they_read_a_stray(closed)
        except StrayIndex as stray:
            raise BadInput(f"{model.origin}: {describe_stray(stray, arguments)}") from None
        if any(each is None for each in found):  # it has a side effect, such as printing
            found = jax.core.eval_jaxpr(closed.jaxpr, closed.consts)
    typed = [np.asarray(each).astype(kind.dtype) for each, kind in zip(found, closed.out_avals, strict=True)]
    return jax.tree.unflatten(structures[0], typed)


@dataclass(frozen=True)
class Seen:
    """One site in one run. A deterministic one has only its value."""

    value: np.ndarray
    terms: np.ndarray
    weights: np.ndarray
    parameters: list[np.ndarray]
    kind: str  # latent, observed, factor or deterministic
    is_discrete: bool = False
    is_in_a_scan: bool = False


def look(model: ModelFunction, arguments: dict[str, Any], values: Mapping[str, Any], key: int = 0) -> dict[str, Seen]:
    facts: dict[str, Any] = {}

    def arrays() -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, site in run(model, arguments, given(values), key).items():
            if site["type"] == "deterministic":
                facts[name], found[name] = {"kind": "deterministic"}, (site["value"], 0.0, 0.0, [])
                continue
            kind = "latent" if is_latent(site) else "factor" if is_factor(site) else "observed"
            is_discrete, is_in_a_scan = site["fn"].support.is_discrete, SCAN_DIRECTION in site["infer"]
            facts[name] = {"kind": kind, "is_discrete": is_discrete, "is_in_a_scan": is_in_a_scan}
            value = jnp.broadcast_to(site["value"], terms.value_shape(site))
            parameters = jax.tree.leaves(terms.family_of(site))
            found[name] = (value, terms.log_terms(site, value), terms.weights(site), parameters)
        return found

    found = in_numpy(model, arguments, arrays)
    return {name: Seen(*found[name], **known) for name, known in facts.items()}


class AtEachDraw:
    """A function from arrays by name to arrays by name, for many draws. These run along the first axis."""

    def __init__(
        self, model: ModelFunction, function: Callable[[dict[str, Any]], dict[str, Any]], like: Arrays
    ) -> None:
        self.model = model
        self.inputs = list(like)
        self.outputs: list[str] = []

        def flat(*arrays: Any) -> list[Any]:
            found = function(dict(zip(self.inputs, arrays, strict=True)))
            self.outputs = list(found)
            return [jnp.asarray(each) for each in found.values()]

        with model.calling():
            closed = trace(flat, *(each.shape[1:] for each in like.values()))
        self.cells = sum(each.size for each in (*closed.in_avals, *closed.out_avals))  # of one draw
        self.function = XlaFunction(closed)

    def __call__(self, arrays: Arrays) -> Arrays:
        refuse_if_too_large(len(arrays[self.inputs[0]]), self.cells)
        with self.model.calling():
            found = self.function(*(np.asarray(arrays[name], float) for name in self.inputs))
        return dict(zip(self.outputs, found, strict=True))


def refuse_if_too_large(draws: int, cells: int) -> None:
    needed = 16 * draws * cells
    if needed > usable_memory() / 2:
        raise BadInput(
            f"That needs {needed / 1e9:,.1f} GB for {draws:,} draws, which is too much. "
            "Predict for fewer rows at a time, or call to_arviz(log_likelihood=False)."
        )


def in_batches(arrays: Arrays, cells_a_draw: int, least: int = 8) -> Iterator[Arrays]:
    """A few draws at a time, so that memory does not grow with their number."""
    count = len(next(iter(arrays.values())))
    batches = min(math.ceil(count * cells_a_draw / _CELLS_AT_ONCE), count // least) or 1
    for rows in np.array_split(np.arange(count), batches):
        yield {name: each[rows] for name, each in arrays.items()}


def joined(batches: Iterator[Arrays]) -> Arrays:
    parts = list(batches)
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def seeds(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """As floats, which is what `AtEachDraw` passes."""
    return rng.integers(2**52, size=shape).astype(float)


def key_for(site: Site, seed: Any) -> Any:
    """Each step of a scan gets its own."""
    key, turn = jax.random.key(seed.astype(int)), site["infer"].get("_scan_current_index")
    return key if turn is None else jax.random.fold_in(key, turn)
