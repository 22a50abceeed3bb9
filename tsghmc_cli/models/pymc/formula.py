"""What bambi adds to its PyMC model: it centres the predictors, and shows the parameters in a form of its own."""

import copy
import io
import pickle
import re
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.models.model import Arrays


class Formula:
    def __init__(self, model: Any) -> None:
        self.model = copy.copy(model)
        self.model.noncentered = False  # the same posterior, and our own centring then sees the hierarchy
        self.likelihood_parameters = list(model.family.likelihood.params)
        self.centred: dict[str, tuple[np.ndarray, list[str]]] = {}  # for each intercept: the columns' means, and slopes
        self.orders: dict[str, list[int]] = {}  # of a variable's axes. A group's comes last

    def __reduce__(self) -> tuple[Any, ...]:
        """bambi holds on to all the names of its caller. Only those that the formula uses go along."""
        from formulae.environment import Environment

        used = re.findall(r"\w+", str(self.model.formula))

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if not isinstance(value, Environment):
                    return super().reducer_override(value)
                return Environment, ([{name: value.namespace[name] for name in used if name in value.namespace}],)

        Pickler(stored := io.BytesIO()).dump(vars(self))
        return object.__new__, (Formula,), stored.getvalue()

    def __setstate__(self, stored: bytes) -> None:
        vars(self).update(pickle.loads(stored))

    def build(self) -> Any:
        """The PyMC model."""
        from bambi.utils import get_aliased_name

        self.model.build()
        backend = self.model.backend
        for built in backend.distributional_components.values():
            terms = built.component
            if terms.intercept_term and terms.common_terms and self.model.center_predictors:
                slopes = list(map(get_aliased_name, terms.common_terms.values()))
                means = np.asarray(built.design_matrix_without_intercept, float).mean(axis=0)
                self.centred[get_aliased_name(terms.intercept_term)] = (means, slopes)
        ranks = sorted(backend.model.coords, key=lambda dim: dim.endswith("__factor_dim"))
        for name, dims in backend.model.named_vars_to_dims.items():
            if backend.model[name] not in backend.model.observed_RVs and name not in self.likelihood_parameters:
                self.orders[name] = sorted(range(len(dims)), key=lambda axis: ranks.index(dims[axis]))
        return backend.model

    def shown(self, values: dict[str, Any], leading: int) -> dict[str, Any]:
        """PyMC's values as bambi shows them. The `leading` axes count draws."""
        values = self._shifted(values, leading, sign=-1)
        return {name: self._transposed(each, self.orders.get(name), leading) for name, each in values.items()}

    def in_pymc(self, shown: Arrays) -> Arrays:
        """The reverse, with draws along the first axis."""
        back = {name: np.argsort(order).tolist() for name, order in self.orders.items()}
        return self._shifted({name: self._transposed(each, back.get(name), 1) for name, each in shown.items()}, 1, 1)

    def in_order(self, name: str, by_axis: Sequence[Any]) -> list[Any]:
        return [by_axis[axis] for axis in self.orders.get(name, range(len(by_axis)))]

    def predict(self, posterior: Any, rows: Any, sites: Sequence[str], seed: int) -> Arrays:
        """By bambi's own `predict`, from a Dataset."""
        rows = pd.DataFrame(rows)
        self._refuse_blanks(rows)
        found = self._predicted(posterior, rows, seed)
        if unknown := [name for name in sites if name not in found]:
            raise BadInput(f"The model has no site {unknown[0]}. {suggest(unknown[0], found)}")
        self._refuse_rows_that_mix(posterior.isel(chain=[0], draw=[0]), rows, found)
        return {name: found[name] for name in sites}

    def _predicted(self, posterior: Any, rows: pd.DataFrame, seed: int) -> Arrays:
        import arviz
        import xarray

        is_old = arviz.__version__.startswith("0.")
        posterior = posterior.copy()
        fit = (
            arviz.InferenceData(posterior=posterior) if is_old else xarray.DataTree.from_dict({"posterior": posterior})
        )
        try:
            self.model.predict(fit, kind="response", data=rows, random_seed=seed)
        except KeyError as error:
            raise BadInput(f"The new rows lack the column {error}, which the formula reads.") from None
        except ValueError as error:
            raise BadInput(
                f"bambi cannot predict these rows: {str(error).rstrip('.')}. For groups that the fit did not have, "
                "call the model's own predict on fit.to_arviz(), with sample_new_groups=True."
            ) from None
        found = {**fit["posterior"].data_vars, **fit["posterior_predictive"].data_vars}
        return {name: each.transpose("chain", "draw", ...).values for name, each in found.items()}

    def _columns_in(self, formula: str) -> list[str]:
        return [name for name in self.model.data if re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", formula)]

    def _refuse_blanks(self, rows: pd.DataFrame) -> None:
        inputs = self._columns_in(str(self.model.formula).partition("~")[2])
        if blank := [name for name in inputs if name in rows and rows[name].isna().any()]:
            raise BadInput(f"{blank[0]} is blank or NaN in the new rows. Drop those rows, or fill them in.")

    def _refuse_rows_that_mix(self, draw: Any, rows: pd.DataFrame, alone: Arrays) -> None:
        """With the old rows and the new together, each must get what it gets alone."""
        fitted = self.model.data.dropna(subset=self._columns_in(str(self.model.formula)))
        old = fitted[[name for name in rows if name in fitted]]
        outcomes = {rv.name for rv in self.model.backend.model.observed_RVs}
        before, joined = (self._predicted(draw, each, 0) for each in (old, pd.concat([old, rows], ignore_index=True)))
        for name in joined.keys() - draw.data_vars.keys() - outcomes:
            apart = np.concatenate([before[name][0, 0], alone[name][0, 0]])
            if not np.allclose(joined[name][0, 0], apart, equal_nan=True):
                raise BadInput(
                    "The formula works something out across its rows, as I(x - x.mean()) does, and that would change "
                    "with the new rows. Use center(x) or scale(x), which remember the rows of the fit."
                )

    def _shifted(self, values: dict[str, Any], leading: int, sign: int) -> dict[str, Any]:
        shifted = dict(values)
        for name, (means, slopes) in self.centred.items():
            shape = values[name].shape
            by_column = [values[each].reshape(*shape[:leading], -1, *shape[leading:]) for each in slopes]
            first = 0
            for each in by_column:
                weights = means[first : first + each.shape[leading]].reshape(-1, *[1] * (len(shape) - leading))
                shifted[name] = shifted[name] + sign * (each * weights).sum(axis=leading)
                first += len(weights)
        return shifted

    @staticmethod
    def _transposed(array: Any, order: list[int] | None, leading: int) -> Any:
        return array.transpose(*range(leading), *(leading + axis for axis in order)) if order else array
