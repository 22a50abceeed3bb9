"""Sets one key of a composed configuration, or says which key was meant."""

from typing import Any

from tsghmc_cli.composing.catalogue import GROUPS
from tsghmc_cli.messages import BadInput, listed, nearest
from tsghmc_cli.settings.schema import SHORT_FORMS, assign, flatten

_NOT_SETTINGS = (
    "fallback",
    "preconditioned",
    "problem.presets",
    "algorithm.presets",
    "algorithm.inherits",
    "problem.name",
)


def set_key(config: dict[str, Any], key: str, value: Any) -> None:
    if isinstance(value, dict) and value:
        for inner, item in value.items():
            set_key(config, f"{key}.{inner}", item)
        return
    known = [each for each in flatten(config) if not each.startswith(_NOT_SETTINGS)]
    if key not in known and not _takes_any_name(config, key):
        raise BadInput(_complaint(key, known, config["problem"].get("name")))
    assign(config, key, value)


def _takes_any_name(config: dict[str, Any], key: str) -> bool:
    """Under `params`, a user's own file decides the names."""
    group = key.split(".")[:2]
    return group == ["algorithm", "params"] or (group == ["problem", "params"] and "params" in config["problem"])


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
