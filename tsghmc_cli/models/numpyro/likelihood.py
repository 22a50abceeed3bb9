"""The fit's own rows: their observations, replicates of them, and each one's term of the log likelihood."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs, terms
from tsghmc_cli.models.numpyro.discrete import RULED_OUT, summed_log_density
from tsghmc_cli.models.numpyro.factors import row_groups
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import Site, at_this_step
from tsghmc_cli.models.numpyro.sites import mask_of

_LOG_FLOOR = -400.0  # far below any row's term, and still within the range of a float
_MOST_WRITTEN_OUT = 100_000  # rows


class Observations:
    """`draw` is any draw of the continuous sites.

    Of a site with a mask, the rows that count are taken out, along one axis. A row whose weight is a whole number is
    written out that many times, since it stands for so many observations.
    """

    def __init__(self, model: ModelFunction, draw: Arrays) -> None:
        self.model = model
        self.draw = draw

        def by_row() -> dict[str, Any]:
            sites = runs.run(model, model.arguments, runs.given(draw))
            samples = {name: site for name, site in sites.items() if site["type"] == "sample"}
            return {name: (site["value"], _log_prob(site), _weights(site)) for name, site in samples.items()}

        found = runs.in_numpy(model, model.arguments, by_row)
        self.terms = {name: each[1] for name, each in found.items()}
        self.weights = {name: each[2] for name, each in found.items()}
        self.values = self.of_counted_rows({name: found[name][0][None] for name in model.sites.observed}, first=True)

    def of_counted_rows(self, arrays: Arrays, first: bool = False) -> Arrays:
        """Of draws of observed sites. With `first`, of the first draw alone."""
        kept = {name: _rows(each, self.weights[name]) for name, each in arrays.items()}
        return {name: each[0] for name, each in kept.items()} if first else kept

    @functools.cached_property
    def groups(self) -> dict[str, list[str]]:
        """The sites whose terms add up to a row's, under the name of the first."""
        groups = row_groups(self.model, self.draw, self.terms, self.weights)
        if self.model.sites.discrete:
            for name, members in groups.items():
                if len(members) > 1 or not np.isin(self.weights[name], (0, 1)).all():
                    raise BadInput(
                        f"the rows of {name} have weights or several terms, within a sum over discrete sites. "
                        "Write each row's term as one observed site, without a scale."
                    )
        return groups

    def log_likelihood(self, continuous: Arrays) -> Arrays:
        function = runs.AtEachDraw(self.model, self._summed if self.model.sites.discrete else self._plain, continuous)
        found = function(continuous)
        if not np.allclose(found.pop(""), 0, atol=1e-6):
            raise BadInput("the rows' terms and the priors do not add up to the model's log density.")
        return {name: self._by_row(each, self.groups[name]) for name, each in found.items()}

    def _by_row(self, totals: np.ndarray, members: list[str]) -> np.ndarray:
        """From the weighted terms."""
        is_active = [(self.terms[name] != 0) | (name in self.model.sites.observed) for name in members]
        each_weight = np.array([self.weights[name] * does for name, does in zip(members, is_active, strict=True)])
        weights = each_weight.max(axis=0)
        if not (_are_counts(weights) and ((each_weight == weights) | (each_weight == 0)).all()):
            weights = 1.0 * (weights != 0)
        return _rows(totals / np.maximum(weights, 1), weights)

    def _plain(self, values: dict[str, Any]) -> dict[str, Any]:
        """Under "" is how far the terms and the rest are from NumPyro's own log density, as a share of that."""
        model = self.model
        sites = runs.run(model, model.arguments, runs.given(values))
        weighted = {name: _weighted(site) for name, site in sites.items() if site["type"] == "sample"}
        found = {name: sum(weighted.pop(each) for each in members) for name, members in self.groups.items()}
        whole = summed_log_density(model, model.arguments, values, {})
        return found | {"": (sum(map(jnp.sum, [*found.values(), *weighted.values()])) - whole) / (1 + abs(whole))}

    def _summed(self, values: dict[str, Any]) -> dict[str, Any]:
        """Of each row given the others, as LOO needs it, with the discrete sites summed out.

        Add a tiny ε to a row's density. The sum then gains ε times the sum without that row, which a gradient gives.
        """

        def floored(floor: Any, site: Site, log_prob: Any) -> Any:
            return jnp.logaddexp(jnp.maximum(log_prob, RULED_OUT), at_this_step(site, floor))

        def log_density(floors: dict[str, Any]) -> Any:
            new_terms: Any = {name: functools.partial(floored, floor) for name, floor in floors.items()}
            return summed_log_density(self.model, self.model.arguments, values, new_terms)

        shares = jax.grad(log_density)({name: jnp.full(self.terms[name].shape, _LOG_FLOOR) for name in self.groups})
        return {name: _LOG_FLOOR - jnp.log(shares[name]) for name in self.groups} | {"": 0.0}


def replicated(sites: dict[str, Site], names: list[str], seeds: Any) -> dict[str, Any]:
    """A fresh draw of each of these observed sites, whose parents keep their values."""
    return {
        name: terms.with_entries_drawn(sites[name], 0.0, True, runs.key_for(sites[name], seed))
        for name, seed in zip(names, seeds, strict=True)
    }


def _log_prob(site: Site) -> Any:
    return site["fn"].log_prob(site["value"])


def _weighted(site: Site) -> Any:
    return _log_prob(site) * (1.0 if site["scale"] is None else site["scale"])


def _weights(site: Site) -> Any:
    """Of each row. A mask within a row leaves the row in."""
    shape = jnp.shape(_log_prob(site))
    mask = mask_of(site)
    is_of_rows = jnp.ndim(mask) <= len(shape) and site["fn"].event_dim == terms.family_of(site).event_dim
    return jnp.broadcast_to((1.0 if site["scale"] is None else site["scale"]) * (mask if is_of_rows else True), shape)


def _are_counts(weights: np.ndarray) -> bool:
    return bool(
        (weights >= 0).all() and not (weights % 1).any() and (weights.sum() <= _MOST_WRITTEN_OUT or weights.max() <= 1)
    )


def _rows(draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    counts = weights.astype(int) if _are_counts(weights) else (weights != 0).astype(int)
    if (counts == 1).all() or draws.shape[1 : 1 + counts.ndim] != counts.shape:
        return draws
    return draws.reshape(len(draws), counts.size, *draws.shape[1 + counts.ndim :]).repeat(counts.ravel(), axis=1)
