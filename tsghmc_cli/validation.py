"""Turns plain mappings into typed dataclasses, or says what is wrong with which key."""

import dataclasses
import functools
import math
import numbers
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from tsghmc_cli.messages import BadInput, nearest, suggest

T = TypeVar("T")
OTHER_KEYS = "other_keys"  # in a field's metadata: it takes the keys that are no field of its dataclass


@dataclasses.dataclass(frozen=True)
class Rule:
    """A condition on a setting. It goes into the annotation: Annotated[float, Rule(…)]."""

    wants: str  # completes "KEY must be …"
    holds: Callable[[Any], bool]
    allows_infinity: bool = False


def _is_file(path: str) -> bool:
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False


Positive = Annotated[float, Rule("a number above 0", lambda x: x > 0)]
PositiveOrInfinite = Annotated[float, Rule("a number above 0, or inf", lambda x: x > 0, allows_infinity=True)]
NonNegative = Annotated[float, Rule("a number of 0 or more", lambda x: x >= 0)]
Count = Annotated[int, Rule("a whole number of 1 or more", lambda x: x >= 1)]
Whole = Annotated[int, Rule("a whole number of 0 or more", lambda x: x >= 0)]
Seed = Whole
File = Annotated[str, Rule("the path of a file that exists", _is_file)]
Column = str | int  # by name, or by number from 1

_PLAIN = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    dict: "a mapping",
    list: "a list [a,b,…]",
}
_LARGEST_FLOAT = 1.7e308


class _Mismatch(Exception):
    """A value is not of the kind that was tried."""


@functools.cache
def fields_of(schema: Any) -> dict[str, Any]:
    """The annotation of each field of a dataclass."""
    return typing.get_type_hints(schema, include_extras=True)


def options_of(kind: Any) -> tuple[Any, ...]:
    """The members of a union, or else the kind alone."""
    is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
    return typing.get_args(kind) if is_union else (kind,)


def build(schema: type[T], values: Any, prefix: str = "") -> T:
    """An instance of the dataclass `schema`. `prefix` leads each key in messages."""
    if not isinstance(values, dict):
        raise BadInput(f"{prefix.rstrip('.')} must be a group of settings, not {values!r}.")
    kinds = fields_of(schema)  # type: ignore[arg-type]
    values = _gather_other_keys(schema, values)
    for key in values:
        if key not in kinds:
            advice = suggest(f"{prefix}{key}", [prefix + name for name in kinds])
            raise BadInput(f"Unknown key {prefix}{key}. {advice}")
    for field in dataclasses.fields(schema):  # type: ignore[arg-type]
        has_default = field.default is not dataclasses.MISSING or field.default_factory is not dataclasses.MISSING
        if field.name not in values and not has_default:
            raise BadInput(f"{prefix}{field.name} is not set. Give it {_describe(kinds[field.name])}.")
    return schema(**{key: convert(kinds[key], value, prefix + key) for key, value in values.items()})


def convert(kind: Any, value: Any, key: str) -> Any:
    """The value of the setting `key` as the annotation `kind` describes it."""
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return build(kind, value, key + ".")
    try:
        return _as_kind(kind, value)
    except _Mismatch:
        raise BadInput(f"{key} must be {_describe(kind)}, not {_shown(value)}.{_likely_meant(kind, value)}") from None


def _gather_other_keys(schema: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Move the keys that are no fields into the field that is marked for them, if there is one."""
    gathering = [field.name for field in dataclasses.fields(schema) if field.metadata.get(OTHER_KEYS)]
    if not gathering:
        return values
    named = fields_of(schema).keys() - gathering
    known = {key: value for key, value in values.items() if key in named}
    others = {key: value for key, value in values.items() if key not in named}
    return known | {gathering[0]: others}


def _shown(value: Any) -> str:
    if value is None:
        return "null"
    return (repr(value) if isinstance(value, str) else str(value))[:200]


def _likely_meant(kind: Any, value: Any) -> str:
    if typing.get_origin(kind) is not Literal or not isinstance(value, str):
        return ""
    meant = nearest(value, typing.get_args(kind))
    return f" Did you mean {meant}?" if meant else ""


def _as_kind(kind: Any, value: Any, allows_infinity: bool = False) -> Any:
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if len(options_of(kind)) > 1:
        return _as_first_that_fits(parts, value)
    if origin is Annotated:
        plain, rule = parts
        converted = _as_kind(plain, value, rule.allows_infinity)
        _require(rule.holds(converted))
        return str(Path(converted).absolute()) if kind is File else converted
    if origin is Literal:
        _require(value in parts)
        return value
    if origin is list:
        _require(isinstance(value, list) and len(value) > 0)
        return [_as_kind(parts[0], item) for item in value]
    if kind in (int, float):
        return _as_number(kind, value, allows_infinity)
    _require(isinstance(value, origin or kind))
    return value


def _as_first_that_fits(options: tuple[Any, ...], value: Any) -> Any:
    for option in options:
        try:
            return _as_kind(option, value)
        except _Mismatch:
            continue
    raise _Mismatch


def _as_number(kind: type, value: Any, allows_infinity: bool) -> float:
    if allows_infinity and value in ("inf", "∞", math.inf):
        return math.inf
    _require(isinstance(value, numbers.Real) and not isinstance(value, bool))
    _require(abs(value) <= _LARGEST_FLOAT)  # NaN fails this too
    _require(kind is float or value == int(value))
    return kind(value)


def _require(condition: bool) -> None:
    if not condition:
        raise _Mismatch


def _describe(kind: Any) -> str:
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if len(options_of(kind)) > 1:
        return " or ".join(_describe(option) for option in parts if option is not types.NoneType)
    if origin is Annotated:
        return str(parts[1].wants)
    if origin is Literal:
        return "one of " + ", ".join(parts)
    if origin is list:
        return f"a list [a,b,…] with each {_describe(parts[0])}"
    return _PLAIN.get(origin or kind, "a group of settings")
