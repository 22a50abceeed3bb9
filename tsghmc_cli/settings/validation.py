"""Turns plain mappings into typed dataclasses, or says what is wrong with which key."""

import dataclasses
import functools
import math
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from tsghmc_cli.messages import BadInput, suggest

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Rule:
    wants: str
    holds: Callable[[Any], bool]
    infinite: bool = False


def _is_file(path: str) -> bool:
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False


Positive = Annotated[float, Rule("a number above 0", lambda x: x > 0)]
PositiveOrInfinite = Annotated[float, Rule("a number above 0, or inf", lambda x: x > 0, infinite=True)]
NonNegative = Annotated[float, Rule("a number of 0 or more", lambda x: x >= 0)]
Count = Annotated[int, Rule("a whole number of 1 or more", lambda x: x >= 1)]
Seed = Annotated[int, Rule("a whole number of 0 or more", lambda x: x >= 0)]
File = Annotated[str, Rule("the path of a file that exists", _is_file)]
Column = str | int

_PLAIN = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text", dict: "a mapping"}


class _Mismatch(Exception):
    pass


@functools.cache
def fields_of(schema: type) -> dict[str, Any]:
    return typing.get_type_hints(schema, include_extras=True)


def build(schema: type[T], values: Any, prefix: str = "") -> T:
    """An instance of the dataclass `schema`. `prefix` leads each key in messages."""
    if not isinstance(values, dict):
        raise BadInput(f"{prefix.rstrip('.')} must be a group of settings, not {values!r}.")
    kinds = fields_of(schema)  # type: ignore[arg-type]
    for key in values.keys() - kinds.keys():
        raise BadInput(f"Unknown key {prefix}{key}. {suggest(prefix + str(key), [prefix + name for name in kinds])}")
    for field in dataclasses.fields(schema):  # type: ignore[arg-type]
        if field.name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise BadInput(f"{prefix}{field.name} is not set. Give it {_describe(kinds[field.name])}.")
    return schema(**{key: _field(kinds[key], value, prefix + key) for key, value in values.items()})


def _field(kind: Any, value: Any, key: str) -> Any:
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return build(kind, value, key + ".")
    try:
        return _convert(kind, value)
    except _Mismatch:
        mend = ""
        if typing.get_origin(kind) is Literal and isinstance(value, str):
            mend = suggest(value, typing.get_args(kind))
        shown = "null" if value is None else repr(value) if isinstance(value, str) else str(value)
        advice = f" {mend}" if mend.startswith("Did") else ""
        raise BadInput(f"{key} must be {_describe(kind)}, not {shown[:200]}.{advice}") from None


def _convert(kind: Any, value: Any, infinite: bool = False) -> Any:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        for option in parts:
            try:
                return _convert(option, value)
            except _Mismatch:
                continue
    elif origin is Annotated:
        converted = _convert(parts[0], value, parts[1].infinite)
        if parts[1].holds(converted):
            return str(Path(converted).absolute()) if kind is File else converted
    elif origin is Literal:
        if value in parts:
            return value
    elif origin is list:
        if isinstance(value, list) and value:
            return [_convert(parts[0], item) for item in value]
    elif kind in (int, float):
        return _number(kind, value, infinite)
    elif isinstance(value, origin or kind):
        return value
    raise _Mismatch


def _number(kind: type, value: Any, infinite: bool) -> float:
    if infinite and value in ("inf", "∞"):
        return math.inf
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise _Mismatch
    if abs(value) > 1.7e308 and not (infinite and value == math.inf):
        raise _Mismatch
    if kind is int and value != int(value):
        raise _Mismatch
    return kind(value)


def _describe(kind: Any) -> str:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_describe(option) for option in parts if option is not types.NoneType)
    if origin is Annotated:
        return str(parts[1].wants)
    if origin is Literal:
        return "one of " + ", ".join(parts)
    if origin is list:
        return f"a list [a,b,…] with each {_describe(parts[0])}"
    return _PLAIN[origin or kind]
