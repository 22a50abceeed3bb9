"""KEY=VALUE words. Hydra's grammar reads the values; this mends what it cannot take: Greek keys and ordinary text."""

import enum
import functools
import itertools
import math
import os
import re
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, QuotedString, RangeSweep
from hydra.errors import HydraException

from tsghmc_cli.messages import BadInput
from tsghmc_cli.settings.schema import SHORT_FORMS
from tsghmc_cli.settings.validation import Column, File, fields_of, options_of

MOST_JOBS = 10_000
_MOST_DEPTH = 20
_PATH_KEYS = ("reference", "out", "algorithm.integrator", "algorithm.taming")
_AN_ITEM = re.compile(
    r"""(?:^|,)\s*(
          "[^"]*"(?=\s*(?:,|$))    # in double quotation marks
        | '[^']*'(?=\s*(?:,|$))    # in single ones
        | \[.*?\](?=,\s*\[|$)      # a list
        | [^,]*                    # anything else, up to the next comma
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Override:
    key: str
    values: list[Any]
    swept: bool = False


class _Syntax(enum.Enum):
    HYDRA = enum.auto()
    PATH = enum.auto()
    NAME = enum.auto()  # of a column, a sheet or a label, as it stands in a user's file
    COLUMNS = enum.auto()  # one such name, or a list


def parse_override(word: str, sweeping: bool, group_files: Mapping[str, Iterable[str]]) -> Override:
    """`group_files` has the names in each group, for glob(*)."""
    given, equals, text = word.partition("=")
    if not equals or not given or given.startswith("~"):
        raise BadInput(f"{word} is not of the form KEY=VALUE. Write no spaces around = or after a comma.")
    key = given.lstrip("+")
    key = SHORT_FORMS.get(key.removeprefix("hparams."), key)
    items = _split(text) if sweeping else [text]
    values: list[Any]
    match _syntax_of(key, text):
        case _Syntax.PATH:
            values = _paths(text, several=sweeping and key != "out")
        case _Syntax.NAME:
            values = [_name(item) for item in items]
        case _Syntax.COLUMNS:
            values = [_columns(item) for item in items]
        case _Syntax.HYDRA:
            values = _by_hydra(key, text, list(group_files.get(key, ())))
    if not values or text == "":
        raise BadInput(f"{word} gives no value. Write {given}=VALUE, or {given}=null.")
    if len(values) > 1 and not sweeping:
        raise BadInput(f"{word} gives several values. To sweep them, use `tsghmc run -m`; for a list, write [{text}].")
    return Override(key, values, swept=len(values) > 1)


def refuse_deep_nesting(word: str) -> None:
    """Hydra's parser recurses for each bracket, and would run out of stack."""
    key, _, text = word.partition("=")
    steps = [1 if character in "[{(" else -1 for character in text if character in "[{()}]"]
    depth = key.count(".") + max(itertools.accumulate(steps, initial=0))
    if depth > _MOST_DEPTH:
        raise BadInput(f"{key[:60]} is nested {depth:,} deep; the limit is {_MOST_DEPTH}. Flatten it.")


def _syntax_of(key: str, text: str) -> _Syntax:
    if key in _PATH_KEYS or (key.endswith("gradient") and ".py" in text):
        return _Syntax.PATH
    if key.startswith("problem."):
        return _problem_syntaxes().get(key.removeprefix("problem."), _Syntax.HYDRA)
    return _Syntax.HYDRA


@functools.cache
def _problem_syntaxes() -> dict[str, _Syntax]:
    """The keys that hold a user's own text, as the types of the problems' settings show."""
    from tsghmc_cli.problems import problem_classes  # slow to import, and tab completion does not need it

    syntaxes = {}
    for problem in problem_classes().values():
        for name, kind in fields_of(problem.Settings).items():
            options = options_of(kind)
            if File in options:
                syntaxes[name] = _Syntax.PATH
            elif any(typing.get_args(option) == (Column,) for option in options):
                syntaxes[name] = _Syntax.COLUMNS
            elif str in options:
                syntaxes[name] = _Syntax.NAME
    return syntaxes


def _split(text: str) -> list[str]:
    """At the commas that stand outside quotation marks and brackets."""
    return _AN_ITEM.findall(text)


def _text(item: str) -> str | None:
    is_quoted = len(item) > 1 and item[0] == item[-1] and item[0] in "'\""
    if is_quoted:
        return item[1:-1].replace("\\" + item[0], item[0])
    return None if item == "null" else item


def _name(item: str) -> str | int | None:
    """A bare whole number counts columns from 1."""
    return int(item) if re.fullmatch(r"[1-9]\d{0,8}", item) else _text(item)


def _columns(item: str) -> Any:
    if not (item.startswith("[") and item.endswith("]")):
        return _name(item)
    inside = item[1:-1]
    return [_name(name.strip()) for name in _split(inside)] if inside.strip() else []


def _paths(text: str, several: bool) -> list[str | None]:
    """A comma belongs to a path where that makes it a file's."""
    has_quotes = '"' in text or text.startswith("'") or text.endswith("'")
    parts = _split(text) if has_quotes else text.split(",")
    paths = []
    while parts:
        count = _parts_in_first_path(parts) if several else len(parts)
        path = _text(",".join(parts[:count]))
        paths.append(path and os.path.expanduser(path))
        parts = parts[count:]
    return paths


def _parts_in_first_path(parts: list[str]) -> int:
    for count in range(len(parts), 1, -1):
        if os.path.isfile(os.path.expanduser(",".join(parts[:count]))):
            return count
    return 1


def _by_hydra(key: str, text: str, group_files: list[str]) -> list[Any]:
    if re.match(r"(\w+\(\s*)*sort\(", text):
        text = _with_ranges_written_out(key, text)
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}")
    except HydraException as error:
        is_list_or_call = re.match(r"[\[{]|\w+\(", text)
        if is_list_or_call:
            reason = str(error).splitlines()[0]
            raise BadInput(f"{key}={text} cannot be read ({reason}). Check its brackets and quotes.") from None
        return [_text(item) for item in _split(text)]
    if not parsed.is_sweep_override():
        return [_plain(parsed.value())]
    sweep = parsed._value
    if isinstance(sweep, Glob):
        return list(sweep.filter(group_files))
    if not parsed.is_discrete_sweep():
        raise BadInput(f"{key}={text} is not a list of values. Write them out, as {key}=A,B,C.")
    if isinstance(sweep, RangeSweep) and _is_too_long(sweep):
        raise BadInput(f"{key}={text} has more than {MOST_JOBS:,} values, the most jobs that a sweep may have.")
    return [_plain(value) for value in parsed.sweep_iterator()]


def _with_ranges_written_out(key: str, text: str) -> str:
    """Hydra sorts a range by swapping its ends, which gives other values unless the step divides its length."""

    def written_out(found: re.Match[str]) -> str:
        return f"choice({','.join(map(repr, _by_hydra(key, found[0], [])))})"

    return re.sub(r"range\([^()]*\)", written_out, text)


def _is_too_long(sweep: Any) -> bool:
    span = sweep.stop - sweep.start
    return not sweep.step or not math.isfinite(span) or span / sweep.step > MOST_JOBS


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value
