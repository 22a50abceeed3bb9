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
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import double_precision_from_import_on
from tsghmc_cli.problems.base import BatchSize, Problem, Sources
from tsghmc_cli.problems.reading import TableSettings, columns_among, request_for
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
            from tsghmc_cli.models.numpyro.model import NumpyroModel

            self.code = load_file(path, Params("problem.params", settings.params))
        function = self.code.namespace.get("model")
        if not callable(function):
            raise BadInput(f"{path} must define a function named model.")
        filled = self._arguments(arguments.wanted_by(function))
        terms = self.terms
        if self.sources.reading:
            terms = dataclasses.replace(terms, drop_blanks="Drop those rows with problem.missing=drop")
        with randomness.shared_generators_seeded(0):
            self.model = model = NumpyroModel(function, filled, path, path, terms, settings.batch_size)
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

    @property
    def solved(self) -> Model:
        return self.model

    def reported(self, theta: np.ndarray) -> np.ndarray:
        return self.model.reported(theta)

    def _arguments(self, wanted: dict[str, Any]) -> dict[str, Any]:
        """problem.params wins over the data."""
        given = self.settings.params
        read_as_global = names_read(self.code.source)
        for name in given:
            if name not in wanted and read_as_global is not None and name not in read_as_global:
                raise BadInput(f"Nothing reads problem.params.{name}. {suggest(name, [*wanted, *read_as_global])}")
        filled: dict[str, Any] = {}
        available: list[str] = []
        if path := self.settings.data:
            filled, available, _ = read_data(
                self.settings, [name for name in wanted if name not in given], self.sources
            )
            self.sources.data_file = path
            self.sources.watch(path)
        for name in wanted.keys() & given.keys():
            filled[name] = np.asarray(given[name]) if isinstance(given[name], list) else given[name]
        self.sources.warnings += arguments.check_filled(self.code.path, self.terms, wanted, filled, available)
        return filled


def read_data(
    settings: NumpyroSettings, wanted: list[str], sources: Sources
) -> tuple[dict[str, Any], list[str], np.ndarray | None]:
    """The wanted entries of problem.data, the names of all that it has, and for a table the number of each row."""
    from tsghmc_cli.tables.arguments import read_arguments

    path = str(settings.data)
    if path.lower().endswith(arguments.NAMED_ARRAY_FILES):
        return *arguments.read_named_arrays(path, wanted), None
    found, available = columns_among(settings, wanted)
    request = request_for(settings, path, list(found.values()))
    if taken := [column for column in found.values() if column in request.exclude]:
        raise BadInput(f"problem.exclude leaves out {taken[0]}, which the model takes as an argument. Remove one.")
    if not found:
        return {}, available, None
    table = read_arguments(request)
    sources.reading = table.reading
    sources.notes += table.remarks.notes
    sources.warnings += table.remarks.warnings
    return dict(zip(found, table.columns, strict=True)), available, table.rows


PROBLEM = Numpyro
