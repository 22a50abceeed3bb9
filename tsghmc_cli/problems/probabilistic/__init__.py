"""A model in a modelling language, from a user's file. `problem.data` and `problem.params` fill its arguments."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models import arguments
from tsghmc_cli.models.files import probes, randomness
from tsghmc_cli.models.languages import language_named, load_model_file
from tsghmc_cli.models.model import Model
from tsghmc_cli.problems.base import BatchSize, Problem, Sources
from tsghmc_cli.problems.reading import TableSettings, columns_among, request_for
from tsghmc_cli.validation import File


@dataclass(frozen=True, kw_only=True)
class ProbabilisticSettings(TableSettings):
    file: File | None
    params: dict[str, Any]
    batch_size: BatchSize | None  # type: ignore[assignment]  # None takes the plate's own
    init: dict[str, Any] | list[dict[str, Any]] | None = None


class ProbabilisticProblem(Problem):
    """`problem_class` makes a subclass for each language."""

    Settings = ProbabilisticSettings

    def __init__(self, settings: ProbabilisticSettings) -> None:
        super().__init__(settings)
        if settings.file is None:
            raise BadInput(
                f"problem={self.name} needs problem.file=model.py, which defines model. See docs/{self.name}.md."
            )
        self.origin = path = settings.file
        file, function = load_model_file(self.language, path, settings.params)
        self.argument_defaults = arguments.wanted_by(function)
        filled = self._arguments(self.argument_defaults)
        terms = self.terms
        if self.sources.reading:
            terms = dataclasses.replace(terms, drop_blanks="Drop those rows with problem.missing=drop")
        with randomness.global_generators_seeded(0):
            before = randomness.generator_states(file)
            self._model = language_named(self.language).from_file(
                function, filled, path, terms, settings.batch_size, settings.init
            )
            has_drawn = randomness.generator_states(file) != before
        if settings.data:
            self.model.refuse_if_data_is_unused()

        self.target = self.model.target
        self.names = self.model.names
        self.params_read = {*self.argument_defaults, *file.params.names_read}
        self.sources.notes += self.model.notes
        self.sources.warnings += self.model.warnings
        self.sources.hashes |= file.hashes
        if has_drawn:
            self.sources.warnings.append(randomness.draws_as_it_runs(path, "Take random numbers from sample sites."))
        self._needs_a_probe = not has_drawn

    @property
    def name(self) -> str:
        return self.language

    @property
    def model(self) -> Model:
        return self._model

    def make_ready(self) -> None:
        if not self._needs_a_probe:
            return
        self._needs_a_probe = False
        self.sources.probe, warnings = probes.if_repeatable(
            self.settings.file,
            self.sources.hashes,
            probes.probe_of_target(self.target),
            lambda: probes.probe_of_target(type(self)(self.settings).target),
        )
        self.sources.warnings += warnings

    def _arguments(self, wanted: dict[str, Any]) -> dict[str, Any]:
        """problem.params wins over the data."""
        given = self.settings.params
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
        self.sources.warnings += arguments.check_filled(self.settings.file, self.terms, wanted, filled, available)
        return filled


def read_data(
    settings: ProbabilisticSettings, wanted: list[str], sources: Sources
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
