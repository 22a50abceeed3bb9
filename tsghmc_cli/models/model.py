"""A target whose parameters have names: what `inference` samples or minimises."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.sites import entry_names

MOST_DIMENSIONS = 1_000_000
_WIDER = 5.0


@dataclass(frozen=True)
class Terms:
    """How messages name what the user can change. The command line has keys and files, and Python has arguments."""

    init: str
    data: str
    argument: str  # the way to set one of a NumPyro model's, with {} for its name
    see_check: str
    drop_blanks: str = "Drop those rows"


COMMAND_LINE = Terms("init(rng)", "problem.data", "problem.params.{}=…", " `tsghmc check` says more.")
PYTHON = Terms("init", "data", 'data["{}"]', "")


class Model:
    target: Target
    origin: str | None = None  # the user's file or function, for messages
    terms = COMMAND_LINE
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    gradient_is_trusted = False  # so that it need not be tested against the objective's differences
    recentres = False  # whether `recentre` has anything to choose
    shapes: dict[str, list[int]] | None = None  # of the named arrays that `reported` lays end to end, if it does

    @functools.cached_property
    def names(self) -> list[str]:
        """Of θ's coordinates."""
        return [f"theta_{i}" for i in range(self.target.dim)]

    @property
    def reported_names(self) -> list[str]:
        return entry_names(self.shapes) if self.shapes else self.names

    def reported(self, theta: np.ndarray) -> np.ndarray:
        """The quantities that the user reads, from θ along the last axis."""
        return theta

    def in_users_units(self, theta: np.ndarray) -> np.ndarray:
        """Those quantities as `solve` gives them. They differ where a run reports on standardised columns."""
        return self.reported(theta)

    def spread_starts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """For a search for modes. Every second one lies further from their middle than the target's own."""
        points = self.target.starts(rng, count)
        middle = points.mean(axis=0)
        points[1::2] = middle + _WIDER * (points[1::2] - middle)
        return points

    def recentring(self) -> contextlib.AbstractContextManager[object]:
        """Within this, `recentre` may change what θ stands for."""
        return contextlib.nullcontext()

    def recentre(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Choose the coordinates of a hierarchy that suit these draws best. Returns the points in them."""
        return points

    def why_not_finite(self) -> str:
        """For when the density or its gradient is so at every start."""
        return "Look for NaN in the data, and for a logarithm, a root or a division that a parameter can break."

    def observation_arrays(self, draws: np.ndarray, seed: int) -> dict[str, dict[str, np.ndarray]]:
        """What a result folder keeps about the observations, by file and site, for these reported draws."""
        return {}


def refuse_size(key: str, size: int, most: int = MOST_DIMENSIONS, what: str = "dimensions") -> None:
    if size > most:
        raise BadInput(f"That makes {size:,} {what}; the limit is {most:,}. Lower {key}.")
