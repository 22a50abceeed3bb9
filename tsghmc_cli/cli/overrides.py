"""KEY=VALUE words: reading their values, with Hydra's grammar where it serves, and setting their keys."""

import itertools
import os
import re
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from hydra.errors import HydraException

from tsghmc_cli.cli.catalogue import GROUPS
from tsghmc_cli.messages import BadInput, listed, nearest
from tsghmc_cli.settings import SHORT_FORMS, FigureSettings, Rmse, Settings, assign, flatten, full_key
from tsghmc_cli.validation import fields_of

MOST_JOBS = 10_000
_MOST_DEPTH = 20
# These keys hold a user's own text, which Hydra's grammar would refuse or change.
_PATH_KEYS: tuple[str, ...] = (
    "reference",
    "out",
    "algorithm.integrator",
    "algorithm.taming",
    "problem.data",
    "problem.file",
)
_PATH_KEYS += ("rmse.test_function", "figure.style")
_NAME_KEYS = ("problem.target", "problem.group", "problem.sheet", "problem.positive")  # as they stand in a table
_COLUMNS_KEYS = ("problem.columns", "problem.exclude", "problem.categorical")  # one such name, or a list
_AN_ITEM = re.compile(
    r"""(?:^|,)\s*(
          "(?:\\"|[^"])*"(?=\s*(?:,|$))  # in double quotation marks
        | '[^']*'(?=\s*(?:,|$))          # in single ones
        | \[.*?\](?=,\s*\[|$)            # a list
        | [^,]*                          # anything else, up to the next comma
    )""",
    re.VERBOSE,
)

_NOT_SETTINGS = (
    "fallback",
    "preconditioned",
    "problem.presets",
    "algorithm.presets",
    "algorithm.inherits",
    "problem.name",
)
_GROUPS_OF_KEYS = {"rmse": fields_of(Rmse), "figure": fields_of(FigureSettings)}
_EVERY_JOBS_KEYS = flatten({name: _GROUPS_OF_KEYS.get(name) for name in fields_of(Settings) if name not in GROUPS})


@dataclass(frozen=True)
class Override:
    key: str
    values: list[Any]
    swept: bool = False


def parse_override(word: str, sweeping: bool, group_files: Mapping[str, Iterable[str]]) -> Override:
    """`group_files` has the names in each group, for glob(*)."""
    given, equals, text = word.partition("=")
    if not equals or not given or given.startswith("~"):
        raise BadInput(f"{word} is not of the form KEY=VALUE. Write no spaces around = or after a comma.")
    key = full_key(given.lstrip("+"))
    if key == "figure.title" or key.startswith("figure.labels."):
        return Override(key, [_text(text)])
    items = _split(text) if sweeping else [text]
    values: list[Any]
    if key in _PATH_KEYS or (key.endswith("gradient") and ".py" in text):
        values = _paths(text, several=sweeping and key != "out")
    elif key in _NAME_KEYS:
        values = [_name(item) for item in items]
    elif key in _COLUMNS_KEYS:
        values = [_columns(item) for item in items]
    else:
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
    if re.match(r"(\w+\(\s*)*(sort|shuffle)\(", text):
        text = _with_ranges_written_out(key, text)
    files_for_glob: Any = types.SimpleNamespace(get_group_options=lambda *_, **__: group_files)
    try:
        parsed = OverridesParser.create(files_for_glob).parse_overrides([f"key={text}"])[0]
    except HydraException as error:
        is_list_or_call = re.match(r"[\[{]|\w+\(", text)
        if is_list_or_call:
            reason = str(error).splitlines()[0]
            raise BadInput(f"{key}={text} cannot be read ({reason}). Check its brackets and quotes.") from None
        return [_text(item) for item in _split(text)]
    if not parsed.is_sweep_override():
        return [_plain(parsed.value())]
    if not parsed.is_discrete_sweep():
        raise BadInput(f"{key}={text} is not a list of values. Write them out, as {key}=A,B,C.")
    try:
        values = list(itertools.islice(parsed.sweep_iterator(), MOST_JOBS + 1))
    except (ValueError, ArithmeticError) as error:
        raise BadInput(f"{key}={text} gives no values: {error}") from None
    if len(values) > MOST_JOBS:
        raise BadInput(f"{key}={text} has more than {MOST_JOBS:,} values, the most jobs that a sweep may have.")
    return [_plain(value) for value in values]


def _with_ranges_written_out(key: str, text: str) -> str:
    """Hydra sorts a range by swapping its ends, which gives other values unless the step divides its length."""

    def written_out(found: re.Match[str]) -> str:
        return f"choice({','.join(map(repr, _by_hydra(key, found[0], [])))})"

    return re.sub(r"range\([^()]*\)", written_out, text)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


def set_key(config: dict[str, Any], key: str, value: Any) -> None:
    if isinstance(value, dict) and value:
        for inner, item in value.items():
            set_key(config, f"{key}.{inner}", item)
        return
    # A stored config.yaml lacks the keys that later versions added.
    known = [each for each in _EVERY_JOBS_KEYS | flatten(config) if not each.startswith(_NOT_SETTINGS)]
    if key.startswith("figure.labels."):  # what is labelled may have dots in its name
        config.setdefault("figure", {}).setdefault("labels", {})[key.removeprefix("figure.labels.")] = value
    elif key in known or _takes_any_name(config, key):
        assign(config, key, value)
    else:
        raise BadInput(_complaint(key, known, config.get("problem", {}).get("name")))


def _takes_any_name(config: dict[str, Any], key: str) -> bool:
    """Under `params` and a problem's `init`, a user's own file decides the names."""
    group = key.split(".")[:2]
    return group == ["algorithm", "params"] or (
        group in (["problem", "params"], ["problem", "init"]) and group[1] in config["problem"]
    )


def _complaint(key: str, known: list[str], problem: str | None) -> str:
    inner_keys = [each for each in known if each.startswith(key + ".")]
    if inner_keys:
        return f"{key} is a group of settings. Set one of them, such as {inner_keys[0]}=…."
    meant = _meant(key, known)
    of_problem = f" for problem={problem}" if key.startswith("problem.") else ""
    if meant:
        return f"Unknown key {key}{of_problem}. Did you mean {meant}?"
    group = key.rpartition(".")[0] + "."
    beside = [each.removeprefix(group) for each in known if each.startswith(group)]
    names = dict.fromkeys(each.partition(".")[0] for each in beside or known)
    place = f" under {group.rstrip('.')}" if beside else ""
    return f"Unknown key {key}{of_problem}. The keys{place} are: {listed(names, 40)}."


def _meant(key: str, known: list[str]) -> str | None:
    """The key with the same last word, as hparams.step_size is for step_size, or else the nearest."""
    likeliest_first = sorted(known, key=lambda each: each.startswith("algorithm.search."))
    by_last_word = {each.rsplit(".", 1)[-1]: each for each in reversed(likeliest_first)}
    if same_ending := by_last_word.get(key.rsplit(".", 1)[-1]):
        return same_ending
    near = nearest(key, [*known, *GROUPS, *SHORT_FORMS, *by_last_word])
    if near is None or near in SHORT_FORMS:
        return near
    return by_last_word.get(near, near)
