"""What a model file defines. docs/models.md describes each name."""

import contextlib
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.precision import double_precision, double_precision_from_import_on
from tsghmc_cli.user_code.errors import blaming
from tsghmc_cli.user_code.files import load_file
from tsghmc_cli.user_code.params import Params
from tsghmc_cli.user_code.randomness import shared_generators_seeded

Function = Callable[..., Any]


class ModelFile:
    def __init__(self, path: str, params: dict[str, Any], seed: int) -> None:
        self.path = path
        with shared_generators_seeded(seed), double_precision_from_import_on():
            self.code = load_file(path, Params("problem.params", params))
        self.dim = self._dim()
        self.names = self._names()
        self.minimum = self._minimum()
        self.gradient = self._function("gradient")
        self.loss = self._function("loss")
        self.exact_gradient = self._function("exact_gradient")
        self.objective = self._function("objective")
        self.draw = self._function("draw")
        self.init = self._function("init")
        if not self.gradient and not self.loss:
            raise BadInput(f"{path} must define gradient(theta, batch), loss(theta, batch) or both.")

    @property
    def has_objective(self) -> bool:
        return bool(self.loss or self.objective)

    @contextlib.contextmanager
    def calling(self) -> Iterator[None]:
        """Round a call of one of its functions from Python."""
        with blaming(self.path), double_precision(), np.errstate(all="ignore"):
            yield

    def starts(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        if self.init is None:
            return rng.standard_normal((chains, self.dim))
        with self.calling():
            points = np.array([np.atleast_1d(self.init(rng)) for _ in range(chains)], float)
        if points.shape != (chains, self.dim) or not np.isfinite(points).all():
            raise BadInput(f"{self.path}: init(rng) must return {self.dim} finite numbers.")
        return points

    def drawn(self, rng: np.random.Generator, size: int) -> np.ndarray:
        assert self.draw
        with self.calling():
            rows = self.draw(rng, size)
            if not isinstance(rows, np.ndarray | list) or np.shape(rows)[:1] != (size,):
                raise BadInput(
                    f"{self.path}: draw(rng, size) must return one array with `size` rows. "
                    "Put several variables side by side with np.column_stack."
                )
            return np.array(rows, float, order="C")

    def _function(self, name: str) -> Function | None:
        value = self.code.namespace.get(name)
        return value if callable(value) else None

    def _dim(self) -> int:
        dim = self.code.namespace.get("dim")
        if not isinstance(dim, numbers.Integral) or int(dim) < 1:
            raise BadInput(f"{self.path} must set dim, the number of parameters, to a whole number of 1 or more.")
        return int(dim)

    def _names(self) -> list[str] | None:
        if "names" not in self.code.namespace:
            return None
        with blaming(self.path):
            names = [str(name) for name in self.code.namespace["names"]]
        if len(set(names)) != self.dim or len(names) != self.dim:
            raise BadInput(f"{self.path}: names must hold {self.dim} different names, one for each parameter.")
        return names

    def _minimum(self) -> float | None:
        given = self.code.namespace.get("minimum")
        if given is None:
            return None
        if not isinstance(given, numbers.Real):
            raise BadInput(f"{self.path}: minimum must be a number, the least value of the objective.")
        return float(given)
