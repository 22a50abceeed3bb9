"""Draws a PyMC model's variables at each posterior draw, with its pm.Data set to new values in a copy of the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymc.distributions.shape_utils import change_dist_size
from pymc.model.fgraph import clone_model
from pytensor.graph.traversal import ancestors

from tsghmc_cli.messages import BadInput, listed, nearest, suggest
from tsghmc_cli.models.arguments import widened
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.pymc.graphs import as_tensor, in_numpy, read_by, replaced
from tsghmc_cli.models.pymc.row_checks import BY_HAND, HOLD_IN_DATA, RowChecks
from tsghmc_cli.models.pymc.snapshot import Snapshot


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
        latent_rows = self._latent_rows(outputs)
        self._draw = in_numpy(list(self.inputs.values()), list(map(as_tensor, outputs)), seed)
        try:
            self.entries = sum(each.size for each in self.at(slice(1)).values())
        except IndexError as error:
            raise BadInput(f"The new rows name a group that the fit did not have: {_gist(error)}. {BY_HAND}") from None
        except (ValueError, AssertionError) as error:
            if not self.given:
                raise
            raise BadInput(f"{snapshot.origin} cannot take the new rows: {_gist(error)}. {HOLD_IN_DATA}") from None
        self._check_rows(outputs, latent_rows)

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

    def _refuse_missing_inputs(self) -> None:
        read = read_by([self.model[name] for name in self.names], self.model.free_RVs)
        data = self.snapshot.data
        of_rows = [
            name for name, old in data.items() if old.ndim and len(old) in self.rows and self.model[name] in read
        ]
        if missing := [name for name in of_rows if name not in self.given]:
            raise BadInput(f"{listed(missing)} had a value for each row of the fit, so the new rows must give it too.")
        for name, new in self.given.items():
            if new.ndim and len(new) != self.lengths[len(data[name])]:
                raise BadInput(f"The new rows' inputs differ in length: {name} has {len(new):,}.")
            if self.model[name] in read and np.isnan(new).any() and not np.isnan(data[name]).any():
                raise BadInput(f"{name} is blank or NaN in the new rows. Drop those rows, or fill them in.")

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

    def _latent_rows(self, outputs: list[Any]) -> list[Any]:
        """The stand-ins of free variables with an entry for each row. Rows that cannot be the fit's are refused."""
        found = []
        model, old = self.model, self.snapshot.data
        changed = {model[name] for name, new in self.given.items() if not np.array_equal(new, old[name])}
        needed = set(ancestors(outputs))
        for rv, stand_in in self.inputs.items():
            if stand_in not in needed:
                continue
            rows = [length for length in self.snapshot.shapes[rv.name][:1] if length in self.rows]
            if changed & read_by(rv.owner.inputs, model.free_RVs) or (rows and self.lengths[rows[0]] != rows[0]):
                raise BadInput(
                    f"The free variable {rv.name} belongs to the rows of the fit, as a Gaussian process or an effect "
                    f"for each row does, so its draws say nothing of new rows. {BY_HAND}"
                )
            if rows:
                self.warnings.append(f"{rv.name} keeps its value for each row of the fit, as if these were those rows.")
                found.append(stand_in)
        return found

    def _check_rows(self, outputs: list[Any], latent_rows: list[Any]) -> None:
        model = self.model
        old = {model[name]: each for name, each in self.snapshot.data.items() if each.ndim and len(each) in self.rows}
        if all(np.array_equal(each, data.get_value()) for data, each in old.items()):
            return
        draw = {stand_in: self.free[rv.name][0].astype(rv.type.dtype) for rv, stand_in in self.inputs.items()}
        checks = RowChecks(self.snapshot.origin, list(map(as_tensor, outputs)), old, draw)
        checks.refuse_an_index_from_the_end()
        checks.refuse_rows_that_mix(latent_rows)


def _gist(error: Exception) -> str:
    return str(error).splitlines()[0].rstrip(".")
