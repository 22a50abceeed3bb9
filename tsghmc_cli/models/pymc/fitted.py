"""What a PyMC model says once it has been fitted: the methods of `Model` that take its draws."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.arviz import find_constants, find_observations
from pymc.model.transform.conditioning import remove_value_transforms

from tsghmc_cli.messages import BadInput, listed, log
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import known_outputs
from tsghmc_cli.models.model import Arrays, Model, Predicted
from tsghmc_cli.models.pymc import families
from tsghmc_cli.models.pymc.graphs import as_tensor, in_numpy
from tsghmc_cli.models.pymc.jax_graph import JaxGraph
from tsghmc_cli.models.pymc.predicting import ForwardSampler, refuse_unknown
from tsghmc_cli.models.pymc.snapshot import Snapshot
from tsghmc_cli.models.running_summary import RunningSummary, thinned_for
from tsghmc_cli.models.sites import by_chain, split
from tsghmc_cli.models.slices import reads_data
from tsghmc_cli.models.xla import XlaFunction

_MOST_CELLS = 10**8  # of the draws that are returned
_DRAWS_AT_ONCE = 200
_OF_CLASSES = (pm.Bernoulli, pm.Categorical)


class FittedPymcModel(Model):
    """It has no target, so making one compiles nothing."""

    language = "pymc"
    origin: str
    shapes: dict[str, list[int]]

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.origin = snapshot.origin
        self.arguments = snapshot.arguments
        model, formula = snapshot.model, snapshot.formula
        in_order = formula.in_order if formula else lambda _, by_axis: list(by_axis)
        with snapshot.calling():
            self.shapes = {name: in_order(name, snapshot.shapes[name]) for name in snapshot.reported}
        self.parameters = list(formula.model.data.columns) if formula else list(snapshot.data)
        self.dims = {name: in_order(name, dims) for name, dims in model.named_vars_to_dims.items()}
        self.coords = {name: labels for name, labels in model.coords.items() if labels is not None}
        self.observed = [rv.name for rv in model.observed_RVs]
        self.uses_data = self.has_likelihood = bool(self.observed or model.potentials)

    @property
    def data_by_name(self) -> Mapping[str, Any]:
        return find_constants(self.snapshot.model)

    def sample_prior(self, count: int, seed: int) -> Arrays:
        model = self.snapshot.frozen
        improper = [
            rv
            for rv in model.free_RVs
            if families.is_flat(model, rv) or not families.has_its_usual_transform(model, rv)
        ]
        if names := [each.name for each in (*improper, *model.potentials)]:
            raise BadInput(
                f"{self.origin}: the prior cannot be drawn variable by variable, since {listed(names)} is flat, is cut "
                "by a transform, or is a Potential. Call `sample` on the model without its observations."
            )
        names = [*(rv.name for rv in model.basic_RVs), *self.snapshot.deterministics]
        with self.snapshot.calling():
            draw = in_numpy([], [as_tensor(model[name]) for name in names], seed)
            found = dict(zip(names, map(np.array, zip(*(draw() for _ in range(count)), strict=True)), strict=True))
        return self.snapshot.formula.shown(found, leading=1) if self.snapshot.formula else found

    def log_joint(self, draw: np.ndarray) -> float:
        with self.snapshot.calling():
            terms = known_outputs(self._terms, [each[0] for each in self._free(draw).values()])
        return float(sum(np.sum(each) for each in terms))

    def observed_data(self, draws: np.ndarray | None) -> Arrays:
        with self.snapshot.calling():
            return {name: np.array(each) for name, each in find_observations(self.snapshot.model).items()}

    def observation_count(self, draws: np.ndarray) -> int:
        return sum(each.size for each in self.observed_data(draws).values())

    def log_likelihood(self, draws: np.ndarray) -> Arrays:
        model = self.snapshot.frozen
        first, count = len(model.free_RVs), len(self.observed)
        with self.snapshot.calling():
            closed = self._terms
            of_potentials = zip(model.potentials, closed.jaxpr.outvars[first + count :], strict=True)
            if names := [each.name for each, term in of_potentials if reads_data(closed, [term], closed.jaxpr.invars)]:
                raise BadInput(
                    f"{self.origin} has no log likelihood for each row: the Potential {listed(names)} reads data, and "
                    "belongs to no row. Write it as an observed pm.CustomDist."
                )
            shapes = [each.shape for each in closed.in_avals]
            function = XlaFunction(trace(lambda *values: self._graph(*values)[first : first + count], *shapes))
            found = function(*self._free(draws).values()) if count else []
        return by_chain(dict(zip(self.observed, found, strict=True)), draws)

    def unreported(self, draws: np.ndarray) -> Arrays:
        names = [name for name in self.snapshot.deterministics if name not in self.shapes]
        if self._cells(names, draws) > _MOST_CELLS:
            log.warning("The deterministic %s is too large to give with the draws.", listed(names))
            return {}
        return self.predict(draws, None, names, 0).by_site if names else {}

    def replicated_data(self, draws: np.ndarray, seed: int) -> Arrays:
        return self.predict(draws, None, None, seed).by_site

    def predict(self, draws: np.ndarray, data: Any, sites: Sequence[str] | None, seed: int) -> Predicted:
        with self.snapshot.calling():
            if self.snapshot.formula and data is not None:
                names = sites or self.observed
                return Predicted(self.snapshot.formula.predict(self._dataset(draws), data, names, seed), [])
            sampler = ForwardSampler(self.snapshot, self._free(draws), data, sites, seed)
            if sampler.entries * math.prod(draws.shape[:2]) > 2 * _MOST_CELLS:
                raise BadInput(
                    "Those predictions would pass 1.6 GB. Predict fewer rows a call, or use `tsghmc predict`."
                )
            return Predicted(by_chain(sampler.at(slice(None)), draws), sampler.warnings)

    def predict_table(
        self,
        draws: np.ndarray,
        columns: dict[str, Any],
        available: list[str],
        sites: Sequence[str] | None,
        source: str,
        seed: int,
    ) -> Predicted:
        names = list(sites or self.observed[-1:])
        refuse_unknown(self.snapshot, names)
        if not columns:
            raise BadInput(
                f"{source} has no column that is named as a pm.Data of the model: it has {listed(available)}, and the "
                f"model {listed(self.parameters) or 'none'}. Hold each input in a pm.Data of its column's name."
            )
        draws = thinned_for(max(map(np.size, columns.values())), draws)
        flat = draws.reshape(1, -1, draws.shape[2])
        count = flat.shape[1]
        summaries = {name: RunningSummary(count) for name in names}
        tallies: dict[str, dict[int, Any]] = {name: {} for name in names if self._has_classes(name)}
        with self.snapshot.calling():
            formula = self.snapshot.formula
            sampler = None if formula else ForwardSampler(self.snapshot, self._free(flat), columns, names, seed)
            for first in range(0, count, _DRAWS_AT_ONCE):
                part = slice(first, first + _DRAWS_AT_ONCE)
                if sampler:
                    batch = sampler.at(part)
                else:
                    found = self.predict(flat[:, part], columns, names, seed + first).by_site
                    batch = {name: each[0] for name, each in found.items()}
                for name, each in batch.items():
                    if each.ndim != 2:
                        raise BadInput(
                            f"{name} is not one value for each row, which a table needs. Use `predict` in Python."
                        )
                    summaries[name].add(each.astype(float))
                    for value in np.unique(each).tolist() if name in tallies else ():
                        tallies[name][value] = tallies[name].get(value, 0) + (each == value).sum(axis=0) / count
        found = {
            name: _class_columns(tallies[name]) if name in tallies else summaries[name].columns() for name in names
        }
        return Predicted(found, sampler.warnings if sampler else [])

    def _has_classes(self, name: str) -> bool:
        return isinstance(self.snapshot.frozen[name].owner.op, _OF_CLASSES)

    def _cells(self, names: list[str], draws: np.ndarray) -> int:
        return math.prod(draws.shape[:2]) * sum(math.prod(self.snapshot.shapes[name]) for name in names)

    @functools.cached_property
    def _graph(self) -> JaxGraph:
        """From the free variables on their own scales, to the terms of the free, the observed and the potentials."""
        model = remove_value_transforms(self.snapshot.frozen)
        order = self.snapshot.frozen
        terms = model.logp([model[each.name] for each in (*order.basic_RVs, *order.potentials)], sum=False)
        inputs = [model.rvs_to_values[model[rv.name]] for rv in order.free_RVs]
        return JaxGraph.rewritten(inputs, list(map(as_tensor, terms)))

    @functools.cached_property
    def _terms(self) -> Any:
        return trace(self._graph, *(self.snapshot.shapes[rv.name] for rv in self.snapshot.frozen.free_RVs))

    def _free(self, draws: np.ndarray) -> Arrays:
        """As PyMC has them, along one axis for all chains."""
        values = split(draws.reshape(-1, draws.shape[-1]), self.shapes)
        values = self.snapshot.formula.in_pymc(values) if self.snapshot.formula else values
        return {rv.name: values[rv.name] for rv in self.snapshot.frozen.free_RVs}

    def _dataset(self, draws: np.ndarray) -> Any:
        import xarray

        values = {
            name: (["chain", "draw", *self.dims.get(name, ())], each)
            for name, each in split(draws, self.shapes).items()
        }
        labels = {"chain": range(draws.shape[0]), "draw": range(draws.shape[1]), **self.coords}
        used = {dim for dims, _ in values.values() for dim in dims}
        return xarray.Dataset(values, {dim: list(each) for dim, each in labels.items() if dim in used})


def _class_columns(chances: dict[int, np.ndarray]) -> Arrays:
    classes = np.array(sorted(chances))
    by_class = np.array([chances[each] for each in classes])
    return {"predicted": classes[by_class.argmax(axis=0)]} | {f"p={k}": chances[k] for k in classes}
