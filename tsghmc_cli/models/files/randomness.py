"""Random numbers that a user's file takes from elsewhere than the run's own seeded streams."""

import ast
import contextlib
import pickle
import random
from collections.abc import Iterator

import numpy as np

from tsghmc_cli.models.files.loading import LOADING, UserFile

_GENERATORS = ("default_rng", "RandomState", "Random", "PCG64", "SeedSequence")


@contextlib.contextmanager
def shared_generators_seeded(seed: int) -> Iterator[None]:
    """So that data which a file makes up as it loads is the same in every process. The caller's state is put back."""
    with LOADING:
        of_numpy = np.random.get_state()
        of_python = random.getstate()
        np.random.seed(seed % 2**32)
        random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(of_numpy)
            random.setstate(of_python)


def generators_state(file: UserFile) -> bytes:
    """It changes whenever np.random, random, or a global generator of the file is drawn from."""
    kinds = np.random.Generator | np.random.RandomState | random.Random
    own = [
        value for value in file.global_values() if isinstance(value, kinds) and type(value) is not random.SystemRandom
    ]
    return pickle.dumps([np.random.get_state(), random.getstate(), own])


def warnings_of(file: UserFile, entry_points: list[str], fix: str, has_drawn: bool = False) -> list[str]:
    """Whether the file's functions are not reproducible. `has_drawn` is whether a trial of them showed as much."""
    if has_drawn or _draws_when_called(file, entry_points):
        cause = "draws from a generator of its own as it runs"
    elif unseeded := _unseeded_generator(file):
        cause = f"calls {unseeded} without a seed"
    else:
        return []
    return [f"{file.path} {cause}, so this result is not reproducible, by `seed` or by `resume`. {fix}"]


def _unseeded_generator(file: UserFile) -> str | None:
    """A call in the file that makes a generator without a seed, as it is written there."""
    for node in file.syntax_nodes():
        makes_generator = isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in _GENERATORS
        if makes_generator and ast.unparse(node).endswith(("()", "(None)")):
            return ast.unparse(node)
    return None


def _draws_when_called(file: UserFile, entry_points: list[str]) -> bool:
    """Whether these functions, or the user's own that they call, draw from np.random on any branch."""
    functions = [node for node in file.syntax_nodes() if isinstance(node, ast.FunctionDef)]
    waiting = [node for node in functions if node.name in entry_points]
    reached = set(entry_points)
    while waiting:
        called = [ast.unparse(node.func) for node in ast.walk(waiting.pop()) if isinstance(node, ast.Call)]
        if any(map(_draws_from_numpys_own, called)):
            return True
        new_names = {name.rpartition(".")[2] for name in called} - reached
        reached |= new_names
        waiting += [node for node in functions if node.name in new_names]
    return False


def _draws_from_numpys_own(name: str) -> bool:
    module, _, function = name.rpartition(".")
    return module in ("np.random", "numpy.random", "random") and function not in (*_GENERATORS, "Generator")
