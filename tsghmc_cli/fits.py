"""What `sample`, `sample_density` and `minimize` return."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.arguments import from_memory
from tsghmc_cli.models.sites import split
from tsghmc_cli.report.page import Grid
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.draws import Draws, as_arviz
from tsghmc_cli.results.folder import new_folder
from tsghmc_cli.results.summary import JobSummary

_SHOWN_ROWS = 50


class Fit:
    """`status` is "ok", or "unvouched" if it failed its checks. `warnings` then begins with the failures.

    `gradients` is the number of exact gradients that the work was worth.
    """

    def __init__(self, model: Any, answer: Answer, summary: JobSummary, config: dict[str, Any]) -> None:
        self._model = model
        self._answer = answer
        self._summary = summary
        self._config = config
        self.status: str = answer.status.value
        self.warnings: list[str] = answer.failures + answer.warnings
        self.gradients: float = answer.solution["gradients"]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a result folder, which `load` and `tsghmc report` open. One that holds results is refused."""
        with new_folder(os.path.expanduser(folder), "folder") as claimed:
            self._answer.keep_observations(self._model, self._summary.seed)
            self._answer.write(claimed, self._config, self._summary)
        return claimed

    def _described(self, title: str, rows: list[dict[str, Any]]) -> str:
        table = Grid.of(f"{title} of {self._model.origin}: {self.status}", rows, most=_SHOWN_ROWS, digits=6)
        return "\n".join([*(f"Warning: {warning}" for warning in self.warnings), table.text()])


class Posterior(Fit):
    def __repr__(self) -> str:
        tables = self._answer.tables
        return self._described("The posterior", estimates_for_people(tables["answer"], tables["posterior"]))

    @functools.cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """By site, or by key of `init`: arrays of shape (chain, draw, …)."""
        return Draws(split(self._values.copy(), self._model.shapes))

    @functools.cached_property
    def posterior(self) -> Any:
        """A DataFrame with a row for each parameter: its mean, sd, quantiles, ESS and R-hat."""
        import pandas as pd

        return pd.DataFrame(self._answer.tables["posterior"])

    def predict(self, data: Any = None) -> dict[str, np.ndarray]:
        """Posterior predictive draws of the observed sites, for new `data` or else the fit's. Shaped as `draws`."""
        if not self._observes:
            raise BadInput("predict needs a NumPyro model that observes something.")
        from tsghmc_cli.models.numpyro.new_rows import NewRows
        from tsghmc_cli.models.numpyro.predictive import Predictive

        if data is None:
            return Predictive(self._model).draws(self._values, self._summary.seed)
        rows = NewRows(self._model, from_memory(self._model.function, data)[0], self._values[0, 0], "data")
        return rows.predictive.draws(self._values, self._summary.seed)

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """ArviZ's own type. For a NumPyro model, it also holds the observations and the log likelihood of each."""
        groups = {"posterior": self.draws, "sample_stats": self._answer.arrays["sample_stats"]}
        if self._observes:
            from tsghmc_cli.models.numpyro.predictive import arviz_groups

            groups |= arviz_groups(self._model, self._values, log_likelihood)
        return as_arviz(**groups)

    @property
    def _values(self) -> np.ndarray:
        return self._answer.arrays["trajectory"]["theta"]

    @property
    def _observes(self) -> bool:
        return hasattr(self._model, "sites") and bool(self._model.sites.observed)


class Minimum(Fit):
    def __repr__(self) -> str:
        table = self._answer.tables["answer"]
        rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        return f"{self._described('The minimum', rows)}\nThe objective there is {self.objective:.8g}."

    @property
    def objective(self) -> float:
        return float(self._answer.solution["objective"])

    @property
    def theta(self) -> Any:
        """The minimiser, with the structure of `init`."""
        import jax

        return jax.tree.map(lambda leaf: leaf[()], self._model.as_tree(self._answer.tables["answer"]["value"].copy()))
