"""A problem: a target, with what is known about it and where its numbers came from."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from tsghmc_cli.models.model import Model
from tsghmc_cli.results.inputs import probe_key
from tsghmc_cli.settings import BETA_FOR_MINIMISING
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.validation import Integer

if TYPE_CHECKING:
    from tsghmc_cli.engine.target import Target
    from tsghmc_cli.inference.measures.distributions import Distribution, Moments
    from tsghmc_cli.tables.reading import Reading
    from tsghmc_cli.tables.table import Table

BatchSize = Annotated[Integer, Field(ge=1, le=100_000, description="a whole number from 1 to 100,000")]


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
    reading: Reading | None = None  # how it was read
    users_figures: bool = False  # the settings hold a user's own figures, though there is no table
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)  # of the user's files, which must not change under a run
    probe: list[float] | None = None  # of the user's model: see models/files/probes.py

    @property
    def are_a_users(self) -> bool:
        return self.reading is not None or self.users_figures

    def watch(self, path: str) -> None:
        if path not in self.hashes:
            self.hashes[path] = file_sha256(path)


class Problem(Model):
    """A subclass sets `Settings`, and `target` in its constructor. The rest is optional."""

    Settings: ClassVar[Any]  # the dataclass of its keys
    only_for_solve: str | None = None  # why `run` must refuse it
    not_for_solve: str | None = None  # and the reverse
    usual_chains = 32  # where its presets leave `chains` null
    is_a_stream = False  # an algorithm may then use batches alone, and no exact gradient
    held_out: Target | None = None  # whose objective is the error on rows that `target` lacks
    params_read: set[str] | None = None  # the names under problem.params that it uses, where that is known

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

    @property
    def model(self) -> Model:
        """Itself, unless it only loads a model that is written in a modelling language."""
        return self

    def plain_settings(self) -> dict[str, Any]:
        return {"name": self.name, **dataclasses.asdict(self.settings)}

    def probes(self) -> dict[str, list[float]]:
        """Of the user's model, once it is ready, under its file and its settings."""
        if self.sources.probe is None:
            return {}
        return {probe_key(str(self.origin), self.plain_settings()): self.sources.probe}

    def minimum(self) -> Optimum | None:
        """None leaves it to be estimated."""
        return None

    def distribution(self, beta: float) -> Distribution | None:
        """The distribution ∝ exp(−βu), where quadrature can give it."""
        return None

    def moments(self, beta: float) -> Moments | None:
        """Of what `scored` gives, for a problem that knows these but has no `distribution`."""
        return None

    def scored(self, theta: np.ndarray) -> np.ndarray:
        return theta

    def without_penalties(self) -> dict[str, Any]:
        """The settings under which the minimum is the plain answer to the user's question."""
        return {}

    def kept_with_a_run(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """JSON documents and arrays for its folder, by the names of their files."""
        return {}, {}

    def in_double_precision(self) -> contextlib.AbstractContextManager[bool]:
        """Round the checks that take finite differences. It says whether the target can be worked out so."""
        return contextlib.nullcontext(True)

    def make_ready(self) -> None:
        """Whatever is too slow, or too likely to fail, for the check of every job of a sweep."""

    @classmethod
    def follow_up(cls, values: dict[str, Any], given: Collection[str]) -> None:
        """Change the plain settings that depend on those which the user has `given`."""


def note_on_beta(problem: Problem, beta: float) -> str | None:
    """If β is not the one that makes a user's model its posterior."""
    sources = problem.sources
    if problem.model.is_log_density:
        return None if beta == 1 else f"The draws follow the posterior to the power β = {beta:g}. It needs β=1."
    if not problem.origin or not sources.table or beta in (len(sources.table.values), BETA_FOR_MINIMISING):
        return None
    return (
        f"The draws follow exp(−βu) at β = {beta:g}. If the loss is a mean over the rows, "
        f"the posterior needs β={len(sources.table.values)}."
    )


def how_to_set_beta(problem: Problem) -> str:
    """For a user who samples at a β that is meant for minimising."""
    rows = len(problem.sources.table.values) if problem.sources.table else "n"
    return f"β={rows} if the loss is a mean over that many rows, or β=1 if it is minus the whole log density"
