"""What `sample`, `sample_density` and `minimize` return: results that are in memory, and have their model at hand."""

import copy
import dataclasses
import functools
import os
import pickle
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from tsghmc_cli.inference import evidence
from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.messages import listed
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import running_a_model, tracing_afresh
from tsghmc_cli.report.page import Grid
from tsghmc_cli.results import observations
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.draws import Annotations, Draws, as_arviz
from tsghmc_cli.results.files import write_config
from tsghmc_cli.results.folder import new_folder
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import JobSummary

_SHOWN_ROWS = 50


class Fit(Result):
    """A `Result` that has no folder until it is saved."""

    def __init__(self, model: Model, answer: Answer, opening: JobSummary, config: dict[str, Any]) -> None:
        self._model = model
        self._answer = answer
        self._opening = opening
        self._is_in_a_language = bool(model.language)
        self._lazy_arrays = ["observed_data", "posterior_predictive"] * bool(model.observed) + ["discrete"] * bool(
            model.discrete_cells
        )
        self.typed_summary = answer.added_to(opening)
        self.kind = opening.kind
        self.status = answer.status.value  # type: ignore[assignment]
        self.config = config
        self.solution = answer.solution
        self.reading = None

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code cannot be pickled. The model's function and data are, and make it again when it is needed."""
        state = {name: each for name, each in vars(self).items() if name not in ("_model", "draws", "theta")}
        return state if "_recipe" in state else state | {"_recipe": cloudpickle.dumps(self._model.recipe)}

    @functools.cached_property
    def _model(self) -> Model:
        with running_a_model(), tracing_afresh():
            return pickle.loads(vars(self)["_recipe"])()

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
        with running_a_model(), new_folder(os.path.expanduser(folder), "solve", "folder") as claimed:
            answer = dataclasses.replace(
                self._answer, arrays=dict(self._answer.arrays), documents={}, notes=list(self._answer.notes)
            )
            if self._is_in_a_language:
                observations.add_to(answer, self._model, self._opening.seed)
            write_config(claimed, self.config)
            answer.write(claimed, self._opening)
        return claimed

    def files(self) -> list[str]:
        arrays = dict.fromkeys([*self._answer.arrays, *self._lazy_arrays])
        return [*(f"{name}.csv" for name in self._answer.tables), *(f"{name}.npz" for name in arrays)]

    def has(self, file: str) -> bool:
        return file in self.files()

    def table(self, name: str) -> Any:
        import pandas as pd

        return pd.DataFrame(self._answer.tables[name])

    def arrays(self, file: str, *names: str) -> dict[str, np.ndarray]:
        """Copies, so that a caller cannot change what `save` and `predict` use."""
        if file in self._lazy_arrays and file not in self._answer.arrays:
            with running_a_model():
                model, seed = self._model, self._opening.seed
                if file == "observed_data":
                    return model.observed_data(self._values)
                if file == "posterior_predictive":
                    return observations.replicated(model, self._values, seed)
                self._answer.arrays[file] = observations.discrete_draws(model, self._values, seed)
        return {name: each.copy() for name, each in self._answer.arrays[file].items() if name in names or not names}

    def fitted_model(self, function: Any = None, data: Any = None) -> Model:
        return self._model

    def _log_likelihood(self) -> dict[str, np.ndarray]:
        with running_a_model():
            return (
                self._model.log_likelihood(self._values)
                if self._is_in_a_language and self._model.has_likelihood
                else {}
            )

    def _annotations(self) -> Annotations:
        return Annotations.of(self._model) if self._is_in_a_language else Annotations()

    def _unreported(self) -> dict[str, np.ndarray]:
        with running_a_model():
            return self._model.unreported(self._values) if self._is_in_a_language else {}

    @property
    def _values(self) -> np.ndarray:
        return self._answer.arrays["trajectory"]["theta"]

    def _described(self, title: str, rows: list[dict[str, Any]]) -> str:
        table = Grid.of(
            f"{title} of {self.config['problem']['function']}: {self.status}", rows, most=_SHOWN_ROWS, digits=6
        )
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
        backend: "compiled" if the model ran in the engine, or "xla" if it went through XLA, which is slower.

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
            with running_a_model():
                evidence.add_to(self._answer, self._model, self._opening.seed)
        return super().log_evidence()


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

    def __init__(self, model: Model, answer: Answer, opening: JobSummary, config: dict[str, Any]) -> None:
        super().__init__(model, answer, opening, config)
        self._minimiser = model.as_given(answer.tables["answer"]["value"].copy())

    def __repr__(self) -> str:
        table = self._answer.tables["answer"]
        rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        return f"{self._described('The minimum', rows)}\nThe objective there is {self.objective:.8g}."

    @property
    def theta(self) -> Any:
        return copy.deepcopy(self._minimiser)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        return {}


class Prior:
    """The draws of `sample_prior`.

    Attributes:
        draws: An array of shape (1, draw, …) for each site, the observed ones included.

    Examples:
        >>> import numpyro, numpyro.distributions as dist, tsghmc_cli
        >>> prior = tsghmc_cli.sample_prior(lambda: numpyro.sample("x", dist.Normal(3, 0.1)))
        >>> prior.draws["x"].shape, round(prior.draws["x"].mean())
        ((1, 1000), 3)
    """

    def __init__(self, model: Model, count: int, seed: int) -> None:
        self._by_site = {name: each[None] for name, each in model.sample_prior(count, seed).items()}
        self.draws = Draws(self._by_site)
        self._observed = model.observed_data(None)
        self._predicted = {*model.observed, *(name for name in model.parameters if model.arguments.get(name) is None)}
        self._annotations = Annotations.of(model)

    def __repr__(self) -> str:
        return f"<tsghmc prior draws of {listed(self.draws)}>"

    def to_arviz(self, coords: Mapping[str, Any] | None = None, dims: Mapping[str, Sequence[str]] | None = None) -> Any:
        """Give the draws to ArviZ, as its groups `prior` and `prior_predictive`. It needs the arviz extra.

        Args:
            coords: The labels along each dimension.
            dims: The names of a site's dimensions, in place of its plates'.

        Returns:
            A DataTree, or before ArviZ 1 an InferenceData.

        Examples:
            >>> import numpyro, numpyro.distributions as dist, tsghmc_cli
            >>> prior = tsghmc_cli.sample_prior(lambda: numpyro.sample("x", dist.Normal()))
            >>> list(prior.to_arviz().prior.data_vars)
            ['x']
        """
        groups = {
            "prior": {name: each for name, each in self._by_site.items() if name not in self._predicted},
            "prior_predictive": {name: each for name, each in self._by_site.items() if name in self._predicted},
            "observed_data": self._observed,
        }
        return as_arviz(groups, self._annotations, coords, dims)
