"""The `study` section of an experiment's file: what its sweep does beyond running the jobs."""

from dataclasses import dataclass, field
from typing import Any, Literal

from tsghmc_cli.settings.validation import Whole


@dataclass(frozen=True)
class Study:
    # The module of report/experiments/ that draws the figure and states the finding.
    analysis: Literal["paper", "stability", "rate", "taming_bias", "leaderboard", "atlas"] | None = None
    variants: dict[str, Any] = field(default_factory=dict)  # further jobs: a name, and the overrides that make it
    fields: dict[str, Any] = field(default_factory=dict)  # the sweep runs on each: a name, and its overrides
    trials: Whole = 0  # tune each algorithm with this many, from the ranges in its file
    skip_unsuitable: bool = False  # leave out an algorithm that cannot run on the problem, with the reason
    retest_seeds: Whole = 0  # run each algorithm's best job again on this many fresh seeds
    paper: dict[str, Any] = field(default_factory=dict)  # how the paper ran it, and what it claims
    overridden: dict[str, Any] = field(default_factory=dict)  # filled in with what the command line changed
