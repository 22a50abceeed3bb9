"""What summary.json holds, as types. `write_summary` is the one place that writes the file."""

import dataclasses
import datetime
import enum
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, TypeAdapter

from tsghmc_cli.results.files import write_config, write_json
from tsghmc_cli.results.folder import FORMAT, versions
from tsghmc_cli.results.sources import keep_sources

SUMMARY_FILE = "summary.json"

T = TypeVar("T")
Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]  # JSON has no NaN


class Kind(enum.StrEnum):
    RUN = "run"
    SWEEP = "sweep"
    SOLVE = "solve"
    CHECK = "check"
    PREDICT = "predict"
    COMPARISON = "comparison"


class Status(enum.StrEnum):
    OK = "ok"
    DIVERGED = "diverged"
    FAILED = "failed"
    INTERRUPTED = "interrupted"  # also while the work is under way, since a process can be killed at any time
    UNVOUCHED = "unvouched"

    @property
    def has_results(self) -> bool:
        """Whether a run with this status has written its arrays and tables."""
        return self in (Status.OK, Status.DIVERGED)


def _only_if_set() -> Any:
    """A field that the file leaves out while it is None."""
    return field(default=None, metadata={"only_if_set": True})


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: Number = math.nan
    low: Number = math.nan
    high: Number = math.nan


@dataclass(frozen=True)
class KnownMinimum:
    """The least value u* of the objective, and where it lies."""

    value: float | None = None
    theta: list[Number] | None = None
    exact: bool | None = None
    method: str | None = _only_if_set()


@dataclass(frozen=True)
class MeanOverChains:
    mean: Number = math.nan
    se: Number = math.nan


@dataclass(frozen=True)
class Seconds:
    simulate: Number = math.nan  # the trajectory and the RMSE ladder together
    trajectory: float | None = _only_if_set()
    total: Number = math.nan


@dataclass(frozen=True)
class SamplingMeasure:
    """A row of sampling.csv."""

    value: Number = math.nan
    se: Number = math.nan
    floor: Number = math.nan
    exact: bool = False


@dataclass(kw_only=True)
class Summary:
    """What every result folder says of itself."""

    kind: Kind
    status: Status = Status.INTERRUPTED
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    findings: list[str] | None = _only_if_set()
    versions: dict[str, str] = field(default_factory=versions)
    inputs: dict[str, str] = field(default_factory=dict)  # the SHA-256 of each file that the result depends on
    probes: dict[str, list[float]] | None = _only_if_set()  # of the user's code: see models/files/probes.py
    sources: dict[str, str] | None = _only_if_set()  # the copy of each Python file among the inputs
    command: str = ""


@dataclass(kw_only=True)
class Measurements:
    """What one job has found, as far as summary.json holds it."""

    diverged_chains: int | None = None
    diverged_at: int | None = None
    parameters: list[str] | None = None
    shapes: dict[str, list[int]] | None = _only_if_set()  # of a model's named arrays, on their own scales
    first_draw: int | None = _only_if_set()  # the place of the first record after the burn-in
    rows_a_step: int | None = _only_if_set()
    time: float | None = _only_if_set()  # the sum of the step sizes
    statistics: dict[str, MeanOverChains] | None = _only_if_set()  # what the integrator reports of its steps

    optimum: KnownMinimum = KnownMinimum()
    excess_risk: MeanOverChains = MeanOverChains()
    held_out_error: MeanOverChains | None = _only_if_set()
    rmse_slope: Estimate = field(default_factory=Estimate)
    taming_bias: float | None = None

    # For sampling.
    sampling: dict[str, SamplingMeasure] | None = _only_if_set()
    mixed: bool | None = _only_if_set()
    r_hat: float | None = _only_if_set()  # the largest
    biased: bool | None = None  # None where it cannot be judged
    target_mean_square: float | None = _only_if_set()
    lost_chains: int | None = _only_if_set()

    suggested: dict[str, Number] | None = _only_if_set()  # hyperparameters, from `check`


@dataclass(kw_only=True)
class JobSummary(Measurements, Summary):
    """Of one run, one solution or one check."""

    kind: Kind = Kind.RUN
    problem: str = ""
    algorithm: str = ""
    hparams: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    chains: int = 0
    iterations: int = 0
    data_sha256: str | None = None
    error: str | None = None
    seconds: Seconds = Seconds()

    # For `solve`.
    method: list[str] | None = _only_if_set()  # how the answer was found, in sentences
    rounds: int | None = _only_if_set()

    def measure(self, name: str) -> SamplingMeasure:
        """A sampling measure. One that was not taken holds NaN."""
        return (self.sampling or {}).get(name, SamplingMeasure())

    @property
    def ranking_measure(self) -> str:
        """A sampler is never ranked by its excess risk, since one that barely moves would win."""
        if self.sampling is None:
            return "held_out_error" if self.held_out_error else "excess_risk"
        return "w2" if "w2" in self.sampling else "moment_error"

    @property
    def ranking_error(self) -> float:
        """A job without one is last."""
        return self.error_by(self.ranking_measure)

    def measured(self, measure: str) -> MeanOverChains:
        """The final "excess_risk" or "held_out_error", or a sampling measure such as "w2"."""
        if measure in ("excess_risk", "held_out_error"):
            return getattr(self, measure) or MeanOverChains()
        return MeanOverChains(self.measure(measure).value, self.measure(measure).se)

    def error_by(self, measure: str) -> float:
        error = self.measured(measure).mean
        return error if self.status == Status.OK and not math.isnan(error) else math.inf


@dataclass(kw_only=True)
class SweepSummary(Summary):
    """Of a sweep, or of several folders side by side."""

    kind: Kind = Kind.SWEEP
    jobs: int = 0
    estimated_seconds: list[float] | None = _only_if_set()  # of each job, for the progress bar
    launcher: dict[str, Any] | None = _only_if_set()


def open_folder(folder: Path, config: dict[str, Any], summary: Summary) -> None:
    """Write the files that make a folder a result."""
    keep_sources(folder, summary.sources or {}, summary.inputs)
    write_config(folder, config)
    write_summary(folder, summary)


def write_summary(folder: Path, summary: Summary) -> None:
    now = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
    write_json(folder / SUMMARY_FILE, {"format": FORMAT} | _as_tree(summary) | {"date": now})


def parse_summary(tree: dict[str, Any]) -> Summary:
    """The typed form of what the file holds. Fields of a later version are passed over."""
    is_sweep = Kind(tree["kind"]) in (Kind.SWEEP, Kind.COMPARISON)
    return reader_of(SweepSummary if is_sweep else JobSummary)(tree)


def _as_tree(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_tree(item) for name, item in value.items()}
    if not dataclasses.is_dataclass(value):
        return value
    tree = {}
    for each in dataclasses.fields(value):
        item = getattr(value, each.name)
        if item is not None or not each.metadata.get("only_if_set"):
            tree[each.name] = _as_tree(item)
    return tree


@functools.cache
def reader_of(kind: type[T]) -> Callable[[Any], T]:
    """It turns what JSON holds into the dataclass `kind`, or raises ValueError."""
    return TypeAdapter(kind).validate_python
