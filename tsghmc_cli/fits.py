"""What `sample`, `sample_density` and `minimize` return: results that are in memory, and have their model at hand."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.inference import evidence
from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.inference.runner import ignoring_numerical_warnings
from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import double_precision
from tsghmc_cli.report.page import Grid
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.files import write_config
from tsghmc_cli.results.folder import new_folder
from tsghmc_cli.results.observations import observation_arrays
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import JobSummary
from tsghmc_cli.threads import one_call_at_a_time

_SHOWN_ROWS = 50


@contextlib.contextmanager
def at_work() -> Iterator[None]:
    """Round any call from Python that runs a user's model."""
    with one_call_at_a_time(), one_blas_thread(), double_precision(), ignoring_numerical_warnings():
        yield


class Fit(Result):
    """A `Result` that has no folder until it is saved."""

    def __init__(self, model: Model, answer: Answer, opening: JobSummary, config: dict[str, Any]) -> None:
        self._model = model
        self._answer = answer
        self._opening = opening
        self.typed_summary = answer.added_to(opening)
        self.kind = opening.kind
        self.status = answer.status.value  # type: ignore[assignment]
        self.config = config
        self.solution = answer.solution
        self.reading = None

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a result folder, which `load` and `tsghmc report` open.

        Args:
            folder: Where to write. A folder that holds a file which this could replace is refused.

        Returns:
            The folder's absolute path.

        Examples:
            >>> import tsghmc_cli
            >>> fit = tsghmc_cli.sample_density(lambda x: -(x**2) / 2, init=0.0)
            >>> folder = fit.save("standard_normal")
            >>> print(tsghmc_cli.load(folder).status)
            ok
        """
        with at_work(), new_folder(os.path.expanduser(folder), "solve", "folder") as claimed:
            if self._model.observed:
                self._answer.arrays |= observation_arrays(self._model, self._values, self._opening.seed)
            write_config(claimed, self.config)
            self._answer.write(claimed, self._opening)
        return claimed

    def files(self) -> list[str]:
        arrays = [*self._answer.arrays, *(("observed_data", "log_likelihood") if self._model.observed else ())]
        return [*(f"{name}.csv" for name in self._answer.tables), *(f"{name}.npz" for name in arrays)]

    def has(self, file: str) -> bool:
        return file in self.files()

    def table(self, name: str) -> Any:
        import pandas as pd

        return pd.DataFrame(self._answer.tables[name])

    def arrays(self, file: str, *names: str) -> dict[str, np.ndarray]:
        """Copies, so that a caller cannot change what `save` and `predict` use."""
        with at_work():
            if file == "observed_data":
                return self._model.observed_data(self._values)
            if file == "log_likelihood":
                return self._model.log_likelihood(self._values)
        return {name: each.copy() for name, each in self._answer.arrays[file].items() if name in names or not names}

    @property
    def _values(self) -> np.ndarray:
        return self._answer.arrays["trajectory"]["theta"]

    def _described(self, title: str, rows: list[dict[str, Any]]) -> str:
        table = Grid.of(f"{title} of {self._model.origin}: {self.status}", rows, most=_SHOWN_ROWS, digits=6)
        return "\n".join([*(f"Warning: {warning}" for warning in self.warnings), table.text()])


class Posterior(Fit):
    """The draws of `sample` or `sample_density`. Printing it gives a table of the parameters.

    Attributes:
        status: "ok", or "unvouched" if the draws failed their checks.
        warnings: A list of sentences, which begins with any failed checks.
        draws: An array of shape (chain, draw, …) for each site, or for each key of `init`.
        posterior: A DataFrame with a row for each parameter: its mean, sd, quantiles, ESS and R-hat.
        modes: A DataFrame with a row for each mode: its `mass`, and each parameter's mean there. It is None if the
            draws failed their checks.
        gradients: The cost of the whole call, in exact gradients.

    Examples:
        >>> import tsghmc_cli
        >>> fit = tsghmc_cli.sample_density(lambda p: -((p["x"] - 3) ** 2) / 2, init={"x": 0.0})
        >>> fit.status, round(fit.draws["x"].mean())
        ('ok', 3)
    """

    def __repr__(self) -> str:
        tables = self._answer.tables
        text = self._described("The posterior", estimates_for_people(tables["answer"], tables["posterior"]))
        count = len(tables["modes"]["mass"]) if "modes" in tables else 1
        return text if count == 1 else f"{text}\nIt has {count} modes, which `modes` shows one by one."

    def log_evidence(self) -> tuple[float, float]:
        if "log_evidence" not in self._answer.solution:
            with at_work():
                evidence.add_to(self._answer, self._model, self._opening.seed)
        return super().log_evidence()

    def predict(self, data: Any = None) -> dict[str, np.ndarray]:
        """Draw the observed sites from the posterior predictive distribution.

        Args:
            data: New rows, as a mapping or a DataFrame like that given to `sample`. It needs no entry for what is to
                be predicted. None predicts the rows of the fit.

        Returns:
            An array of shape (chain, draw, …) for each observed site.

        Examples:
            >>> import numpy as np, numpyro, numpyro.distributions as dist, tsghmc_cli
            >>> def line(x, y=None):
            ...     slope = numpyro.sample("slope", dist.Normal(0, 10))
            ...     numpyro.sample("y", dist.Normal(slope * x, 0.1), obs=y)
            >>> fit = tsghmc_cli.sample(line, {"x": np.array([1.0, 2.0]), "y": np.array([2.0, 4.0])})
            >>> round(fit.predict({"x": np.array([5.0])})["y"].mean())
            10
        """
        if not self._model.observed:
            raise BadInput("predict needs a model that observes something.")
        with at_work():
            return self._model.predict(self._values, data, self._opening.seed)


class Minimum(Fit):
    """The answer of `minimize`. Printing it gives a table of the parameters.

    Attributes:
        theta: The minimiser, with the structure of `init`.
        objective: The loss there, over all the rows.
        status: "ok", or "unvouched" if the minimum failed its checks.
        warnings: A list of sentences, which begins with any failed checks.
        gradients: The cost of the whole call, in exact gradients.

    Examples:
        >>> import tsghmc_cli
        >>> best = tsghmc_cli.minimize(lambda x, batch: (x - 3) ** 2 + 1, init=0.0)
        >>> round(float(best.theta), 3), round(best.objective, 3)
        (3.0, 1.0)
    """

    def __repr__(self) -> str:
        table = self._answer.tables["answer"]
        rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        return f"{self._described('The minimum', rows)}\nThe objective there is {self.objective:.8g}."

    @property
    def theta(self) -> Any:
        return self._model.as_given(self._answer.tables["answer"]["value"].copy())

    @property
    def draws(self) -> dict[str, np.ndarray]:
        return {}
