"""Turns plain mappings into typed dataclasses by pydantic, or says what is wrong with which key."""

import dataclasses
import functools
import math
import numbers
import os
import types
import typing
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from tsghmc_cli.messages import BadInput, nearest, suggest

T = TypeVar("T")

OTHER_KEYS = "other_keys"  # in a field's metadata: it takes the keys that are no field of its dataclass


def _whole(value: Any) -> Any:
    """1e6 counts as a whole number, and so do NumPy's."""
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    return int(value) if is_whole else value


def _existing_file(path: str) -> str:
    if not os.path.isfile(path):
        raise ValueError("no such file")
    return str(Path(path).absolute())


# A description completes "KEY must be …".
Integer = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Integer, Field(ge=1, description="a whole number of 1 or more")]
Whole = Annotated[Integer, Field(ge=0, description="a whole number of 0 or more")]
Seed = Whole
Positive = Annotated[float, Field(gt=0, description="a number above 0")]
NonNegative = Annotated[float, Field(ge=0, description="a number of 0 or more")]
PositiveOrInfinite = Annotated[
    float,
    Field(gt=0, allow_inf_nan=True, description="a number above 0, or inf"),
    BeforeValidator(lambda value: math.inf if value in ("inf", "∞") else value),
]
File = Annotated[str, AfterValidator(_existing_file), Field(description="the path of a file that exists")]
Column = str | int  # by name, or by number from 1
OneOrMore = Annotated[list[T], Field(min_length=1)]

_DESCRIPTIONS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    dict: "a mapping",
    list: "a list [a,b,…]",
}


@functools.cache
def fields_of(schema: Any) -> dict[str, Any]:
    """The annotation of each field of a dataclass."""
    return typing.get_type_hints(schema, include_extras=True)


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
        return _validator(kind).validate_python(value)
    except ValidationError:
        raise BadInput(f"{key} must be {_describe(kind)}, not {_shown(value)}.{_likely_meant(kind, value)}") from None


@functools.cache
def _validator(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind, config=ConfigDict(strict=True, allow_inf_nan=False))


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


def _describe(kind: Any) -> str:
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_describe(option) for option in parts if option is not types.NoneType)
    if origin is Annotated:
        descriptions = [each.description for each in parts[1:] if getattr(each, "description", None)]
        return descriptions[-1] if descriptions else _describe(parts[0])
    if origin is Literal:
        return "one of " + ", ".join(parts)
    if origin is list:
        return f"a list [a,b,…] with each {_describe(parts[0])}"
    return _DESCRIPTIONS.get(origin or kind, "a group of settings")
