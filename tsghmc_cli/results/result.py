"""A result folder, opened for reading."""

from __future__ import annotations

import csv
import functools
import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.languages import load_model_file
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import running_a_model
from tsghmc_cli.models.sites import split
from tsghmc_cli.results import kept_model
from tsghmc_cli.results.draws import Annotations, Draws, as_arviz
from tsghmc_cli.results.files import FORMULA, read_yaml
from tsghmc_cli.results.folder import FORMAT
from tsghmc_cli.results.kept_model import KeptModel
from tsghmc_cli.results.sources import with_kept_sources
from tsghmc_cli.results.summary import SUMMARY_FILE, JobSummary, Kind, SweepSummary, parse_summary, reader_of
from tsghmc_cli.storage import read_csv_exactly
from tsghmc_cli.tables.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
_ARVIZ_GROUPS = ("sample_stats", "observed_data", "posterior_predictive")
_NAME_COLUMNS = dict.fromkeys(("parameter", "asset", "product"), str)  # a user's name such as 007 stays text


class Damaged(BadInput):
    """A file of a result is missing or cannot be read."""


def _read(path: Path, reader: Callable[[Path], T]) -> T:
    """Whatever goes wrong in the reader is raised as Damaged."""
    try:
        return reader(path)
    except FileNotFoundError:
        raise Damaged(f"{path} is missing.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
        raise Damaged(f"{path} is damaged ({type(error).__name__}: {str(error)[:200]}).") from None


def _mapping(tree: Any, *keys: str) -> dict[str, Any]:
    if not isinstance(tree, dict) or not set(keys) <= set(tree):
        raise ValueError("it does not hold what tsghmc writes there")
    return tree


def read_config(folder: Path, name: str = "config.yaml") -> dict[str, Any]:
    return _read(folder / name, lambda path: _mapping(read_yaml(path)))


def _unescaped(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and FORMULA.match(cell) else cell


def _whole_text(path: Path) -> io.StringIO:
    content = path.read_bytes()
    if not content.endswith(b"\n"):
        raise ValueError("it is cut short")
    return io.StringIO(content.decode(), newline="")


def _read_csv(path: Path) -> pd.DataFrame:
    table = read_csv_exactly(_whole_text(path), na_values=[""], dtype=_NAME_COLUMNS)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_unescaped)
    return table.rename(columns=_unescaped)


def _table(name: str, *needed: str) -> Any:
    """A property of Result for the table NAME.csv, which must have the `needed` columns."""

    def table(self: Result) -> pd.DataFrame | None:
        if not self.has(f"{name}.csv"):
            return None
        found = self.table(name)
        if missing := set(needed) - set(found):
            raise Damaged(f"{self.folder / name}.csv is damaged: it has no column {min(missing)}.")
        return found

    table.__doc__ = f"{name}.csv, or None if this result has no such table."
    return functools.cached_property(table)


class Result:
    """A run, a sweep, a solution or a check, as `load` returns it. Files are read when they are first asked for.

    A table that this kind of result lacks is None.

    Attributes:
        folder: The folder's absolute path.
        status: "ok", "diverged", "unvouched", "failed" or "interrupted".
        warnings: A list of sentences.
        config: The settings of config.yaml, as a dictionary.
        summary: summary.json, as a dictionary.
        solution: For `solve`: solution.json, as a dictionary.
        theta: The recorded states, as an array of shape (chain, record, parameter).
        velocity: The same for the velocity, if it was recorded.
        iteration: The iteration of each record.
        draws: The states after the burn-in, as an array of shape (chain, draw, …) for each parameter.
        tables: Every CSV file of the folder as a DataFrame, by its name without the ending. `excess_risk`, `rmse`,
            `posterior`, `modes`, `sampling`, `sweep`, `slopes`, `predictions` and `comparison` are also attributes.
        jobs: For a sweep: the result of each job that has started, by its number.

    Examples:
        >>> import tsghmc_cli
        >>> sweep = tsghmc_cli.run("-m", "problem=cvar", "seed=1,2", chains=4, iterations=100, report=False)
        >>> list(sweep.sweep.status), sweep.jobs[1].config["seed"]
        (['ok', 'ok'], 2)
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().absolute()
        path = self.folder / SUMMARY_FILE
        if not path.exists():
            raise Damaged(
                f"{self.folder} is not a result folder: it has no summary.json. Give the path that a run printed."
            )
        self.summary = _read(path, lambda _: _mapping(json.loads(path.read_bytes()), "format"))
        if self.summary["format"] != FORMAT:
            raise BadInput(
                f"{self.folder} has format {self.summary['format']}, and this version of tsghmc reads up to format "
                f"{FORMAT}. Upgrade tsghmc."
            )
        # `summary` is the file as users see it. The package itself reads the typed form.
        self.typed_summary = _read(path, lambda _: parse_summary(_mapping(self.summary, "status", "kind")))
        self.kind = self.typed_summary.kind
        self.status = self.typed_summary.status

    def __repr__(self) -> str:
        return f"<tsghmc {self.kind}, {self.status}, in {self.folder}>"

    @property
    def warnings(self) -> list[str]:
        return self.typed_summary.warnings

    @property
    def gradients(self) -> float | None:
        """The exact ones that the work of `solve` was worth, where it counts them."""
        return (self.solution or {}).get("gradients")

    @property
    def backend(self) -> str | None:
        """How `solve` ran a model that JAX differentiates: "compiled" into the engine, or through "xla"."""
        return (self.solution or {}).get("backend")

    @property
    def objective(self) -> float | None:
        return (self.solution or {}).get("objective")

    def log_evidence(self) -> tuple[float, float]:
        """Give the log marginal likelihood, log ∫ prior × likelihood. For a plain density it is log ∫ exp(log_density).

        A fit in memory works it out at the first call. A folder has it if it was solved with `evidence=true`.

        Returns:
            The estimate and its standard error.

        Raises:
            ValueError: A prior is flat, the posterior failed its checks, or the estimate has not settled.

        Examples:
            >>> import tsghmc_cli
            >>> fit = tsghmc_cli.sample_density(lambda x: -(x**2) / 2, init=0.0)
            >>> value, se = fit.log_evidence()
            >>> round(value, 2)  # log √(2π)
            0.92
        """
        found = (self.solution or {}).get("log_evidence")
        if not found:
            raise BadInput(f"{self.folder} holds no evidence. Solve it with evidence=true.")
        return found["value"], found["se"]

    def to_arviz(
        self,
        log_likelihood: bool = True,
        coords: Mapping[str, Any] | None = None,
        dims: Mapping[str, Sequence[str]] | None = None,
    ) -> Any:
        """Give the draws to ArviZ, with the sampler's statistics. It needs the arviz extra.

        A model's fit also has its observations, replicates of them, and its other arguments. Plates or dims name
        the axes.

        Args:
            log_likelihood: Whether to add the log likelihood of each row, which LOO needs. Leaving it out saves
                memory. If the rows cannot be told apart, it is left out, and a warning gives the reason.
            coords: The labels along each dimension, such as {"counties": names}.
            dims: The names of a site's dimensions, in place of its plates', such as {"slopes": ["feature"]}.

        Returns:
            A DataTree, or before ArviZ 1 an InferenceData.

        Examples:
            >>> import tsghmc_cli
            >>> result = tsghmc_cli.solve("problem=gaussian", report=False)
            >>> list(result.to_arviz().posterior.data_vars)
            ['theta_0']
        """
        if not self.draws:
            raise BadInput(f"{self.folder} holds no draws.")
        groups = {"posterior": self.draws | self._unreported()} | {
            name: self.arrays(name) for name in _ARVIZ_GROUPS if self.has(f"{name}.npz")
        }
        try:
            groups["log_likelihood"] = self._log_likelihood() if log_likelihood else {}
        except Damaged:
            raise
        except BadInput as reason:
            warnings.warn(str(reason), stacklevel=2)
        return as_arviz(groups, self._annotations(), coords, dims)

    def predict(
        self, data: Any = None, sites: str | Sequence[str] | None = None, model: Any = None
    ) -> dict[str, np.ndarray]:
        """Draw sites of a model, given the fit and whatever the new rows observe.

        The new rows come after the fit's own. Old groups keep their parameters. A new group is drawn from its
        hierarchy, with a warning that names it.

        Args:
            data: New rows, as a mapping or a DataFrame like that given to `sample`. It needs no entry for what is to
                be predicted. An argument that is no column replaces the fit's. None predicts the rows of the fit.
            sites: The sites to draw, which may be observed or deterministic. None means the observed ones.
            model: The model's function, for a folder that was saved from Python. `solve` keeps a copy of its file.

        Returns:
            An array of shape (chain, draw, …) for each site.

        Raises:
            ValueError: A column is missing, or the right distribution cannot be given. The message says how to fix it.

        Examples:
            >>> import numpy as np, numpyro, numpyro.distributions as dist, tsghmc_cli
            >>> def line(x, y=None):
            ...     slope = numpyro.sample("slope", dist.Normal(0, 10))
            ...     numpyro.sample("y", dist.Normal(slope * x, 0.1), obs=y)
            >>> fit = tsghmc_cli.sample(line, {"x": np.array([1.0, 2.0]), "y": np.array([2.0, 4.0])})
            >>> round(fit.predict({"x": np.array([5.0])})["y"].mean())
            10
            >>> saved = tsghmc_cli.load(fit.save("line"))
            >>> round(saved.predict({"x": np.array([5.0])}, model=line)["y"].mean())
            10
        """
        with running_a_model():
            fitted = self.fitted_model(model, data)
            if not fitted.observed and not sites:
                raise BadInput("predict needs a model that observes something.")
            names = [sites] if isinstance(sites, str) else sites
            predicted = fitted.predict(self.theta, data, names, self.job_summary.seed)
        failed = ["These predictions come from a fit that failed its checks."] * (self.status != "ok")
        for warning in failed + predicted.warnings:
            warnings.warn(warning, stacklevel=2)
        return predicted.by_site

    def state_dict(self, chain: int = 0, record: int = -1) -> dict[str, Any]:
        """Give one state of a PyTorch module's run, for the module's own `load_state_dict`. It needs the torch extra.

        Args:
            chain: The chain's number, from 0.
            record: The record's number. −1 is the last.

        Returns:
            A tensor for each parameter and buffer, the frozen ones included.

        Raises:
            ValueError: The result is not a run of a module.
        """
        if not self.has("module.json"):
            raise BadInput(f"{self.folder} is no run of a PyTorch module. For a sweep, take one of its `jobs`.")
        import torch

        weights = split(self.theta[chain, record], self._module["shapes"])
        weights |= {name: weights[owner] for name, owner in self._module["ties"].items()}
        return {name: torch.tensor(each) for name, each in (weights | self.arrays("module")).items()}

    @functools.cached_property
    def _module(self) -> dict[str, Any]:
        return _read(
            self.folder / "module.json", lambda path: _mapping(json.loads(path.read_bytes()), "shapes", "ties")
        )

    def fitted_model(self, function: Any = None, data: Any = None) -> Model:
        """From the user's file as it was when it was fitted, or else from `function`."""
        if self.kept_model is None:
            raise BadInput(
                f"{self.folder} keeps no model to predict with. For a table of new rows, use `tsghmc predict`."
            )
        if function is None:
            if "file" not in self.config["problem"]:
                raise BadInput(f"{self.folder} was saved from Python, and has no file. Give its function as model=.")
            settings = with_kept_sources(self.config, self.folder, self.job_summary.sources or {})["problem"]
            function = load_model_file(self.kept_model.language, settings["file"], settings["params"])[1]
        return self.kept_model.restored(function, self.arrays("arguments"), self.theta, data)

    @functools.cached_property
    def kept_model(self) -> KeptModel | None:
        path = self.folder / kept_model.FILE
        return _read(path, lambda _: KeptModel(**json.loads(path.read_bytes()))) if path.exists() else None

    def _log_likelihood(self) -> dict[str, np.ndarray]:
        if self.kept_model and self.kept_model.no_log_likelihood:
            raise BadInput(self.kept_model.no_log_likelihood)
        return self.arrays("log_likelihood") if self.has("log_likelihood.npz") else {}

    def _annotations(self) -> Annotations:
        return self.kept_model.annotations(self.arrays("arguments")) if self.kept_model else Annotations()

    def _unreported(self) -> dict[str, np.ndarray]:
        return {}

    @property
    def job_summary(self) -> JobSummary:
        if not isinstance(self.typed_summary, JobSummary):
            raise Damaged(f"{self.folder} holds a {self.kind}, where a single run should be.")
        return self.typed_summary

    @property
    def sweep_summary(self) -> SweepSummary:
        if not isinstance(self.typed_summary, SweepSummary):
            raise Damaged(f"{self.folder} holds a {self.kind}, where a sweep should be.")
        return self.typed_summary

    _excess_risk = _table("excess_risk", "iteration", "time", "mean", "se", "low", "high", "median", "diverged")
    rmse = _table("rmse", "step_size", "rmse", "low", "high")
    posterior = _table("posterior", "parameter", "mean", "sd")
    modes = _table("modes", "mass")
    sampling = _table("sampling", "measure", "value")
    sweep = _table("sweep", "job", "status")
    slopes = _table("slopes", "measure", "slope")
    predictions = _table("predictions", "row", "predicted")
    comparison = _table("comparison", "published", "ours")

    @property
    def excess_risk(self) -> pd.DataFrame | None:
        """excess_risk.csv, or None if this result has no such table. A file that is cut at a line's end looks whole."""
        table = self._excess_risk
        if table is not None and self.kind == Kind.RUN and list(table.iteration[-1:]) != [self.job_summary.iterations]:
            raise Damaged(f"{self.folder / 'excess_risk.csv'} is damaged: it is cut short.")
        return table

    def files(self) -> list[str]:
        return sorted(path.name for path in self.folder.iterdir())

    def has(self, file: str) -> bool:
        return (self.folder / file).exists()

    def table(self, name: str) -> pd.DataFrame:
        return _read(self.folder / f"{name}.csv", _read_csv)

    def answer_rows(self) -> list[dict[str, Any]]:
        """answer.csv, whose first column holds names and the others numbers. Loading pandas would delay the answer."""

        def read(path: Path) -> list[dict[str, Any]]:
            header, *rows = csv.reader(_whole_text(path))
            return [
                dict(zip(header, [_unescaped(name), *(float(cell or "nan") for cell in cells)], strict=True))
                for name, *cells in rows
            ]

        return _read(self.folder / "answer.csv", read)

    @functools.cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every CSV file of the folder, by its name without the ending."""
        return {Path(file).stem: self.table(Path(file).stem) for file in self.files() if file.endswith(".csv")}

    @functools.cached_property
    def config(self) -> dict[str, Any]:
        return read_config(self.folder)

    @functools.cached_property
    def solution(self) -> dict[str, Any] | None:
        path = self.folder / "solution.json"
        return _read(path, lambda _: _mapping(json.loads(path.read_bytes()))) if path.exists() else None

    @functools.cached_property
    def reading(self) -> Reading | None:
        """How `solve` read its table."""
        path = self.folder / "reading.json"
        return _read(path, lambda _: reader_of(Reading)(json.loads(path.read_bytes()))) if path.exists() else None

    def arrays(self, file: str, *names: str) -> dict[str, np.ndarray]:
        """The named arrays of an .npz file, where it has them; without names, all."""

        def read(path: Path) -> dict[str, np.ndarray]:
            with path.open("rb") as opened, np.load(opened) as stored:
                return {name: stored[name] for name in stored.files if name in names or not names}

        return _read(self.folder / f"{file}.npz", read)

    def check_files(self) -> None:
        """Raise Damaged if a finished run's files are cut short. This is quick, and reads no table through."""

        def check(path: Path) -> None:
            if path.suffix == ".npz":
                zipfile.ZipFile(path).close()
            elif not re.fullmatch(rb"[a-z_]+,[a-z_0-9,]+\n.+\n", path.read_bytes(), re.DOTALL):
                raise ValueError("it is not a whole table")

        for path in sorted({self.folder / "trajectory.npz", *self.folder.glob("*.csv")}):
            _read(path, check)

    def _trajectory(self, name: str) -> Any:
        return self.arrays("trajectory", name).get(name) if self.has("trajectory.npz") else None

    @functools.cached_property
    def iteration(self) -> np.ndarray:
        """The iteration of each record. Like `theta`, it is None for a sweep."""
        return self._trajectory("iteration")

    @functools.cached_property
    def theta(self) -> np.ndarray:
        """(chains, records, d), from the start on."""
        return self._trajectory("theta")

    @functools.cached_property
    def velocity(self) -> np.ndarray | None:
        return self._trajectory("velocity")

    @functools.cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """The states after the burn-in, as a (chain, draw) array for each parameter: the form that ArviZ takes."""
        if self.theta is None:
            return {}
        kept = self.theta[:, self.job_summary.first_draw :]
        if self.has("module.json"):
            return Draws(split(kept, self._module["shapes"]))
        if shapes := self.job_summary.shapes:  # a run's θ has no constraints, so it keeps its own scales apart
            continuous = split(self.arrays("draws")["values"] if self.kind == Kind.RUN else kept, shapes)
            return Draws(continuous | (self.arrays("discrete") if self.has("discrete.npz") else {}))
        names = self.job_summary.parameters or [f"theta_{i}" for i in range(self.theta.shape[2])]
        return Draws({name: kept[..., i] for i, name in enumerate(names)})

    @property
    def jobs(self) -> dict[int, Result]:
        """The jobs of a sweep that have started, by number."""
        names = [path.parent.name for path in self.folder.glob(f"*/{SUMMARY_FILE}")]
        numbers = sorted(int(name) for name in names if name.isdigit())
        return {number: Result(self.folder / str(number)) for number in numbers}
