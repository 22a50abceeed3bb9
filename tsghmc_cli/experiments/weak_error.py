"""The test function f of a weak error, E f(θ) − E f(θ_ref)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import BadInput, ModelError, Unsuitable
from tsghmc_cli.models.errors import blaming
from tsghmc_cli.storage import file_sha256

_KEY = "rmse.test_function"


@dataclass(frozen=True)
class TestFunction:
    values: Callable[[np.ndarray], np.ndarray]  # for each row θ
    hashes: dict[str, str] = field(default_factory=dict)  # of a user's files

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """NaN for a chain that has diverged."""
        is_finite = np.isfinite(points).all(axis=1)
        values = np.full(len(points), np.nan)
        if is_finite.any():
            values[is_finite] = self.values(points[is_finite])
        return values


def load_test_function(name: str, target: Target) -> TestFunction:
    if name == "square":
        return TestFunction(lambda points: np.sum(points**2, axis=1))
    if name == "objective":
        if target.objective is None:
            raise Unsuitable(f"{_KEY}=objective needs one. Define loss or objective in the model file.")
        return TestFunction(target.values)
    if not (name.endswith(".py") and Path(name).is_file()):
        raise BadInput(f"{_KEY} must be square, objective or a Python file that exists, not {name}.")
    return _of_file(name, file_sha256(name))


@functools.lru_cache(maxsize=8)
def _of_file(path: str, content_hash: str) -> TestFunction:
    from tsghmc_cli.models.files.params import Params
    from tsghmc_cli.models.files.randomness import load_seeded

    file = load_seeded(path, Params("params", {}))
    function = file.namespace.get("f")
    if not callable(function):
        raise BadInput(f"{path} must define f(theta) to serve as {_KEY}.")

    def values(points: np.ndarray) -> np.ndarray:
        with file.running(), blaming(path):
            found = np.array([function(theta) for theta in points.copy()], float)
        if found.size != len(points):
            raise ModelError(
                f"{path}: f(theta) must return one number, not {found[0].size}. Return a sum, or an entry."
            )
        return found.ravel()

    return TestFunction(values, file.hashes)


def forget_test_functions() -> None:
    _of_file.cache_clear()
