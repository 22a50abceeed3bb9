"""A user's own model, from a Python file. docs/models.md describes what the file defines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.files.backends import fastest_backend, model_target
from tsghmc_cli.models.files.in_python import PythonBackend
from tsghmc_cli.models.files.model_file import FileWithRows, ModelFile
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.reading import TableSettings, open_table
from tsghmc_cli.validation import File, Seed


@dataclass(frozen=True, kw_only=True)
class CustomSettings(TableSettings):
    file: File | None
    params: dict[str, Any]
    seed: Seed


class Custom(Problem):
    Settings = CustomSettings

    def __init__(self, settings: CustomSettings) -> None:
        super().__init__(settings)
        if settings.file is None:
            raise BadInput("problem=custom needs problem.file=model.py. docs/models.md shows what it defines.")
        self.origin = settings.file
        file = ModelFile(settings.file, settings.params, settings.seed)
        self.sources.hashes |= file.code.hashes()
        refuse_size(f"dim in {file.path}", file.dim)
        if file.names:
            self.names = file.names
        table = open_table(settings, self.sources).values if settings.data else np.zeros((0, 0))
        self.model = FileWithRows(file, table, settings.batch_size, settings.seed)
        self.sources.notes += self.model.notes
        # Enough to check a job's settings against. Choosing the back end takes seconds, so it waits for `make_ready`.
        self.target = model_target(self.model, PythonBackend(self.model), assume_compiled=True)
        self.is_ready = False

    def make_ready(self) -> None:
        if self.is_ready:
            return
        backend = fastest_backend(self.model)
        self.target = model_target(self.model, backend)
        self.sources.notes += backend.notes
        self.sources.warnings += self.model.warnings
        self.sources.hashes |= self.model.file.code.hashes()  # its functions may have imported more
        self.is_ready = True

    def minimum(self) -> Optimum | None:
        given = self.model.file.minimum
        return None if given is None else Optimum(given, None, exact=True, method="given by the model file")


PROBLEM = Custom
