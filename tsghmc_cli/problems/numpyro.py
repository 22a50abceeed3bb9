"""A user's NumPyro model. u is minus its log density, in coordinates without constraints."""

import contextlib
import dataclasses
import importlib.util
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.models import translated_kernels
from tsghmc_cli.models.numpyro_model import arguments
from tsghmc_cli.models.precision import double_precision, double_precision_from_import_on
from tsghmc_cli.models.target import ModelTarget
from tsghmc_cli.problems.base import BatchSize, Problem, refuse_size
from tsghmc_cli.problems.reading import TableSettings, columns_among, open_table
from tsghmc_cli.settings.validation import File
from tsghmc_cli.targets.sites import entry_names
from tsghmc_cli.targets.target import Batch, Work
from tsghmc_cli.user_code import randomness
from tsghmc_cli.user_code.errors import blaming
from tsghmc_cli.user_code.files import load_file
from tsghmc_cli.user_code.params import Params, names_read

_POINTS_CHECKED = 8
_START_RADIUS = 2.0  # as in NumPyro and Stan


@dataclass(frozen=True, kw_only=True)
class NumpyroSettings(TableSettings):
    file: File | None
    params: dict[str, Any]
    batch_size: BatchSize | None  # type: ignore[assignment]  # None takes the plate's own


class Numpyro(Problem):
    Settings = NumpyroSettings

    def __init__(self, settings: NumpyroSettings) -> None:
        super().__init__(settings)
        if settings.file is None:
            raise BadInput("problem=numpyro needs problem.file=model.py, which defines model. See docs/numpyro.md.")
        if importlib.util.find_spec("numpyro") is None:
            raise BadInput('problem=numpyro needs the numpyro extra: pip install ".[numpyro]".')
        self.path = self.sources.model_file = settings.file
        with randomness.shared_generators_seeded(0), double_precision_from_import_on():
            from tsghmc_cli.models.numpyro_model.density import Density
            from tsghmc_cli.models.numpyro_model.server import NumpyroServer

            self.code = load_file(self.path, Params("problem.params", settings.params))
        model = self.code.namespace.get("model")
        if not callable(model):
            raise BadInput(f"{self.path} must define a function named model.")
        filled = self._arguments(arguments.wanted_by(model))
        with self._calling(), randomness.shared_generators_seeded(0):
            density = Density(self.path, model, filled)
        self.sites = density.sites
        self.shapes = {name: list(shape) for name, shape in self.sites.shapes.items()}
        self.names = entry_names({self._free_name(name): shape for name, shape in self.sites.free_shapes.items()})
        refuse_size(f"the parameters of {self.path}", len(self.names))
        self._review_sites()
        with self._calling(), randomness.shared_generators_seeded(0):
            self.server = NumpyroServer(density, self._starts(np.random.default_rng(0), _POINTS_CHECKED))
            self.target = self._make_target()
            self.sources.notes.append(self.server.potential.note(self.target.batch.uniforms))
        self.sources.hashes |= self.code.hashes()

    def reported(self, theta: np.ndarray) -> np.ndarray:
        with self._calling():
            return self.server.reported(theta.reshape(-1, self.target.dim)).reshape(*theta.shape[:-1], -1)

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        with blaming(self.path), double_precision():
            yield

    def _arguments(self, wanted: dict[str, Any]) -> dict[str, Any]:
        """problem.params wins over the data."""
        given = self.settings.params
        read_as_global = names_read(self.code.source)
        for name in given:
            if name not in wanted and read_as_global is not None and name not in read_as_global:
                raise BadInput(f"Nothing reads problem.params.{name}. {suggest(name, [*wanted, *read_as_global])}")
        filled, available = self._data([name for name in wanted if name not in given])
        for name in wanted.keys() & given.keys():
            filled[name] = np.asarray(given[name]) if isinstance(given[name], list) else given[name]
        self.sources.warnings += arguments.check_filled(self.path, wanted, filled, available)
        return filled

    def _data(self, wanted: list[str]) -> tuple[dict[str, Any], list[str]]:
        """The wanted entries of problem.data, and the names of all that it has."""
        path = self.settings.data
        if path is None:
            return {}, []
        if path.lower().endswith(arguments.NAMED_ARRAY_FILES):
            self.sources.data_file = path
            self.sources.watch(path)
            return arguments.read_named_arrays(path, wanted)
        found, available = columns_among(self.settings, wanted)
        if not found:
            return {}, available
        table = open_table(dataclasses.replace(self.settings, columns=list(found.values())), self.sources)
        columns = dict(zip(table.names, table.values.T, strict=True))
        return {name: arguments.whole_if_possible(columns[column]) for name, column in found.items()}, available

    def _free_name(self, site: str) -> str:
        return f"unconstrained {site}" if site in self.sites.constrained else site

    def _review_sites(self) -> None:
        sites = self.sites
        if self.settings.data and not sites.observed:
            raise BadInput(
                f"{self.path}: model observes nothing, so the result would be its prior. Name the argument that goes "
                "to obs= as the data names it. To sample the prior, leave out problem.data."
            )
        if self.settings.batch_size and not sites.plate:
            raise BadInput("problem.batch_size needs a plate that has a subsample_size, and no parameter inside it.")
        if sites.fixed:
            self.sources.warnings.append(
                f"{listed(sites.fixed)} stays at its first value, since numpyro.param has no prior. Use numpyro.sample."
            )
        if sites.left_out:
            self.sources.notes.append(f"Deterministic sites too large to report: {listed(sites.left_out)}.")
        mend = "Take random numbers from numpyro.sample."
        self.sources.warnings += randomness.warnings_of(self.code, ["model"], mend)

    def _make_target(self) -> ModelTarget:
        rows = self.sites.rows or 1
        batch = Batch.of_table(self.settings.batch_size or self.sites.batch_size) if self.sites.plate else Batch()
        seconds = self.server.potential.seconds()
        return ModelTarget(
            path=self.path,
            server=self.server,
            dim=len(self.names),
            gradient=translated_kernels.gradient,
            objective=translated_kernels.objective,
            batch=batch,
            work=Work(seconds / rows, rows, rows),
            draw_starts=self._starts,
        )

    def _starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        return rng.uniform(-_START_RADIUS, _START_RADIUS, (chains, len(self.names)))


PROBLEM = Numpyro
