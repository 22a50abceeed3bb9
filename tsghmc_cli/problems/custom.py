"""A user's own model, from a Python file. docs/models.md describes what the file defines."""

import ctypes
import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import CFunction
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.compiled.user_files import blaming, load_file
from tsghmc_cli.messages import BadInput, ModelError
from tsghmc_cli.problems.support import user_kernels
from tsghmc_cli.problems.support.base import Optimum, Problem, refuse_size
from tsghmc_cli.problems.support.data import TableSettings, open_table
from tsghmc_cli.problems.support.user_model import Model, Params, use_jax_in_double_precision
from tsghmc_cli.settings.validation import File, Seed


@dataclass(frozen=True, kw_only=True)
class CustomSettings(TableSettings):
    file: File | None
    params: dict[str, Any]
    seed: Seed


class Custom(Problem):
    Settings = CustomSettings
    chain_by_chain = True
    cacheable = False

    def __init__(self, settings: CustomSettings) -> None:
        super().__init__(settings)
        if settings.file is None:
            raise BadInput("problem=custom needs problem.file=model.py. docs/models.md shows what it defines.")
        self.path, self.batch = settings.file, settings.batch_size
        self.files = (self.path,)
        if b"jax" in Path(self.path).read_bytes():
            use_jax_in_double_precision()
        namespace = load_file(self.path, params=Params(settings.params))
        if not isinstance(namespace.get("dim"), numbers.Integral) or namespace["dim"] < 1:
            raise BadInput(f"{self.path} must set dim, the number of parameters, to a whole number of 1 or more.")
        self.dim = int(namespace["dim"])
        refuse_size(f"dim in {self.path}", self.dim)
        self.namespace = namespace
        if "names" in namespace:
            with blaming(self.path):
                self.names = [str(name) for name in namespace["names"]]
            if len(set(self.names)) != self.dim or len(self.names) != self.dim:
                raise BadInput(f"{self.path}: names must hold {self.dim} different names, one for each parameter.")
        if not isinstance(namespace.get("minimum", 0.0), numbers.Real | None):
            raise BadInput(f"{self.path}: minimum must be a number, the least value of the objective.")
        if settings.data:
            self.table = open_table(self).values
        self.model = Model(self.path, namespace, self.table, self.batch, settings.seed)
        self.notes += self.model.notes
        self.seconds_a_first_draw = 2e-4 if self.model.draw else 0.0
        self.gradient, self.objective = None, self.model.objective or self.model.loss

    def warm_up(self) -> None:
        if self.gradient is None:
            self.model.try_at(self.start(np.random.default_rng(0), 1)[0])
            self.gradient, self.objective, obstacle = user_kernels.build(self.model)
            self.needs_python = obstacle is not None
            self.notes += (obstacle,) if obstacle else ()

    def seconds_a_row(self) -> float:
        return 2e-9 * self.dim + (5e-6 if self.needs_python else 1e-7) / self.batch

    def start(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        if not callable(self.namespace.get("init")):
            return super().start(rng, chains)
        with blaming(self.path):
            points = np.array([np.atleast_1d(self.namespace["init"](rng)) for _ in range(chains)], float)
        if points.shape != (chains, self.dim) or not np.isfinite(points).all():
            raise BadInput(f"{self.path}: init(rng) must return {self.dim} finite numbers.")
        return points

    def minimum(self) -> Optimum | None:
        given = self.namespace.get("minimum")
        return None if given is None else Optimum(float(given), None, True, "given by the model file")

    def rows_a_gradient(self, exact: bool) -> int:
        return self.batch if not exact else 1 if self.model.exact_gradient else max(1, len(self.model.all_rows))

    def sampling_error_rows(self) -> tuple[int, int]:
        rows = len(self.model.all_rows) if self.model.draw else 0
        return 0 if self.model.objective else rows, 0 if self.model.exact_gradient else rows

    def rows_an_objective(self) -> int:
        return 1 if self.model.objective else max(1, len(self.model.all_rows))

    def draws_a_step(self, exact: bool) -> tuple[int, int]:
        return 0, 0 if exact else self.model.uniforms

    def block(self, points: np.ndarray, exact: bool) -> Chains:
        s = super().block(points, exact)
        s.table, s.scratch = self.model.flat_rows, aligned(s.chains * self.model.cells_a_lane)
        s.held["host"] = callback = CFunction(user_kernels.host(self.model, s))
        s.host = ctypes.cast(callback, ctypes.c_void_p).value
        return s

    def raise_if_failed(self, s: Chains) -> None:
        error = s.held.get("error")
        if isinstance(error, KeyboardInterrupt):
            raise error
        if error is not None:
            with blaming(self.path, ModelError):
                raise error


PROBLEM = Custom
