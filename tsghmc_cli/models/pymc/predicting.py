"""Draws a PyMC model's variables at each posterior draw, with its pm.Data set to new values in a copy of the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.model.fgraph import clone_model
from pytensor.graph.traversal import ancestors, applys_between

from tsghmc_cli.messages import BadInput, listed, nearest, suggest
from tsghmc_cli.models.arguments import widened
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.pymc.graphs import as_tensor, in_numpy, is_random, replaced
from tsghmc_cli.models.pymc.snapshot import Snapshot

_BY_HAND = "Write the new rows' model in PyMC, and call pm.sample_posterior_predictive on fit.to_arviz()."


def refuse_unknown(snapshot: Snapshot, names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in snapshot.shapes]:
        raise BadInput(f"{snapshot.origin} has no site {unknown[0]}. {suggest(unknown[0], snapshot.shapes)}")


class ForwardSampler:
    """`free` has the draws of the free variables, along the first axis. They are never drawn again."""

    def __init__(self, snapshot: Snapshot, free: Arrays, data: Any, sites: Sequence[str] | None, seed: int) -> None:
        self.snapshot = snapshot
        self.free = free
        self.warnings: list[str] = []
        self.model = model = clone_model(snapshot.model)
        self.names = list(sites or (rv.name for rv in model.observed_RVs))
        refuse_unknown(snapshot, self.names)
        self.given = {} if data is None else self._given(data)
        self.lengths = {len(snapshot.data[name]): len(each) for name, each in self.given.items() if each.ndim}
        self.rows = {snapshot.shapes[rv.name][0] for rv in model.observed_RVs if rv.ndim} & self.lengths.keys()
        self.inputs = {rv: rv.type() for rv in model.free_RVs}
        self._refuse_missing_inputs()
        self._set_data()
        outputs = self._outputs()
        self._refuse_or_warn_of_latent_rows(outputs)
        self._draw = in_numpy(list(self.inputs.values()), list(map(as_tensor, outputs)), seed)
        try:
            self.entries = sum(each.size for each in self.at(slice(1)).values())
        except IndexError as error:
            raise BadInput(f"The new rows name a group that the fit did not have: {_gist(error)}. {_BY_HAND}") from None
        except (ValueError, AssertionError) as error:
            if not self.given:
                raise
            raise BadInput(
                f"{snapshot.origin} cannot take the new rows: {_gist(error)}. Hold every input that has a value for "
                "each row in a pm.Data, and give all of those."
            ) from None
        self._refuse_rows_that_mix(outputs)

    def at(self, part: slice) -> Arrays:
        count = len(next(iter(self.free.values()))[part])
        found: Arrays = {}
        draws = [self.free[rv.name][part].astype(rv.type.dtype) for rv in self.inputs]
        for k in range(count):
            for name, each in zip(self.names, self._draw(*(values[k] for values in draws)), strict=True):
                if not k:
                    found[name] = np.empty((count, *each.shape), each.dtype)
                found[name][k] = each
        return found

    def _given(self, data: Any) -> Arrays:
        """A table's other columns do no harm."""
        known = self.snapshot.data
        columns = getattr(data, "columns", data if isinstance(data, Mapping) else None)
        if columns is None:
            raise BadInput(f'data must be a DataFrame or a mapping such as {{"x": x}}, not {type(data).__name__}.')
        for name in columns:
            if name not in known and (near := nearest(str(name), [each for each in known if each not in columns])):
                raise BadInput(f"The model has no pm.Data named {name}. Did you mean {near}?")
        given = {name: widened(name, data[name]) for name in known if name in columns}
        if not given:
            raise BadInput(
                f"data names no pm.Data of the model, which has {listed(known) or 'none'}. Hold each input in one."
            )
        for name, new in given.items():
            old = known[name]
            if new.dtype.kind not in "bif" or new.ndim != old.ndim or new.shape[1:] != old.shape[1:]:
                raise BadInput(f"{name} must hold numbers, in rows of the shape {old.shape[1:]}, as it did in the fit.")
            if old.dtype.kind != "f" and (new % 1 != 0).any():
                raise BadInput(f"{name} held whole numbers in the fit. Give it such numbers, or fit it as floats.")
        return given

    def _read_by(self, outputs: Sequence[Any]) -> set[Any]:
        """The variables whose values these need, and not only their shapes."""
        nodes = applys_between(self.model.free_RVs, outputs)
        shapes = [node.outputs[0] for node in nodes if type(node.op).__name__.startswith("Shape")]
        return set(ancestors(outputs, blockers=[*shapes, *self.model.free_RVs]))

    def _refuse_missing_inputs(self) -> None:
        read = self._read_by([self.model[name] for name in self.names])
        data = self.snapshot.data
        of_rows = [
            name for name, old in data.items() if old.ndim and len(old) in self.rows and self.model[name] in read
        ]
        if missing := [name for name in of_rows if name not in self.given]:
            raise BadInput(f"{listed(missing)} had a value for each row of the fit, so the new rows must give it too.")
        indices = [
            each
            for node in applys_between([], read)
            if "Subtensor" in type(node.op).__name__
            for each in node.inputs[1:]
        ]
        for name, new in self.given.items():
            if new.ndim and len(new) != self.lengths[len(data[name])]:
                raise BadInput(f"The new rows' inputs differ in length: {name} has {len(new):,}.")
            if self.model[name] in read and np.isnan(new).any() and not np.isnan(data[name]).any():
                raise BadInput(f"{name} is blank or NaN in the new rows. Drop those rows, or fill them in.")
            if self.model[name] in indices and new.min(initial=0) < 0 <= data[name].min():
                raise BadInput(f"{name} holds {new.min()}, which as an index would count from the end. {_BY_HAND}")

    def _set_data(self) -> None:
        """What is only observed, or gives a shape, takes the new number of rows too."""
        model = self.model
        for name, old in self.snapshot.data.items():
            is_of_rows = old.ndim and len(old) in self.rows
            if name in self.given or is_of_rows:
                new = self.given.get(name)
                new = np.resize(old, (self.lengths[len(old)], *old.shape[1:])) if new is None else new.astype(old.dtype)
                model[name].set_value(new)
                for dim, length in zip(model.named_vars_to_dims.get(name, ()), new.shape, strict=False):
                    if dim:
                        model.dim_lengths[dim].set_value(length)

    def _outputs(self) -> list[Any]:
        """An observed variable that others depend on, as a predictor with a model of its own, keeps its values."""
        model = self.model
        observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        if self.given:
            observed = {rv: value for rv, value in observed.items() if value.name in self.given}
        outputs = []
        for name in self.names:
            variable = model[name]
            fixed = {rv: rv.type.filter_variable(value) for rv, value in observed.items() if rv is not variable}
            if variable in self.inputs:
                outputs.append(self.inputs[variable])
                continue
            shape = self.snapshot.shapes[name]
            if variable in model.observed_RVs and shape and self.lengths.get(shape[0], shape[0]) != shape[0]:
                batch = shape[: len(shape) - variable.owner.op.ndim_supp]
                variable = change_dist_size(variable, (self.lengths[shape[0]], *batch[1:])) if batch else variable
            outputs += replaced([variable], self.inputs | fixed)
        return outputs

    def _refuse_or_warn_of_latent_rows(self, outputs: list[Any]) -> None:
        model, old = self.model, self.snapshot.data
        changed = {model[name] for name, new in self.given.items() if not np.array_equal(new, old[name])}
        needed = set(ancestors(outputs))
        for rv, stand_in in self.inputs.items():
            if stand_in not in needed:
                continue
            rows = [length for length in self.snapshot.shapes[rv.name][:1] if length in self.rows]
            if changed & self._read_by(rv.owner.inputs) or (rows and self.lengths[rows[0]] != rows[0]):
                raise BadInput(
                    f"The free variable {rv.name} belongs to the rows of the fit, as a Gaussian process or an effect "
                    f"for each row does, so its draws say nothing of new rows. {_BY_HAND}"
                )
            if rows:
                self.warnings.append(f"{rv.name} keeps its value for each row of the fit, as if these were those rows.")

    def _refuse_rows_that_mix(self, outputs: list[Any]) -> None:
        """As when the model centres a column. What it works out from the new rows must not change beside the old."""
        model, old = self.model, self.snapshot.data
        new = {name: model[name].get_value() for name in old if old[name].ndim and len(old[name]) in self.rows}
        moving = {model[name] for name in new}
        fixed = {*self.inputs.values()}
        of_data: dict[Any, bool] = {}
        for node in applys_between([], outputs):
            for each in node.inputs:
                sources = set(ancestors([each]))
                is_of_data = bool(sources & moving) and not sources & fixed and not any(map(is_random, sources))
                of_data[each] = is_of_data and isinstance(each, pt.TensorVariable) and each.dtype.startswith("float")
        frontier = [
            each
            for node in applys_between([], outputs)
            if not of_data.get(node.outputs[0]) and not type(node.op).__name__.startswith("Shape")
            for each in node.inputs
            if of_data[each] and each.owner
        ]
        if not frontier:
            return
        worked_out = in_numpy([], frontier)
        alone = worked_out()
        for name, values in new.items():
            model[name].set_value(np.concatenate([old[name], values]))
        try:
            joined = worked_out()
        except (ValueError, AssertionError):  # the model has a fixed number of rows, so these are the same rows
            joined = alone
        for name, values in new.items():
            model[name].set_value(values)
        for own, beside in zip(alone, joined, strict=True):
            if not np.allclose(own, beside[tuple(slice(-size, None) for size in own.shape)], equal_nan=True):
                raise BadInput(
                    f"{self.snapshot.origin} works something out across its rows, as when it centres a column, and "
                    "that would change with the new rows. Work it out in NumPy, from the rows of the fit."
                )


def _gist(error: Exception) -> str:
    return str(error).splitlines()[0].rstrip(".")
