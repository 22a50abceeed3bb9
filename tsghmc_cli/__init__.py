"""Tamed stochastic gradient Hamiltonian Monte Carlo. Only the names in `__all__` are public: see docs/python.md."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING, Any

from tsghmc_cli.threads import one_call_at_a_time
from tsghmc_cli.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from tsghmc_cli.library import minimize, sample, sample_density, sample_prior
    from tsghmc_cli.results.result import Result

__all__ = [
    "__version__",
    "load",
    "minimize",
    "predict",
    "run",
    "runs",
    "sample",
    "sample_density",
    "sample_prior",
    "solve",
]


def __getattr__(name: str) -> Any:
    """The library is imported at its first use, so that `tsghmc --help` is instant."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tsghmc_cli.machine import without_collecting

    with without_collecting():
        return getattr(importlib.import_module(f"{__name__}.library"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def run(*overrides: str, **settings: object) -> Result:
    """Run an experiment, as `tsghmc run` does, and write its result folder.

    Args:
        *overrides: The words of the command line, such as "problem=quartic". "-m" makes it a sweep.
        **settings: Each keyword stands for KEY=VALUE, so `chains=16` is "chains=16".

    Returns:
        The result, as `load` gives it.

    Raises:
        ValueError: A setting or a file is wrong. The message names the cause and the fix.

    Examples:
        >>> import tsghmc_cli
        >>> result = tsghmc_cli.run("problem=quartic", chains=16, iterations=20000, report=False)
        >>> print(result.status, round(result.posterior.sd[0], 1))
        ok 0.7
    """
    return _result_of("run", overrides, settings)


def solve(*overrides: str, **settings: object) -> Result:
    """Answer a problem with nothing to tune, as `tsghmc solve` does, and write its result folder.

    Args:
        *overrides: The words of the command line, such as "problem=cvar".
        **settings: Each keyword stands for KEY=VALUE.

    Returns:
        The result, as `load` gives it. Its status is "unvouched" if the answer failed its checks.

    Raises:
        ValueError: A setting or a file is wrong. The message names the cause and the fix.

    Examples:
        >>> import tsghmc_cli
        >>> result = tsghmc_cli.solve("problem=cvar", "problem.level=0.95", report=False)
        >>> result.solution["cvar"] > result.solution["var"]
        True
    """
    return _result_of("solve", overrides, settings)


def predict(folder: str | os.PathLike[str], file: str | os.PathLike[str], *overrides: str) -> Result:
    """Apply a fit of `solve` to new rows, as `tsghmc predict` does, and write a result folder.

    Args:
        folder: The result folder of the fit.
        file: A table with the columns that the fit used as inputs.
        *overrides: Further words of the command line, such as "out=scored".

    Returns:
        A result whose `predictions` has a row for each row of `file`.

    Examples:
        >>> import pandas as pd, tsghmc_cli
        >>> doses = pd.DataFrame({"dose": [1, 2, 3, 4] * 20, "ill": [0, 0, 1, 1] * 15 + [1, 1, 0, 0] * 5})
        >>> doses.to_csv("doses.csv", index=False)
        >>> fit = tsghmc_cli.solve("problem=logistic", "problem.data=doses.csv", "problem.target=ill", report=False)
        >>> len(tsghmc_cli.predict(fit.folder, "doses.csv").predictions)
        80
    """
    paths = [os.path.abspath(os.path.expanduser(each)) for each in (folder, file)]
    return _result_of("predict", (*paths, *overrides), {})


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder of this or any earlier release.

    Args:
        folder: The path that a command printed, or that `save` returned.

    Returns:
        The result. Its files are read when they are first asked for.

    Raises:
        ValueError: The folder holds no result, or is damaged.

    Examples:
        >>> import tsghmc_cli
        >>> _ = tsghmc_cli.run("problem=cvar", chains=4, iterations=100, out="short", report=False)
        >>> tsghmc_cli.load("short").theta.shape
        (4, 101, 1)
    """
    from tsghmc_cli.results.result import Result

    return Result(folder)


def runs(folder: str | os.PathLike[str] = "outputs", *filters: str, **settings: object) -> pd.DataFrame:
    """List the results below a folder, as `tsghmc runs` does.

    Args:
        folder: Where to look. A sweep is one result, unless it is this folder itself.
        *filters: Each is KEY=VALUE, or KEY=A,B for either value. KEY is a setting, such as λ or problem.dim, or one of
            status, kind, measure, date and command.
        **settings: Each keyword stands for such a filter.

    Returns:
        A row for each result, the oldest first: its `folder`, `date`, `kind`, `status`, main `measure` and its `value`,
        and `command`. A folder that cannot be read has the status "damaged", and the reason under `note`.

    Examples:
        >>> import tsghmc_cli
        >>> for name in ("cvar", "newsvendor"):
        ...     _ = tsghmc_cli.run(problem=name, chains=4, iterations=100, report=False)
        >>> print(*tsghmc_cli.runs(problem="cvar").loc[0, ["kind", "status", "measure"]])
        run ok excess_risk
    """
    import pandas as pd

    from tsghmc_cli.results.listing import COLUMNS, list_results

    return pd.DataFrame(list_results(folder, [*filters, *_as_words(settings)]), columns=COLUMNS)


def _as_words(settings: dict[str, object]) -> list[str]:
    return [f"{key}={'null' if value is None else value}" for key, value in settings.items()]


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
    with one_call_at_a_time(), talking() as progress:
        outcome = Invocation(parse([command, *map(str, words), *_as_words(settings)]), progress).carry_out()
    if isinstance(outcome, str):
        raise BadInput("--cfg belongs to the command line. A result's settings are in its `config`.")
    return load(outcome.folder)
