"""Draws the free entries of new rows, at each draw of the fit.

An entry is drawn straight from its distribution, unless an observation of the new rows or a factor depends on it.
The sites that these do depend on are drawn first, given them.
"""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to, constraints

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models import conditional_hmc
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import families, runs, terms
from tsghmc_cli.models.numpyro.discrete import DiscreteSampler
from tsghmc_cli.models.numpyro.likelihood import replicated
from tsghmc_cli.models.numpyro.new_rows import NewRows
from tsghmc_cli.models.numpyro.placement import placed
from tsghmc_cli.models.numpyro.running import FIRST_VALUE, Site, at_this_step
from tsghmc_cli.models.sites import split

Outputs = Callable[[dict[str, Site], dict[str, Any]], dict[str, Any]]  # from a run's sites and the values asked for

_SEEDS = ""  # the name of that input, which no site has
_PROBES = 8  # draws, that show what depends on what
_MOST_CONDITIONED = 5000  # entries
_LEAST_CHAINS = 128  # of a batch that is conditioned


class Prediction:
    """`old` holds the fit's draws of the latent sites, along the first axis."""

    def __init__(self, rows: NewRows, old: Arrays, rng: np.random.Generator) -> None:
        self.rows = rows
        self.model = rows.model
        self.old = old
        self.rng = rng
        self.names = list(rows.seen)
        # The terms that the new rows are conditioned on.
        self.counts = {
            name: (rows.is_new[name] | (rows.seen[name].kind == "factor")) & ~rows.is_free.get(name, is_unknown)
            for name, is_unknown in rows.is_unknown.items()
        }
        self.conditioned = self._sites_to_condition()

    def batches(self, outputs: Outputs = lambda sites, values: values) -> Iterator[Arrays]:
        """A few draws at a time."""
        rows = self.rows
        drawn = [name for name in rows.is_free if name not in self.conditioned]
        shown_again = [name for name in rows.asked if rows.seen[name].kind == "observed" and name not in rows.is_free]

        def results(sites: dict[str, Site], seeds: dict[str, Any]) -> dict[str, Any]:
            values = {name: sites[name]["value"] for name in rows.asked}
            values |= replicated(sites, shown_again, [seeds[name] for name in shown_again])
            values |= {
                name: each + sites[name]["infer"][FIRST_VALUE]
                for name, each in values.items()
                if FIRST_VALUE in sites[name].get("infer", {})
            }
            return outputs(sites, {name: jnp.asarray(each)[rows.new_part(name)] for name, each in values.items()})

        function = None
        cells = sum(each.value.size for each in rows.seen.values()) * (16 if self.conditioned else 1)
        for batch in runs.in_batches(self.old, cells, _LEAST_CHAINS if self.conditioned else 8):
            values = self._placed(batch)
            values |= self._given_the_new_rows(values) if self.conditioned else {}
            function = function or self._drawing(drawn, values, results)
            yield function(self._with_seeds(values))

    def _placed(self, old: Arrays) -> Arrays:
        return {name: placed(each, self.rows.places[name], self.rows.seen[name].value) for name, each in old.items()}

    def _with_seeds(self, values: Arrays) -> Arrays:
        return values | {_SEEDS: runs.seeds(self.rng, len(next(iter(values.values()))), len(self.names))}

    def _drawing(
        self, drawn: Collection[str], like: Arrays, results: Callable[[dict[str, Site], dict[str, Any]], dict[str, Any]]
    ) -> runs.AtEachDraw:
        """A run in which these sites' free entries are drawn."""
        rows = self.rows

        def at_one(arrays: dict[str, Any]) -> dict[str, Any]:
            seeds = dict(zip(self.names, arrays.pop(_SEEDS), strict=True))
            known = runs.given(self._placeholders | arrays)

            def value_of(site: Site) -> Any:
                name = site["name"]
                if name not in drawn or families.is_improper(site["fn"]):
                    return known(site)
                is_free = at_this_step(site, rows.is_free[name])
                return terms.with_entries_drawn(site, known(site), is_free, runs.key_for(site, seeds[name]))

            return results(runs.run(self.model, rows.arguments, value_of), seeds)

        return runs.AtEachDraw(self.model, at_one, self._with_seeds(like))

    @functools.cached_property
    def _placeholders(self) -> Arrays:
        return {name: np.nan_to_num(self.rows.seen[name].value, nan=1.0) for name in self.rows.is_free}

    def _log_density(self, sites: dict[str, Site], counts: Arrays) -> Any:
        total = 0.0
        for name, does_count in counts.items():
            if does_count.any():
                site = sites[name]
                chosen = np.flatnonzero(does_count)
                weights, each = (
                    jnp.ravel(part)[chosen] for part in (terms.weights(site), terms.log_terms(site, site["value"]))
                )
                total += jnp.sum(jnp.where(weights == 0, 0.0, weights * each))
        return total

    def _sites_to_condition(self) -> list[str]:
        """Those that change a term which counts, when they alone are drawn again."""
        rows = self.rows
        flat = [
            name for name in rows.is_free if name in self.model.sites.latent and self.model.sites.latent[name].is_flat
        ]
        joint = [
            name
            for name, each in rows.is_unknown.items()
            if each.any() and each.size == 1 and rows.seen[name].kind == "factor"
        ]
        counts = self.counts | {name: np.ones_like(self.counts[name]) for name in joint}
        found = []
        if any(each.any() for each in counts.values()):
            values = self._placed({name: each[np.arange(_PROBES) % len(each)] for name, each in self.old.items()})
            function = self._drawing(
                rows.is_free,
                values,
                lambda sites, _: {name: self._log_density(sites, {name: each}) for name, each in counts.items()},
            )
            inputs = self._with_seeds(values)
            first = function(inputs)
            for name in rows.is_free:
                again = inputs | {_SEEDS: inputs[_SEEDS] + (np.array(self.names) == name)}
                if name in flat:  # which cannot be drawn
                    again[name] = (
                        np.where(
                            terms.with_axes_added(rows.is_free[name], inputs[name].ndim - 1 - rows.is_free[name].ndim),
                            1.01,
                            1,
                        )
                        * inputs[name]
                    )
                changed = [
                    each for each, now in function(again).items() if not np.allclose(now, first[each], 1e-12, 0, True)
                ]
                if blocking := [each for each in changed if each in joint]:
                    raise BadInput(
                        f"The factor {blocking[0]} needs a column that {rows.source} lacks, and bears on the new "
                        f"{name}. Give numpyro.factor a term for each row, and not their sum."
                    )
                found += [name] * bool(changed)
        self._refuse_what_cannot_be_drawn(found, flat)
        return found

    def _refuse_what_cannot_be_drawn(self, conditioned: list[str], flat: list[str]) -> None:
        seen = self.rows.seen
        if unbound := [name for name in flat if name not in conditioned]:
            raise BadInput(f"The new entries of {listed(unbound)} have a flat prior. Give it a proper one.")
        discrete = [name for name in conditioned if seen[name].is_discrete]
        are_summed_out = all(name in self.model.sites.discrete and not seen[name].is_in_a_scan for name in conditioned)
        if discrete and not are_summed_out:
            raise BadInput(
                f"What {self.rows.source} observes depends on the new values of {listed(conditioned)}, and "
                f"{discrete[0]} is discrete. Those cannot be drawn together. Leave out the observed columns, or add "
                "the rows to the fit."
            )
        count = sum(self.rows.is_free[name].sum() for name in conditioned)
        if not discrete and count > _MOST_CONDITIONED:
            raise BadInput(
                f"{count:,} new entries of {listed(conditioned)} must be drawn given what the rows observe; "
                f"the limit is {_MOST_CONDITIONED:,}. Predict for fewer rows at a time."
            )

    def _given_the_new_rows(self, values: Arrays) -> Arrays:
        if self.rows.seen[self.conditioned[0]].is_discrete:
            return self._discrete_sampler.draw(self._continuous(values), self.rng)
        start, log_density, constrained = self._for_hmc
        found = conditional_hmc.draw(
            lambda rows, x: tuple(log_density(_taken(values, rows) | {_SEEDS: x}).values()),
            lambda rows: start(self._with_seeds(_taken(values, rows)))[""],
            len(next(iter(values.values()))),
            self.rng,
        )
        if found is None:
            raise BadInput(
                f"The new entries of {listed(self.conditioned)} could not be drawn given what {self.rows.source} "
                "observes: two chains for one draw stay apart, as between separate modes. Add the rows to the fit, "
                "with what is to be predicted masked."
            )
        return constrained(values | {_SEEDS: found})

    def _continuous(self, values: Arrays) -> Arrays:
        count = len(next(iter(values.values())))
        placeholders = {
            name: np.repeat(each[None], count, 0)
            for name, each in self._placeholders.items()
            if self.rows.seen[name].kind == "latent"
        }
        return {name: each for name, each in (placeholders | values).items() if not self.rows.seen[name].is_discrete}

    @functools.cached_property
    def _discrete_sampler(self) -> DiscreteSampler:
        rows = self.rows
        sites = {name: each.of_shape(rows.seen[name].value.shape) for name, each in self.model.sites.discrete.items()}
        left_out = {
            name: each for name, each in (rows.is_unknown | rows.is_free).items() if name not in sites and each.any()
        }
        like = self._continuous(self._placed(_taken(self.old, [0])))
        return DiscreteSampler(self.model, rows.arguments, sites, like, left_out)

    @functools.cached_property
    def _for_hmc(self) -> tuple[runs.AtEachDraw, runs.AtEachDraw, runs.AtEachDraw]:
        """The chains move x, the conditioned entries without their constraints. It takes the place of the seeds."""
        rows = self.rows
        like = self._placed(_taken(self.old, [0]))
        shapes: dict[str, tuple[int, ...]] = {}  # of each site without its constraint

        def unconstrained(sites: dict[str, Site], _: Any) -> dict[str, Any]:
            whole = {name: _transform(sites[name]).inv(sites[name]["value"]) for name in self.conditioned}
            shapes.update({name: each.shape for name, each in whole.items()})
            return {"": jnp.concatenate([jnp.ravel(each[rows.is_free[name]]) for name, each in whole.items()])}

        start = self._drawing(self.conditioned, like, unconstrained)
        parts = {name: np.empty(shape)[rows.is_free[name]].shape for name, shape in shapes.items()}

        def run_at(x: Any, values: dict[str, Any]) -> tuple[dict[str, Site], dict[str, Any]]:
            whole = {
                name: jnp.zeros(shapes[name]).at[rows.is_free[name]].set(each) for name, each in split(x, parts).items()
            }
            known = runs.given(self._placeholders | values)

            def value_of(site: Site) -> Any:
                if site["name"] not in whole:
                    return known(site)
                is_free = terms.with_axes_added(
                    at_this_step(site, rows.is_free[site["name"]]), terms.axes_within_an_entry(site)
                )
                return jnp.where(is_free, _transform(site)(at_this_step(site, whole[site["name"]])), known(site))

            return runs.run(self.model, rows.arguments, value_of), whole

        def log_density(x: Any, values: dict[str, Any]) -> Any:
            sites, whole = run_at(x, values)
            counts = self.counts | {name: rows.is_free[name] | self.counts.get(name, False) for name in whole}
            total = self._log_density(sites, counts)
            for name, each in whole.items():
                transform = _transform(sites[name])
                total += jnp.sum(rows.is_free[name] * transform.log_abs_det_jacobian(each, transform(each)))
            return total

        def with_gradient(arrays: dict[str, Any]) -> dict[str, Any]:
            return dict(
                zip(("value", "gradient"), jax.value_and_grad(log_density)(arrays.pop(_SEEDS), arrays), strict=True)
            )

        def constrained(arrays: dict[str, Any]) -> dict[str, Any]:
            sites, whole = run_at(arrays.pop(_SEEDS), arrays)
            return {name: sites[name]["value"] for name in whole}

        like |= {_SEEDS: np.zeros((1, sum(map(np.prod, parts.values()))))}
        return start, runs.AtEachDraw(self.model, with_gradient, like), runs.AtEachDraw(self.model, constrained, like)


def _transform(site: Site) -> Any:
    """Entry by entry."""
    return biject_to(constraints.real if terms.is_taken_apart(site) else terms.family_of(site).support)


def _taken(arrays: Arrays, rows: Any) -> Arrays:
    return {name: each[rows] for name, each in arrays.items()}
