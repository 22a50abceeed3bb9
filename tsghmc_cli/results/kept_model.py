"""model.json and arguments.npz: what a posterior's folder keeps of its model, so that it can predict from anywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.languages import language_named
from tsghmc_cli.models.model import Arrays, Model
from tsghmc_cli.results.draws import Annotations

FILE = "model.json"


@dataclass(frozen=True)
class KeptModel:
    language: str
    dims: dict[str, list[str | None]]  # the plate of each axis of each site
    plates: dict[str, int]  # their sizes
    arguments: dict[str, dict[str, Any]]  # how each is put together from arguments.npz
    log_joint: float  # at the first draw, which shows whether a function is the one that was fitted
    no_log_likelihood: str | None = None  # the reason
    coords: dict[str, dict[str, Any]] = field(default_factory=dict)  # these two are kept as the arguments are
    data: dict[str, dict[str, Any]] | None = None  # for ArviZ, unless it is the arguments

    @classmethod
    def of(cls, model: Model, draw: np.ndarray) -> tuple["KeptModel", Arrays]:
        """With the contents of arguments.npz."""
        shown = Annotations.of(model)
        arguments, arrays = encoded(model.arguments)
        coords = {name: _encoded(f"coords {name}", each, arrays) for name, each in shown.coords.items()}
        data = None
        if model.data_by_name is not model.arguments:
            data = {name: _encoded(f"data {name}", each, arrays) for name, each in shown.data.items()}
        log_joint = model.log_joint(draw)
        return cls(
            model.language, dict(model.dims), dict(model.plates), arguments, log_joint, None, coords, data
        ), arrays

    def decoded(self, arrays: Arrays) -> dict[str, Any]:
        return _each_decoded(self.arguments, arrays)

    def annotations(self, arrays: Arrays) -> Annotations:
        data = _each_decoded(self.arguments if self.data is None else self.data, arrays)
        return Annotations(data, self.dims, self.plates, _each_decoded(self.coords, arrays))

    def restored(self, function: Any, arrays: Arrays, draws: np.ndarray, given: Any) -> Model:
        """An argument that could not be kept, such as a function, must be among those `given`."""
        lost = [name for name, parts in self.arguments.items() if not parts]
        if missing := [name for name in lost if not isinstance(given, Mapping) or name not in given]:
            raise BadInput(f"The folder could not keep the model's argument {listed(missing)}. Give it with the rows.")
        arguments = self.decoded(arrays) | {name: given[name] for name in lost}
        model = language_named(self.language).without_compiling(function, arguments)
        is_the_same = len(model.reported_names) == draws.shape[2] and math.isclose(
            model.log_joint(draws[0, 0]), self.log_joint, rel_tol=1e-7, abs_tol=1e-7
        )
        if not is_the_same:
            raise BadInput(
                f"{model.origin} is not the model that was fitted: it gives another density. Put back the code, and "
                "any data that it reads by itself, or fit it again."
            )
        return model


def encoded(arguments: Mapping[str, Any]) -> tuple[dict[str, dict[str, Any]], Arrays]:
    """Nothing is pickled, so opening a folder runs no code."""
    arrays: Arrays = {}
    return {name: _encoded(name, each, arrays) for name, each in arguments.items()}, arrays


def _encoded(name: str, value: Any, arrays: Arrays) -> dict[str, Any]:
    """Empty if it cannot be kept."""
    if value is None or isinstance(value, bool | int | str):
        return {"plain": value}
    if isinstance(value, float):
        return {"float": repr(float(value))}  # JSON has no infinity
    if hasattr(value, "iloc") and value.ndim == 2:
        parts = {"frame": [list(value.columns), *(value.iloc[:, k] for k in range(value.shape[1]))]}
    elif hasattr(value, "iloc") and hasattr(value, "cat"):
        parts = {"categories": [value.cat.codes, np.asarray(value.cat.categories), bool(value.cat.ordered)]}
    elif hasattr(value, "iloc"):
        parts = {"series": [np.asarray(value), np.asarray(value.index)]}
    elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        arrays[name] = np.asarray(value)
        return {"array": name}
    elif isinstance(value, np.ndarray):
        parts = {"objects": [value.tolist()]}
    elif type(value) in (list, tuple, dict):
        parts = {type(value).__name__: list(value.items() if isinstance(value, dict) else value)}
    elif hasattr(value, "__array__"):
        return _encoded(name, np.asarray(value), arrays)
    else:
        return {}
    ((kind, items),) = parts.items()
    found = [_encoded(f"{name}.{k}", item, arrays) for k, item in enumerate(items)]
    return {kind: found} if all(found) else {}


def _each_decoded(by_name: dict[str, dict[str, Any]], arrays: Arrays) -> dict[str, Any]:
    return {name: _decoded(parts, arrays) for name, parts in by_name.items() if parts}


def _decoded(parts: dict[str, Any], arrays: Arrays) -> Any:
    import pandas as pd

    ((kind, content),) = parts.items()
    if kind in ("plain", "float", "array"):
        return float(content) if kind == "float" else arrays[content] if kind == "array" else content
    items = [_decoded(each, arrays) for each in content]
    if kind == "frame":
        return pd.concat(items[1:], axis=1, keys=items[0])
    if kind == "categories":
        return pd.Series(pd.Categorical.from_codes(*items), index=items[0].index)
    if kind == "objects":
        return np.array(items[0], object)
    return pd.Series(*items) if kind == "series" else {"list": list, "tuple": tuple, "dict": dict}[kind](items)
