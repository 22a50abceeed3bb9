"""KEY=VALUE words. Hydra's grammar reads the values; this mends what it cannot take: Greek keys and ordinary paths."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, QuotedString, RangeSweep
from hydra.errors import HydraException

from tsghmc_cli.messages import BadInput
from tsghmc_cli.settings.schema import SHORT_FORMS

MOST_JOBS = 10_000
PATHS = ("out", "problem.data", "problem.file", "algorithm.integrator", "algorithm.taming")
_NAMES = ("problem.target", "problem.positive", "problem.sheet")


@dataclass(frozen=True)
class Override:
    key: str
    values: list[Any]
    swept: bool = False


def _split(text: str) -> list[str]:
    """At the commas that stand outside quotation marks and brackets."""
    return re.findall(r"""(?:^|,)\s*("[^"]*"(?=\s*(?:,|$))|'[^']*'(?=\s*(?:,|$))|\[.*?\](?=,\s*\[|$)|[^,]*)""", text)


def _literal(text: str, numbers: bool) -> Any:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1].replace("\\" + text[0], text[0])
    if text == "null":
        return None
    return int(text) if numbers and re.fullmatch(r"[1-9]\d{0,8}", text) else text


def _paths(text: str, sweeping: bool) -> list[Any]:
    """A comma belongs to a path where that makes it a file's."""
    parts, paths = text.split(",") if "'" not in text[:1] + text[-1:] and '"' not in text else _split(text), []
    while parts:
        fits = [n for n in range(len(parts), 0, -1) if os.path.isfile(os.path.expanduser(",".join(parts[:n])))]
        count = len(parts) if not sweeping else fits[0] if fits else 1
        path, parts = _literal(",".join(parts[:count]), numbers=False), parts[count:]
        paths.append(path and os.path.expanduser(path))
    return paths


def _columns(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return [_literal(name.strip(), numbers=True) for name in _split(text[1:-1])] if text[1:-1].strip() else []
    return _literal(text, numbers=True)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


def _by_hydra(key: str, text: str, options: list[str]) -> list[Any]:
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}")
    except HydraException as error:
        if re.match(r"[\[{]|\w+\(", text):
            raise BadInput(
                f"{key}={text} cannot be read ({str(error).splitlines()[0]}). Check its brackets and quotes."
            ) from None
        return [_literal(part, numbers=False) for part in _split(text)]
    if not parsed.is_sweep_override():
        return [_plain(parsed.value())]
    sweep: Any = parsed._value
    if isinstance(sweep, Glob):
        return list(sweep.filter(options))
    if not parsed.is_discrete_sweep():
        raise BadInput(f"{key}={text} is not a list of values. Write them out, as {key}=A,B,C.")
    if isinstance(sweep, RangeSweep):
        span: Any = sweep
        if (
            not span.step
            or not math.isfinite(span.stop - span.start)
            or (span.stop - span.start) / span.step > MOST_JOBS
        ):
            raise BadInput(f"{key}={text} has more than {MOST_JOBS:,} values, the most jobs that a sweep may have.")
    return [_plain(value) for value in parsed.sweep_iterator()]


def parse_override(word: str, sweeping: bool, options_of: Any) -> Override:
    """`options_of(key)` lists a group's files, for glob(*)."""
    given, equals, text = word.partition("=")
    if not equals or not given or given.startswith("~"):
        raise BadInput(f"{word} is not of the form KEY=VALUE. Write no spaces around = or after a comma.")
    key = given.lstrip("+")
    key = SHORT_FORMS.get(key.removeprefix("hparams."), key)
    if key in PATHS:
        values = _paths(text, sweeping and key != "out")
    elif key in _NAMES:
        values = [_literal(part, numbers=True) for part in (_split(text) if sweeping else [text])]
    elif key == "problem.columns":
        values = [_columns(part) for part in (_split(text) if sweeping else [text])]
    else:
        values = _by_hydra(key, text, options_of(key))
    if not values or text == "":
        raise BadInput(f"{word} gives no value. Write {given}=VALUE, or {given}=null.")
    if len(values) > 1 and not sweeping:
        raise BadInput(f"{word} gives several values. To sweep them, use `tsghmc run -m`; for a list, write [{text}].")
    return Override(key, values, swept=len(values) > 1)
