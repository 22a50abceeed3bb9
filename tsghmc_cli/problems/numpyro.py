"""A NumPyro model from a user's file, whose arguments are filled from `problem.data` and `problem.params`."""

import dataclasses
import importlib.util
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.models import arguments
from tsghmc_cli.models.files import randomness
from tsghmc_cli.models.files.loading import load_file
from tsghmc_cli.models.files.params import Params, names_read
from tsghmc_cli.models.precision import double_precision_from_import_on
from tsghmc_cli.problems.base import BatchSize, Problem
from tsghmc_cli.problems.reading import TableSettings, columns_among, open_table
from tsghmc_cli.validation import File


@dataclass(frozen=True, kw_only=True)
class NumpyroSettings(TableSettings):
    file: File | None
    params: dict[str, Any]
    batch_size: BatchSize | None  # type: ignore[assignment]  # None takes the plate's own


class Numpyro(Problem):
    Settings = NumpyroSettings
    gradient_is_trusted = True

    def __init__(self, settings: NumpyroSettings) -> None:
        super().__init__(settings)
        if settings.file is None:
            raise BadInput("problem=numpyro needs problem.file=model.py, which defines model. See docs/numpyro.md.")
        if importlib.util.find_spec("numpyro") is None:
            raise BadInput('problem=numpyro needs the numpyro extra: pip install ".[numpyro]".')
        self.origin = path = settings.file
        with randomness.shared_generators_seeded(0), double_precision_from_import_on():
            from tsghmc_cli.models.numpyro_model import NumpyroModel

            self.code = load_file(path, Params("problem.params", settings.params))
        function = self.code.namespace.get("model")
        if not callable(function):
            raise BadInput(f"{path} must define a function named model.")
        filled = self._arguments(arguments.wanted_by(function))
        with randomness.shared_generators_seeded(0):
            self.model = model = NumpyroModel(function, filled, path, path, self.terms, settings.batch_size)
        if settings.data:
            model.refuse_if_nothing_is_observed()
        if settings.batch_size and not model.sites.plate:
            raise BadInput("problem.batch_size needs a plate that has a subsample_size, and no parameter inside it.")
        self.target = model.target
        self.names = model.names
        self.shapes = model.shapes
        with model.calling():
            self.sources.notes += [*model.notes, model.potential.note(model.target.batch.uniforms)]
        self.sources.warnings += model.warnings
        self.sources.warnings += randomness.warnings_of(
            self.code, ["model"], "Take random numbers from numpyro.sample."
        )
        self.sources.hashes |= self.code.hashes()

    def reported(self, theta: np.ndarray) -> np.ndarray:
        return self.model.reported(theta)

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
        self.sources.warnings += arguments.check_filled(self.code.path, self.terms, wanted, filled, available)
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
        excluded = self.settings.exclude if isinstance(self.settings.exclude, list) else [self.settings.exclude]
        if taken := [column for column in found.values() if column in excluded]:
            raise BadInput(f"problem.exclude leaves out {taken[0]}, which the model takes as an argument. Remove one.")
        if not found:
            return {}, available
        table = open_table(dataclasses.replace(self.settings, columns=list(found.values())), self.sources)
        columns = dict(zip(table.names, table.values.T, strict=True))
        return {name: arguments.whole_if_possible(columns[column]) for name, column in found.items()}, available


PROBLEM = Numpyro
