"""Tamed stochastic gradient Hamiltonian Monte Carlo. Only the names in `__all__` are public: see docs/python.md."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING, Any

from tsghmc_cli.version import __version__

if TYPE_CHECKING:
    from tsghmc_cli.library import minimize, sample, sample_density
    from tsghmc_cli.results.result import Result

__all__ = ["__version__", "load", "minimize", "predict", "run", "sample", "sample_density", "solve"]


def __getattr__(name: str) -> Any:
    """The library is imported at its first use, so that `tsghmc --help` is instant."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.library"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def run(*overrides: str, **settings: object) -> Result:
    """Do what `tsghmc run` does with these arguments. A keyword stands for KEY=VALUE. Bad input raises ValueError."""
    return _result_of("run", overrides, settings)


def solve(*overrides: str, **settings: object) -> Result:
    """The same for `tsghmc solve`. An answer that failed its checks has the status unvouched."""
    return _result_of("solve", overrides, settings)


def predict(folder: str | os.PathLike[str], file: str | os.PathLike[str], *overrides: str) -> Result:
    """Score the rows of `file` by the `solve` result in `folder`. They are in the result's `predictions`."""
    paths = [os.path.abspath(os.path.expanduser(each)) for each in (folder, file)]
    return _result_of("predict", (*paths, *overrides), {})


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    from tsghmc_cli.results.result import Result

    return Result(folder)


def _result_of(command: str, words: tuple[object, ...], settings: dict[str, object]) -> Result:
    from tsghmc_cli.cli.arguments import parse
    from tsghmc_cli.cli.invocation import Invocation
    from tsghmc_cli.messages import BadInput
    from tsghmc_cli.progress import talking

    if any(map(callable, words)):
        raise BadInput(
            f"{command} takes the words of the command line. For a function, call tsghmc_cli.sample(model, data), "
            "sample_density(log_density, init) or minimize(loss, init, data)."
        )
    keywords = [f"{key}={'null' if value is None else value}" for key, value in settings.items()]
    with talking() as progress:
        outcome = Invocation(parse([command, *map(str, words), *keywords]), progress).carry_out()
    if isinstance(outcome, str):
        raise BadInput("--cfg belongs to the command line. A result's settings are in its `config`.")
    return load(outcome.folder)
