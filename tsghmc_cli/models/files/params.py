"""The global `params` of a user's file."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import models, overload_method, register_model, typeof_impl


class Params(dict[str, Any]):
    """The settings under `key`. It notes which are read, and asking for one that is absent says how to set it."""

    def __init__(self, key: str, values: dict[str, Any]) -> None:
        super().__init__(values)
        self.key = key
        self.names_read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.names_read.add(name)
        if not super().__contains__(name):
            raise KeyError(f"params has no {name}. {self.how_to_set(name)}")
        return super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        self.names_read.add(str(name))
        return super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self.names_read.add(name)
        return super().get(name, default)

    def how_to_set(self, name: str) -> str:
        return f"Set {self.key}.{name}=…, or use params.get with a default."


def _reading_all(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: Params, *arguments: Any) -> Any:
        self.names_read.update(dict.keys(self))
        return method(self, *arguments)

    return call


# Code that takes `params` as a whole, as in f(**params), may use any of them.
for _name in ("__iter__", "__or__", "__ror__", "copy", "items", "keys", "pop", "setdefault", "values"):
    setattr(Params, _name, _reading_all(getattr(dict, _name)))


class _Record(np.void):  # type: ignore[misc]
    pass


class ParamsType(types.Record):
    """A type of its own. On any record, Numba would take `get` for a field if it had compiled anything before."""


register_model(ParamsType)(models.RecordModel)


@typeof_impl.register(_Record)
def _type_of(record: _Record, _: Any) -> ParamsType:
    plain = numba.from_dtype(np.dtype((np.void, record.dtype)))
    fields = [(name, {"type": field.type, "offset": field.offset}) for name, field in plain.fields.items()]
    return ParamsType(fields, plain.size, plain.aligned)


def as_record(params: dict[str, Any]) -> Any:
    """`params` as a NumPy record, whose fields compiled code can read by their names."""
    arrays = {name: np.asarray(value) for name, value in dict.items(params) if not isinstance(value, dict | None)}
    arrays.setdefault("_", np.asarray(0.0))  # Numba takes no record without fields
    fields = np.dtype([(name, array.dtype, array.shape) for name, array in arrays.items()], align=True)
    return np.array([tuple(arrays.values())], (_Record, fields))[0]


@overload_method(ParamsType, "get", prefer_literal=True)
def _get(record, name, default):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (Numba compares signatures)
    """`params.get("name", default)` in compiled code."""
    if not isinstance(name, types.StringLiteral):
        return None
    field = name.literal_value
    if field in record.fields:
        return lambda record, name, default: record[field]
    return lambda record, name, default: default
