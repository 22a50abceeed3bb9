"""Draws the discrete sites that were summed out, given the continuous ones.

Add a number to the log density for each value of each entry. The gradient with respect to those numbers is then each
value's chance. Entries that are independent are drawn at once, and then held fixed while the next are drawn.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.ops.indexing import Vindex

from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs, terms
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import AsMeant, NewTerm, Site, at_this_step
from tsghmc_cli.models.numpyro.sites import Discrete

RULED_OUT = -1e30


def tilted(tilts: Mapping[str, Any]) -> dict[str, NewTerm]:
    """For `AsMeant`. Each array has a site's shape, and then a number for each of its values."""

    def term(tilt: Any, site: Site, log_prob: Any) -> Any:
        return log_prob + Vindex(jnp.asarray(at_this_step(site, tilt)))[..., site["value"]]

    return {name: functools.partial(term, tilt) for name, tilt in tilts.items()}


def summed_log_density(
    model: ModelFunction, arguments: dict[str, Any], continuous: Mapping[str, Any], new_terms: dict[str, NewTerm]
) -> Any:
    def value_of(site: Site) -> Any:
        return runs.given(continuous)(site) if site["type"] == "sample" and site["name"] in continuous else None

    substituted = handlers.substitute(AsMeant(model.function, new_terms=new_terms), substitute_fn=value_of)
    return model.log_joint(handlers.seed(substituted, 0), arguments)[0]


class DiscreteSampler:
    """`like` holds draws of the continuous sites. Terms that `are_left_out` do not count."""

    def __init__(
        self,
        model: ModelFunction,
        arguments: dict[str, Any],
        sites: dict[str, Discrete],
        like: Arrays,
        are_left_out: Arrays | None = None,
    ) -> None:
        self.sites = sites

        def without(is_left_out: np.ndarray, site: Site, log_prob: Any) -> Any:
            is_left_out = jnp.asarray(at_this_step(site, is_left_out))
            within = site["fn"].event_dim - terms.axes_within_an_entry(site)
            return jnp.where(is_left_out.any(axis=tuple(range(-within, 0))), 0.0, log_prob)

        leaving_out = {name: functools.partial(without, each) for name, each in (are_left_out or {}).items()}

        def chances(arrays: dict[str, Any]) -> dict[str, Any]:
            continuous = {name: arrays[name] for name in like}
            log_density = functools.partial(summed_log_density, model, arguments, continuous)
            return jax.grad(lambda tilts: log_density(leaving_out | tilted(tilts)))(
                {name: arrays[name] for name in sites}
            )

        self.chances = runs.AtEachDraw(model, chances, like | self._no_tilts(1))

    def draw(self, continuous: Arrays, rng: np.random.Generator) -> Arrays:
        """Counting from 0."""
        return runs.joined(self._drawn(batch, rng) for batch in runs.in_batches(continuous, self.chances.cells))

    def _drawn(self, continuous: Arrays, rng: np.random.Generator) -> Arrays:
        tilts = self._no_tilts(len(next(iter(continuous.values()))))
        for name, steps in self._turns():
            chances = np.nan_to_num(self.chances(continuous | tilts)[name][:, steps]).cumsum(axis=-1)
            chosen = np.sum(chances < rng.random((*chances.shape[:-1], 1)) * chances[..., -1:], axis=-1, keepdims=True)
            tilts[name][:, steps] = np.where(np.arange(chances.shape[-1]) == chosen, 0.0, RULED_OUT)
        return {name: each.argmax(axis=-1).astype(np.int32) for name, each in tilts.items()}

    def _no_tilts(self, draws: int) -> Arrays:
        return {name: np.zeros((draws, *each.shape, each.count)) for name, each in self.sites.items()}

    def _turns(self) -> Iterator[tuple[str, Any]]:
        """A plate's entries are independent, given the sites outside it. So are a scan's steps between fixed ones."""
        outermost_first = sorted(self.sites, key=lambda name: self.sites[name].plates)
        yield from ((name, slice(None)) for name in outermost_first if not self.sites[name].history)
        in_scans = {name: self.sites[name] for name in outermost_first if self.sites[name].history}
        history = max((each.history for each in in_scans.values()), default=0)
        longest = max((each.shape[0] for each in in_scans.values()), default=0)
        for level in reversed(range(longest.bit_length())):
            for offset in range(history):
                for name, each in in_scans.items():
                    steps = np.arange((2**level - 1) * history + offset, each.shape[0], 2 ** (level + 1) * history)
                    yield from [(name, steps)] * bool(len(steps))
