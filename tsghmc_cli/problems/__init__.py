"""The problems. Each is a file or a folder that defines `PROBLEM`, and a YAML file in conf/problem/ names it."""

import functools
import importlib
import json
import pkgutil
from typing import Any

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.settings.validation import build

__all__ = ["Optimum", "Problem", "forget_problems", "load_problem", "problem_classes"]


@functools.cache
def problem_classes() -> dict[str, type[Problem]]:
    """Every problem, by name."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    return {name: module.PROBLEM for name, module in modules.items() if hasattr(module, "PROBLEM")}


def load_problem(values: dict[str, Any]) -> Problem:
    """The problem that the settings under `problem` describe. The jobs of a sweep share it."""
    return _load(json.dumps(values, sort_keys=True))


def forget_problems() -> None:
    """A user's files may change between two commands in one process."""
    _load.cache_clear()


@functools.lru_cache(maxsize=4)
def _load(encoded: str) -> Problem:
    values = json.loads(encoded)
    name = str(values.pop("name", "custom"))
    if name not in problem_classes():
        raise BadInput(f"Unknown problem.name {name}. {suggest(name, problem_classes())}")
    kind = problem_classes()[name]
    return kind.of(build(kind.Settings, values, "problem."))
