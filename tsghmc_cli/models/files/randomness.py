"""Random numbers that a user's file takes from elsewhere than the run's own seeded streams."""

import contextlib
import pickle
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from tsghmc_cli.models.files.loading import PROCESS_LOCK, UserFile
from tsghmc_cli.models.files.params import Params


def load_seeded(path: str, params: Params, seed: int = 0, given: dict[str, Any] | None = None) -> UserFile:
    """Run a file so that the data which it makes up as it loads is the same in every process."""
    had_torch = "torch" in sys.modules
    with global_generators_seeded(seed):
        file = UserFile(path, params, given or {})
    if "torch" in sys.modules and not had_torch:  # its generator could not be seeded before the file imported it
        return load_seeded(path, params, seed, given)
    return file


@contextlib.contextmanager
def global_generators_seeded(seed: int) -> Iterator[None]:
    """Those of Python, NumPy and, if it has been imported, PyTorch. The caller's states are put back."""
    with PROCESS_LOCK, contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(seed)
        restore.callback(np.random.set_state, np.random.get_state())
        np.random.seed(seed % 2**32)
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed % 2**63)
        yield


def generator_states(file: UserFile) -> bytes:
    """It changes whenever one of those generators, or a global generator of the file, is drawn from."""
    kinds = np.random.Generator | np.random.RandomState | random.Random
    own = [each for each in file.global_values() if isinstance(each, kinds) and type(each) is not random.SystemRandom]
    of_torch = torch.get_rng_state().numpy() if (torch := sys.modules.get("torch")) else None
    return pickle.dumps([np.random.get_state(), random.getstate(), of_torch, own])


def draws_as_it_runs(path: str, fix: str) -> str:
    """The warning for a file whose functions do so."""
    return (
        f"{path} draws from a generator of its own as it runs, so this result is not reproducible, by `seed` or by "
        f"`resume`. {fix}"
    )
