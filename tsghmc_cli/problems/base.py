"""A problem: a target, with what is known about it and where its numbers came from."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.settings.validation import Rule
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.targets.sites import entry_names

if TYPE_CHECKING:
    from tsghmc_cli.tables.table import Table
    from tsghmc_cli.targets.laws import Law
    from tsghmc_cli.targets.moments import Moments
    from tsghmc_cli.targets.target import Target

MOST_DIMENSIONS = 1_000_000
BatchSize = Annotated[int, Rule("a whole number from 1 to 100,000", lambda x: 1 <= x <= 100_000)]


@dataclass(frozen=True)
class Optimum:
    value: float
    theta: np.ndarray | None
    exact: bool  # False for an estimate
    method: str


@dataclass
class Sources:
    """Where a problem's numbers came from, and what there is to say about that."""

    data_file: str | None = None  # built in, or the user's
    table: Table | None = None  # the user's table, if there is one
    model_file: str | None = None
    users_figures: bool = False  # the settings hold a user's own figures, though there is no table
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)  # of the user's files, which must not change under a run

    @property
    def are_a_users(self) -> bool:
        return self.table is not None or self.users_figures

    def watch(self, path: str) -> None:
        if path not in self.hashes:
            self.hashes[path] = file_sha256(path)


class Problem:
    """A subclass sets `Settings`, and `target` in its constructor. The rest is optional."""

    Settings: ClassVar[Any]  # the dataclass of its keys
    target: Target
    shapes: dict[str, list[int]] | None = None  # of the named arrays that `reported` lays end to end, if it does
    only_for_solve: str | None = None  # why `run` must refuse it

    def __init__(self, settings: Any) -> None:
        self.settings = settings
        self.sources = Sources()

    @classmethod
    def of(cls, settings: Any) -> Problem:
        """A problem may hand some settings on to another class of its folder."""
        return cls(settings)

    @property
    def name(self) -> str:
        """That of its file or folder."""
        return type(self).__module__.split(".")[2]

    @functools.cached_property
    def names(self) -> list[str]:
        """Of its parameters."""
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

    def plain_settings(self) -> dict[str, Any]:
        return {"name": self.name, **dataclasses.asdict(self.settings)}

    def minimum(self) -> Optimum | None:
        """None leaves it to be estimated."""
        return None

    def law(self, beta: float) -> Law | None:
        """The law ∝ exp(−βu), where quadrature can give it."""
        return None

    def moments(self, beta: float) -> Moments | None:
        """Of what `scored` gives, for a problem that knows these but has no `law`."""
        return None

    def scored(self, theta: np.ndarray) -> np.ndarray:
        return theta

    def without_penalties(self) -> dict[str, Any]:
        """The settings under which the minimum is the plain answer to the user's question."""
        return {}

    def make_ready(self) -> None:
        """Whatever is too slow, or too likely to fail, for the check of every job of a sweep."""

    @classmethod
    def follow_up(cls, values: dict[str, Any], given: Collection[str]) -> None:
        """Change the plain settings that depend on those which the user has `given`."""


def refuse_size(key: str, size: int, most: int = MOST_DIMENSIONS, what: str = "dimensions") -> None:
    if size > most:
        raise BadInput(f"That makes {size:,} {what}; the limit is {most:,}. Lower {key}.")
