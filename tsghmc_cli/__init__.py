"""Tamed stochastic gradient Hamiltonian Monte Carlo. Only `run`, `solve`, `predict` and `load` are public."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from tsghmc_cli.version import __version__

if TYPE_CHECKING:
    from tsghmc_cli.results.result import Result

__all__ = ["__version__", "load", "predict", "run", "solve"]


def run(*overrides: str) -> Result:
    """Do what `tsghmc run` does with these arguments. Bad input raises ValueError."""
    from tsghmc_cli.api import result_of

    return result_of("run", overrides)


def solve(*overrides: str) -> Result:
    """Do what `tsghmc solve` does with these arguments. An answer that is not vouched for has the status unvouched."""
    from tsghmc_cli.api import result_of

    return result_of("solve", overrides)


def predict(folder: str | os.PathLike[str], file: str | os.PathLike[str], *overrides: str) -> Result:
    """Score the rows of `file` by the `solve` result in `folder`. They are in the result's `predictions`."""
    from tsghmc_cli.api import result_of

    return result_of(
        "predict", [os.path.abspath(os.path.expanduser(each)) for each in (folder, file)] + list(overrides)
    )


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    from tsghmc_cli.results.result import Result

    return Result(folder)
