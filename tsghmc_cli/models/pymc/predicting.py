"""Draws a PyMC model's variables at each posterior draw, with its pm.Data set to new values in a copy of the model."""

import functools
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
        self.rows = self._counts_of_rows()
        self.inputs = {rv: rv.type() for rv in model.free_RVs}
        self._refuse_missing_inputs()
        self._set_data()
        self._refuse_observations_tied_to_the_fit()
        outputs = self._outputs(self.lengths)
        latent_rows = self._latent_rows(outputs)
        self._draw = in_numpy(list(self.inputs.values()), outputs, seed)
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
            if old.dtype.kind != "f" and (new.astype(old.dtype) != new).any():
                raise BadInput(
                    f"{name} held whole numbers in the fit, as {old.dtype}. Give it such numbers, or fit it as floats."
                )
        return given

    def _counts_of_rows(self) -> set[int]:
        """The fit's lengths of those given inputs that run along an observed variable, or have another length now."""
        observed = [rv.name for rv in self.model.observed_RVs]
        shapes = self.snapshot.shapes
        imputed = [name for name in shapes if f"{name}_observed" in observed]
        axes = {length for name in imputed for length in shapes[name]}
        for rv in self.model.observed_RVs:
            axes |= set(shapes[rv.name][: _independent_axes(rv) or None])
        return {old for old, new in self.lengths.items() if old in axes or old != new}

    def _axis_of_rows(self, name: str) -> int | None:
        return next((axis for axis, length in enumerate(self.snapshot.shapes[name]) if length in self.rows), None)

    def _refuse_observations_tied_to_the_fit(self) -> None:
        model = self.model
        needed = set(ancestors([model[name] for name in self.names], blockers=model.free_RVs))
        changed = self._changed_data()
        for rv in model.observed_RVs:
            if rv not in needed or changed.isdisjoint(read_by([rv], model.free_RVs)):
                continue
            stem, axis = rv.name.removesuffix("_observed"), self._axis_of_rows(rv.name)
            if f"{stem}_unobserved" in model.named_vars and self._axis_of_rows(stem) is not None:
                raise BadInput(
                    f"{stem} had blanks in the fit, and PyMC ties their places to those rows. {BY_HAND} "
                    "Or fit it without the rows that have blanks."
                )
            if axis is not None and axis >= _independent_axes(rv):
                raise BadInput(
                    f"The rows of {rv.name} depend on each other, as in a Gaussian process or a time series, so new "
                    f"ones would have to be drawn given those of the fit. {BY_HAND}"
                )

    def _changed_data(self) -> set[Any]:
        return {self.model[name] for name, new in self.given.items() if not _are_equal(new, self.snapshot.data[name])}

    def _refuse_missing_inputs(self) -> None:
        read = read_by([self.model[name] for name in self.names], self.model.free_RVs)
        data = self.snapshot.data
        of_rows = [
            name for name, old in data.items() if old.ndim and len(old) in self.rows and self.model[name] in read
        ]
        if missing := [name for name in of_rows if name not in self.given]:
            raise BadInput(f"{listed(missing)} had a value for each row of the fit, so the new rows must give it too.")
        parents = [rv for rv in self.model.observed_RVs if rv in read and rv.name not in self.names]
        used = read | set(ancestors([self.model.rvs_to_values[rv] for rv in parents]))
        arguments = self.snapshot.arguments
        for name, new in self.given.items():
            if self.model[name] in used and name in arguments and not _holds_rows_of(arguments[name], data[name]):
                raise BadInput(
                    f"{self.snapshot.origin} changes the column {name} before it goes into the pm.Data of that name, "
                    "and new rows would go in unchanged. Put the column into pm.Data first, and change it after that."
                )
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

    def _outputs(self, lengths: dict[int, int]) -> list[Any]:
        """`lengths` has the number of rows to draw, by the fit's."""
        model = self.model

        def with_stand_ins(variable: Any) -> Any:
            sources = ancestors(variable.owner.inputs, blockers=model.basic_RVs)
            parents = {each: as_a_parent(each) for each in sources if each in model.observed_RVs}
            return replaced([variable], self.inputs | parents)[0]

        def as_a_parent(rv: Any) -> Any:
            """A predictor with a model of its own keeps its values, if the rows have them."""
            value = model.rvs_to_values[rv]
            held_in = {each.name for each in ancestors([value]) if each in model.data_vars}
            is_known = not self.given or (held_in and held_in <= self.given.keys())
            return value.astype(rv.dtype) if is_known else drawn(rv)

        @functools.cache  # so that all who read it see one draw
        def drawn(rv: Any) -> Any:
            shape, axis = list(self.snapshot.shapes[rv.name]), self._axis_of_rows(rv.name)
            has_named_axes = hasattr(rv, "dims")  # which follow the data by themselves
            if axis is None or lengths[shape[axis]] == shape[axis] or has_named_axes:
                return with_stand_ins(rv)
            shape[axis] = lengths[shape[axis]]
            return with_stand_ins(change_dist_size(rv, shape[: _independent_axes(rv)]))

        def output(variable: Any) -> Any:
            if variable in self.inputs:
                return self.inputs[variable]
            return drawn(variable) if variable in model.observed_RVs else with_stand_ins(variable)

        return [as_tensor(output(model[name])) for name in self.names]

    def _latent_rows(self, outputs: list[Any]) -> list[Any]:
        """The stand-ins of free variables with an entry for each row. Rows that cannot be the fit's are refused."""
        found = []
        model, changed = self.model, self._changed_data()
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
        # A lag leaves an outcome shorter than its inputs. An input along its components holds no rows.
        axes = {length for rv in self.model.observed_RVs for length in self.snapshot.shapes[rv.name]}
        counts = self.rows or self.lengths.keys() - axes
        old = {self.model[name]: each for name, each in self.snapshot.data.items() if each.ndim and len(each) in counts}
        if self._changed_data().isdisjoint(old):
            return
        draw = {stand_in: self.free[rv.name][0].astype(rv.type.dtype) for rv, stand_in in self.inputs.items()}
        checks = RowChecks(self.snapshot.origin, outputs, old, draw)
        checks.refuse_an_index_from_the_end()
        checks.refuse_rows_that_mix(latent_rows)
        if not latent_rows and any(self.lengths[count] == count for count in self.rows):
            checks.refuse_a_fixed_number_of_rows(lambda: self._outputs({n: n + new for n, new in self.lengths.items()}))


def _independent_axes(rv: Any) -> int:
    """How many of its leading axes count independent draws."""
    op = rv.owner.op
    return int(rv.ndim - (len(op.core_dims[1]) if hasattr(op, "core_dims") else op.ndim_supp))


def _holds_rows_of(column: Any, held: np.ndarray) -> bool:
    """All of them or some, unchanged."""
    column = np.asarray(column)
    is_a_part = held.size < column.size and column.dtype.kind in "biuf" and np.isin(held, column).all()
    return bool(is_a_part or _are_equal(column, held))


def _are_equal(first: Any, second: np.ndarray) -> bool:
    first = np.asarray(first)
    return first.dtype.kind in "biuf" and np.array_equal(first.ravel(), second.ravel(), equal_nan=True)


def _gist(error: Exception) -> str:
    return str(error).splitlines()[0].rstrip(".")
