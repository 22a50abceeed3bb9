"""The global `params` of a user's file."""

import ast
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import models, overload_method, register_model, typeof_impl


class Params(dict[str, Any]):
    """The settings under `key`. Asking for one that is absent says how to set it."""

    def __init__(self, key: str, values: dict[str, Any]) -> None:
        super().__init__(values)
        self.key = key

    def __missing__(self, name: str) -> Any:
        raise KeyError(f"params has no {name}. Set {self.key}.{name}=…, or use params.get with a default")


def names_read(source: bytes) -> list[str] | None:
    """The names in each params["name"] and params.get("name") of a file. None if it uses `params` in another way."""
    nodes = list(ast.walk(ast.parse(source)))
    names = [name for node in nodes if (name := _name_in_brackets(node) or _name_in_get(node))]
    return names if len(names) == sum(map(_is_params, nodes)) else None


def names_needed_by_functions(source: bytes) -> list[str]:
    """The names in each params["name"] that stands inside a function."""
    functions = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    return [name for function in functions for node in ast.walk(function) if (name := _name_in_brackets(node))]


def _is_params(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id == "params"


def _name_in_brackets(node: ast.AST) -> str | None:
    match node:
        case ast.Subscript(value=ast.Name(id="params"), slice=ast.Constant(value=str(name))):
            return name
    return None


def _name_in_get(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Attribute(ast.Name(id="params"), "get"), args=[ast.Constant(value=str(name)), *_]):
            return name
    return None


class _Record(np.void):  # type: ignore[misc]
    pass


class _RecordType(types.Record):
    """A type of its own. On any record, Numba would take `get` for a field if it had compiled anything before."""


register_model(_RecordType)(models.RecordModel)


@typeof_impl.register(_Record)
def _type_of(record: _Record, _: Any) -> _RecordType:
    plain = numba.from_dtype(np.dtype((np.void, record.dtype)))
    fields = [(name, {"type": field.type, "offset": field.offset}) for name, field in plain.fields.items()]
    return _RecordType(fields, plain.size, plain.aligned)


def as_record(params: dict[str, Any]) -> Any:
    """`params` as a NumPy record, whose fields compiled code can read by their names."""
    arrays = {name: np.asarray(value) for name, value in params.items() if not isinstance(value, dict | None)}
    arrays.setdefault("_", np.asarray(0.0))  # Numba takes no record without fields
    fields = np.dtype([(name, array.dtype, array.shape) for name, array in arrays.items()], align=True)
    return np.array([tuple(arrays.values())], (_Record, fields))[0]


@overload_method(_RecordType, "get", prefer_literal=True)
def _get(record, name, default):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202  (Numba compares signatures)
    """`params.get("name", default)` in compiled code."""
    if not isinstance(name, types.StringLiteral):
        return None
    field = name.literal_value
    if field in record.fields:
        return lambda record, name, default: record[field]
    return lambda record, name, default: default
