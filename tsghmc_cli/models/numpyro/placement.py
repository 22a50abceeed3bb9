"""Finds where the fit's parameters lie among those of the model with new rows, and checks it.

A place is right if the fit's own rows, and the priors of its groups, have the same terms in both models.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs, terms
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.runs import Seen

Places = dict[str, list[np.ndarray]]  # by site and axis: the new index of each old one

_ROUNDING = 1e-6
_SLIGHT = 0.02  # a change in a row's term that moves no prediction, as when a long column's mean moves


def leading_places(before: dict[str, Seen], after: dict[str, Seen]) -> Places | None:
    """Each site's old entries first. None if a site has gone or shrunk, or its entries have changed their shape."""
    for name, old in before.items():
        if old.kind == "deterministic":
            continue
        if name not in after or after[name].value.ndim != old.value.ndim:
            return None
        growth = np.subtract(after[name].value.shape, old.value.shape)
        if (growth < 0).any() or growth[old.terms.ndim :].any():
            return None
    return {
        name: [np.arange(length) for length in (old.terms if old.kind == "factor" else old.value).shape]
        for name, old in before.items()
        if old.kind != "deterministic"
    }


def placed(old: np.ndarray, places: list[np.ndarray], rest: np.ndarray) -> np.ndarray:
    """For draws along the first axis. `rest` is one value of the whole site."""
    if old.shape[1:] == rest.shape and all((each == np.arange(len(each))).all() for each in places):
        return old
    whole = np.repeat(rest[None], len(old), axis=0).astype(old.dtype)
    whole[np.ix_(np.arange(len(old)), *places)] = old
    return whole


def at(array: Any, places: list[np.ndarray]) -> Any:
    """The old entries of a site's values or terms."""
    return array[np.ix_(*places[: array.ndim])] if array.ndim else array


class Placement:
    """`before` shows the fit's model at a draw, and `after` the joined model, whose arguments are `joined`."""

    def __init__(
        self,
        model: ModelFunction,
        arguments: dict[str, Any],
        before: dict[str, Seen],
        joined: dict[str, Any],
        after: dict[str, Seen],
    ) -> None:
        self.model = model
        self.arguments, self.before = arguments, before
        self.joined, self.after = joined, after
        self.latent = [name for name, each in before.items() if each.kind == "latent"]
        self.grown = [
            name for name in self.latent if name in after and before[name].value.shape != after[name].value.shape
        ]

    def find(self) -> Places | None:
        leading = leading_places(self.before, self.after)
        if leading is None:
            return None
        if self._holds(leading, _ROUNDING):
            return leading
        if self._holds(by_slopes := leading | self._by_slopes(leading), _ROUNDING):
            return by_slopes
        return leading if not self.grown and self._holds(leading, _SLIGHT) else None

    def _holds(self, places: Places, tolerance: float) -> bool:
        values = {
            name: placed(self.before[name].value[None], places[name], self.after[name].value)[0] for name in self.latent
        }
        now = runs.look(self.model, self.joined, values)
        for name, old in self.before.items():
            latent = self.model.sites.latent.get(name)
            is_of_groups = name in self.grown or (self.grown and latent and latent.is_hierarchical)
            if old.kind == "observed" or is_of_groups or (old.kind == "factor" and self._is_of_rows(name)):
                new = at(now[name].terms * (now[name].weights != 0), places[name])
                margin = tolerance * (np.minimum(1, abs(old.terms)) if old.is_discrete else 1) + 1e-9 * (
                    1 + abs(old.terms)
                )
                is_same = (
                    (abs(new - old.terms) <= margin) | (new == old.terms) | (old.weights == 0) | np.isnan(old.terms)
                )
                if not is_same.all():
                    return False
        return True

    def _is_of_rows(self, factor: str) -> bool:
        shape = self.before[factor].terms.shape
        return bool(shape) and any(self.before[name].terms.shape == shape for name in self.model.sites.observed)

    def _by_slopes(self, leading: Places) -> Places:
        """Give each site one value throughout, and each old term a random weight. The slope of their sum then marks
        each entry alike in both models. The terms of the sites that are placed in this way mark the level above.
        """
        rng = np.random.default_rng(0)
        found: Places = {}
        continuous = [name for name in self.latent if not self.before[name].is_discrete]
        counted = {name: leading[name] for name in self.model.sites.observed}
        while len(found) < len(continuous):
            weights = {name: rng.uniform(1, 2, self.before[name].terms.shape) for name in counted}
            old = self._slopes(self.arguments, self.before, weights, {name: leading[name] for name in counted})
            new = self._slopes(self.joined, self.after, weights, counted)
            placeable = {name: _matching(old[name], new[name]) for name in continuous if name not in found}
            if not (more := {name: places for name, places in placeable.items() if places is not None}):
                break
            found |= more
            counted |= more
        return found

    def _slopes(self, arguments: dict[str, Any], seen: dict[str, Seen], weights: Arrays, places: Places) -> Arrays:
        first = {name: self.before[name].value[(0,) * self.before[name].terms.ndim] for name in self.latent}
        values = {name: np.broadcast_to(each, seen[name].value.shape).astype(float) for name, each in first.items()}
        observed = {name: np.nan_to_num(seen[name].value) for name in self.model.sites.observed}

        def total(values: dict[str, Any]) -> Any:
            sites = runs.run(self.model, arguments, runs.given(values | observed))
            counted = {name: terms.log_terms(sites[name], sites[name]["value"]) for name in weights}
            return sum(jnp.sum(weights[name] * at(each, places[name])) for name, each in counted.items())

        return runs.in_numpy(self.model, arguments, lambda: jax.grad(total)(values))


def _matching(old: np.ndarray, new: np.ndarray) -> list[np.ndarray] | None:
    """Along each axis, from the entries that have the same mark. None if those do not tell."""
    marked = np.flatnonzero(np.nan_to_num(old))
    if not len(marked):
        return None
    order = np.argsort(new, axis=None)
    marks = old.ravel()[marked]
    partners = order[np.minimum(np.searchsorted(new.ravel()[order], marks - 1e-9 * abs(marks)), new.size - 1)]
    if not np.allclose(new.ravel()[partners], marks, rtol=2e-9, atol=0):
        return None
    places = []
    for axis, length in enumerate(old.shape):
        indices = np.arange(length) if length == new.shape[axis] else np.full(length, -1)
        indices[np.unravel_index(marked, old.shape)[axis]] = np.unravel_index(partners, new.shape)[axis]
        if indices.min() < 0 or len(set(indices)) < length:
            return None
        places.append(indices)
    return places
