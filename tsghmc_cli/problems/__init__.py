"""The problems. Each file defines a subclass of `Problem` as `PROBLEM`, and a YAML file names the file."""

import dataclasses
import functools
import importlib
import json
import pkgutil
from typing import Any

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.problems.support.base import Optimum, Problem
from tsghmc_cli.settings.validation import build

__all__ = ["Optimum", "Problem", "forget_problems", "load_problem"]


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
    known = [module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg]
    if name not in known:
        raise BadInput(f"Unknown problem.name {name}. {suggest(name, known)}")
    kind = importlib.import_module(f"{__name__}.{name}").PROBLEM
    settings = build(kind.Settings, values, "problem.")
    problem: Problem = kind(settings)
    problem.resolved = {"name": name, **dataclasses.asdict(settings)}
    return problem
