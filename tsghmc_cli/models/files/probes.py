"""A few numbers that a user's code gives at fixed points. They show that it has changed, whatever the cause.

A hash of its source would miss a data file that it reads, an environment variable, or an updated library.
"""

import contextlib
import io
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import BadInput, ModelError
from tsghmc_cli.storage import cached

Probe = list[float]

ON_ONE_MACHINE = 1e-11  # the relative difference that rounding may cause
ACROSS_MACHINES = 1e-5  # a model may work in single precision

_POINTS = 2


def checksums(arrays: Iterable[Any]) -> Probe:
    """Two numbers for each array: a weighted sum of its entries, and the same sum of their sizes."""
    sums = []
    for array in arrays:
        entries = np.nan_to_num(np.ravel(array).astype(float), nan=1.0, posinf=2.0, neginf=-2.0)
        weights = (2 + np.cos(np.arange(len(entries)))) / (3 * len(entries))
        sums += [float(weights @ entries), float(weights @ abs(entries))]
    return sums


def probe_of_target(target: Target) -> Probe | None:
    """Of its starts, and its gradient and objective there. None if the model fails, which the run will then report."""
    rng = np.random.default_rng(0)
    with contextlib.suppress(BadInput, ModelError), np.errstate(all="ignore"):
        points = target.starts(rng, _POINTS)
        values = [target.values(points)] if target.objective else []
        return checksums([points, target.gradients(points, rng), *values])
    return None


def agree(first: Probe, second: Probe, tolerance: float) -> bool:
    if len(first) != len(second):
        return False
    these, those = np.reshape(first, (-1, 2)), np.reshape(second, (-1, 2))
    return bool((abs(these - those) <= tolerance * these[:, 1:]).all())


def if_repeatable(
    path: str, hashes: dict[str, str], probe: Probe | None, load_again: Callable[[], Probe | None]
) -> tuple[Probe | None, list[str]]:
    """The probe, if a second load of the file gives the same one, and otherwise a warning.

    The verdict is kept under the probe, so a file that is repeatable is loaded twice only the first time.
    """

    def verdict() -> bytes:
        with contextlib.redirect_stdout(io.StringIO()):  # the user has seen what it prints
            return b"same" if agree(probe or [], load_again() or [], ON_ONE_MACHINE) else b"different"

    if probe is None or cached(["repeatable", sorted(hashes.values()), probe], verdict) == b"same":
        return probe, []
    return None, [
        f"{path} gives other numbers each time that it is loaded, so this result is not reproducible, by `seed` or by "
        "`resume`. Give each of its random generators a seed."
    ]
