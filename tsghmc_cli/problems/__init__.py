"""The problems. Each is a file or a folder that defines `PROBLEM`, and a YAML file in conf/problem/ names it.

A folder may also hold `solver.py`, its own recipe for `tsghmc solve`, `picture.py`, which presents that answer, and
`predicting.py`, which applies it. docs/architecture.md says what each defines.
"""

import functools
import importlib
import json
import pkgutil
from pathlib import Path
from types import ModuleType
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models import languages
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.validation import build

_FOLDER = Path(__file__).parent
_OF_ANY_LANGUAGE = "probabilistic"  # the folder that serves every modelling language


def problem_class(name: str) -> type[Problem]:
    if name in languages.NAMES:
        base = importlib.import_module(f"{__name__}.{_OF_ANY_LANGUAGE}").ProbabilisticProblem
        return type(base.__name__, (base,), {"language": name})
    is_module = name in [module.name for module in pkgutil.iter_modules(__path__)]
    if not is_module or not hasattr(module := importlib.import_module(f"{__name__}.{name}"), "PROBLEM"):
        raise BadInput(f"Unknown problem.name {name}. `tsghmc list` names the problems.")
    return module.PROBLEM


def has_solver(name: str) -> bool:
    return (_FOLDER / name / "solver.py").is_file()


def part_of(name: str, part: str) -> ModuleType | None:
    """A problem's "solver", "picture" or "predicting", if it has one."""
    name = _OF_ANY_LANGUAGE if name in languages.NAMES else name
    return importlib.import_module(f"{__name__}.{name}.{part}") if (_FOLDER / name / f"{part}.py").is_file() else None


def load_problem(values: dict[str, Any]) -> Problem:
    """The problem that the settings under `problem` describe. The jobs of a sweep share it."""
    return _load(json.dumps(values, sort_keys=True))


def forget_problems() -> None:
    """A user's files may change between two commands in one process."""
    _load.cache_clear()


@functools.lru_cache(maxsize=4)
def _load(encoded: str) -> Problem:
    values = json.loads(encoded)
    kind = problem_class(str(values.pop("name", "custom")))
    return kind.of(build(kind.Settings, values, "problem."))
