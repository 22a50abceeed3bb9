"""The recipe of `tsghmc solve` for each problem: a module with the problem's name and a function `solve`.

A problem without one goes to `posterior` or to `minimiser`.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

from tsghmc_cli.problems import problem_classes
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.tuning.tuner import Tuner


def solvable_problems() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name in problem_classes()]


def solver_of(name: str) -> Callable[[Any, Tuner], Answer]:
    solve: Callable[[Any, Tuner], Answer] = importlib.import_module(f"{__name__}.{name}").solve
    return solve
