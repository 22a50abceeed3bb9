"""The settings of one job, and of an experiment's sweep. conf/config.yaml explains each key."""

import copy
import dataclasses
import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from tsghmc_cli.messages import BadInput
from tsghmc_cli.validation import (
    OTHER_KEYS,
    Count,
    Integer,
    NonNegative,
    OneOrMore,
    Positive,
    PositiveOrInfinite,
    Seed,
    Whole,
)

MOST_STEPS = 10**13
BETA_FOR_MINIMISING = 1e10  # the fallback of conf/config.yaml
USUAL_ESS = 2000
STEP_SIZE = "hparams.step_size"

Exponent = Annotated[float, Field(ge=0, le=1000, description="a number from 0 to 1000")]
Share = Annotated[float, Field(ge=0, lt=1, description="a share from 0 up to, but not including, 1")]
Iterations = Annotated[Integer, Field(ge=1, le=MOST_STEPS, description=f"a whole number from 1 to {MOST_STEPS:.0e}")]
Inches = Annotated[float, Field(ge=2, le=40, description="a number of inches from 2 to 40")]
Threads = Annotated[Integer, Field(ge=1, le=1024, description="a whole number from 1 to 1024")]
Ess = Annotated[Integer, Field(ge=1, le=10**6, description="a whole number from 1 to 1,000,000")]

SHORT_FORMS = {
    "λ": "hparams.step_size",
    "lambda": "hparams.step_size",
    "γ": "hparams.gamma",
    "gamma": "hparams.gamma",
    "β": "hparams.beta",
    "beta": "hparams.beta",
    "r": "hparams.r",
    "m": "hparams.m",
}


def full_key(key: str) -> str:
    """Such as hparams.step_size for λ."""
    return SHORT_FORMS.get(key.removeprefix("hparams."), key)


def steps_within(horizon: float, step_size: float) -> int:
    """⌊T/λ⌋, forgiving the rounding that makes 0.3/0.1 fall short of 3."""
    ratio = horizon / step_size
    if ratio > MOST_STEPS:
        raise BadInput(
            f"A horizon of {horizon:g} at step size {step_size:g} needs {ratio:.3g} steps; the limit is "
            f"{MOST_STEPS:.0e}. Raise the step size or shorten the horizon."
        )
    return math.floor(ratio * (1 + 1e-14))


@dataclass(frozen=True)
class Hparams:
    step_size: Positive
    gamma: Positive
    beta: PositiveOrInfinite
    r: Exponent
    m: NonNegative
    taming_level: PositiveOrInfinite | None = None
    update: Literal["explicit", "semi_implicit"] = "explicit"
    schedule: Literal["constant", "cosine", "polynomial", "cyclical"] = "constant"
    # Any other key. These belong to single components, which check them: see samplers/hparams_constants.py.
    constants: dict[str, Any] = field(default_factory=dict, metadata={OTHER_KEYS: True})

    @property
    def level(self) -> float:
        """The taming level L, which is γ unless it is set."""
        return self.gamma if self.taming_level is None else self.taming_level

    @classmethod
    def shared_names(cls) -> list[str]:
        return [each.name for each in dataclasses.fields(cls) if each.name != "constants"]

    def plain(self) -> dict[str, Any]:
        """As the settings give them, with the constants among the rest."""
        return {name: getattr(self, name) for name in self.shared_names()} | self.constants


@dataclass(frozen=True)
class AlgorithmSettings:
    name: str
    integrator: str
    taming: str
    gradient: str = "stochastic"
    reconstruction: bool = False
    params: dict[str, Any] = field(default_factory=dict)  # the components' own constants


@dataclass(frozen=True)
class Rmse:
    enabled: bool
    horizon: Positive
    reference_step: Positive
    step_sizes: OneOrMore[Positive]
    shared_data: bool
    test_function: str = "square"  # or "objective", or the path of a file
    exact_horizon: bool = False  # as a config.yaml without this key was run

    def step_size_used(self, step_size: float) -> float:
        """With `exact_horizon`, the nearest that divides the horizon, so that all the runs end at the same time."""
        steps = round(self.horizon / step_size)
        divides = math.isclose(steps * step_size, self.horizon, rel_tol=1e-14)
        return step_size if divides or not self.exact_horizon else self.horizon / steps


@dataclass(frozen=True)
class FigureSettings:
    width: Inches | None = None
    style: str | None = None
    title: str | None = None
    labels: dict[str, Any] = field(default_factory=dict)
    slopes: float | list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Settings:
    problem: dict[str, Any]
    algorithm: AlgorithmSettings
    hparams: Hparams
    gradient: str
    task: Literal["optimize", "sample"]
    seed: Seed
    chains: Count
    iterations: Iterations
    horizon: Positive | None
    budget: Count | None
    init: float | OneOrMore[float] | None
    records: Count | None
    burn_in: Share
    rmse: Rmse
    report: bool
    threads: Threads | None
    checkpoint_seconds: Positive
    precondition: Literal["none", "diagonal", "dense"] = "none"
    reference: str | None = None
    measures: Literal["all", "error"] = "all"
    minimum_seconds: Positive | None = None
    ess: Ess = USUAL_ESS
    evidence: bool = False
    progress: bool = True
    average: bool = False
    figure: FigureSettings = field(default_factory=FigureSettings)

    def plain(self) -> dict[str, Any]:
        """As config.yaml holds them."""
        return dataclasses.asdict(self) | {"hparams": self.hparams.plain()}


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under their dotted names."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def assign(tree: dict[str, Any], key: str, value: Any) -> None:
    """Set a copy of the value under a dotted name."""
    *parents, last = key.split(".")
    for name in parents:
        if not isinstance(tree.get(name), dict):
            tree[name] = {}
        tree = tree[name]
    tree[last] = copy.deepcopy(value)


def nest(flat: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `flatten`."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        assign(tree, key, value)
    return tree


@dataclass(frozen=True)
class Study:
    # The module of report/experiments/ that draws the figure and states the finding.
    analysis: Literal["paper", "stability", "rate", "taming_bias", "leaderboard", "atlas", "orders"] | None = None
    against: str | None = None  # the swept number that slopes are fitted against
    variants: dict[str, Any] = field(default_factory=dict)  # further jobs: a name, and the overrides that make it
    fields: dict[str, Any] = field(default_factory=dict)  # the sweep runs on each: a name, and its overrides
    trials: Whole = 0  # tune each algorithm with this many, from the ranges in its file
    refinements: Whole = 0  # rounds of moves from each algorithm's best trial
    shared_choices: bool = False  # the search also chooses a schedule, averaging and an estimator
    skip_unsuitable: bool = False  # leave out an algorithm that cannot run on the problem, with the reason
    retest_seeds: Whole = 0  # run each algorithm's best job again on this many fresh seeds
    paper: dict[str, Any] = field(default_factory=dict)  # how the paper ran it, and what it claims
    overridden: dict[str, Any] = field(default_factory=dict)  # filled in with what the command line changed


def first_draw(records: int, burn_in: float) -> int:
    """The place of the first draw among the stored states, of which the start is number 0."""
    return 1 + math.ceil(burn_in * records * (1 - 1e-12))
