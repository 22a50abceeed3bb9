"""A user's own model, from a Python file. docs/models.md describes what the file defines."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.files import probes, randomness
from tsghmc_cli.models.files.backends import fastest_backend, model_target
from tsghmc_cli.models.files.in_python import PythonBackend
from tsghmc_cli.models.files.model_file import FileWithRows, ModelFile
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.models.sites import entry_names
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.reading import TableSettings, open_table
from tsghmc_cli.validation import File, Seed

_MOST_WEIGHTS = 20_000_000
_CHAINS_OF_A_MODULE = 8
_WEIGHTS_OF_ALL_CHAINS = 4_000_000


@dataclass(frozen=True, kw_only=True)
class CustomSettings(TableSettings):
    file: File | None
    params: dict[str, Any]
    seed: Seed
    device: str = "cpu"


class Custom(Problem):
    Settings = CustomSettings

    def __init__(self, settings: CustomSettings) -> None:
        super().__init__(settings)
        if settings.file is None:
            raise BadInput("problem=custom needs problem.file=model.py. docs/models.md shows what it defines.")
        self.origin = settings.file
        file = ModelFile(settings.file, settings.params, settings.seed, settings.device)
        self.sources.hashes |= file.code.hashes
        if file.module:
            refuse_size(f"the size of module() in {file.path}", file.dim, _MOST_WEIGHTS, "weights")
            self.usual_chains = int(np.clip(_WEIGHTS_OF_ALL_CHAINS // file.dim, 2, _CHAINS_OF_A_MODULE))
            self.not_for_solve = "solve cannot vouch for the minimum of a PyTorch module. Use `tsghmc run`."
        else:
            refuse_size(f"dim in {file.path}", file.dim)
        if file.names:
            self.names = file.names
        table = open_table(settings, self.sources).values if settings.data else np.zeros((0, 0))
        self.file_with_rows = FileWithRows(file, table, settings.batch_size, settings.seed)
        self.sources.notes += self.file_with_rows.notes
        # Enough to check a job's settings against. Choosing the back end takes seconds, so it waits for `make_ready`.
        self.target = model_target(self.file_with_rows, PythonBackend(self.file_with_rows), assume_compiled=True)
        self.is_ready = False

    @functools.cached_property
    def names(self) -> list[str]:
        module = self.file_with_rows.file.module
        return entry_names(module.shapes) if module else super().names

    def kept_with_a_run(self) -> tuple[dict[str, Any], dict[str, Any]]:
        if not (module := self.file_with_rows.file.module):
            return {}, {}
        document, arrays = module.kept()
        return {"module.json": document}, {"module": arrays}

    @contextlib.contextmanager
    def in_double_precision(self) -> Iterator[bool]:
        module, backend = self.file_with_rows.file.module, self.target.server  # type: ignore[attr-defined]
        if module and backend.works_in_double_precision():
            with module.in_double_precision():
                yield True
        else:
            yield not module

    def make_ready(self) -> None:
        if self.is_ready:
            return
        probe = self._compile_and_probe()
        sources = self.sources
        file = self.file_with_rows.file
        sources.hashes |= file.code.hashes  # its functions may have imported more
        if self.file_with_rows.draws_as_it_runs or probe != probes.probe_of_target(self.target):
            fix = "Take random numbers from the rng of draw(rng, size) or init(rng)."
            sources.warnings.append(randomness.draws_as_it_runs(file.path, fix))
        else:
            sources.probe, warnings = probes.if_repeatable(
                file.path, sources.hashes, probe, lambda: Custom(self.settings)._compile_and_probe()
            )
            sources.warnings += warnings
        self.is_ready = True

    def _compile_and_probe(self) -> probes.Probe | None:
        backend = fastest_backend(self.file_with_rows)
        self.target = model_target(self.file_with_rows, backend)
        self.sources.notes += backend.notes
        return probes.probe_of_target(self.target)

    def minimum(self) -> Optimum | None:
        given = self.file_with_rows.file.minimum
        return None if given is None else Optimum(given, None, exact=True, method="given by the model file")


PROBLEM = Custom
