"""The algorithms on one problem, each at its tuned settings, in the order of their errors on fresh seeds."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import MEASURE_NAMES, algorithm_name, settings_label, with_interval
from tsghmc_cli.report.page import Grid
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.results.plan import RETEST, contender_of, is_tunable
from tsghmc_cli.results.summary import Estimate

_CURVE_POINTS = 40
_RESOLUTION = 1e-6  # of the excess risk at the nearest start. Any less is rounding, or below an estimate of u*
_IN_THE_NAME = ("algorithm", "variant", "field", "problem")


def _key_of(job: Member) -> str:
    return str(job.swept.get("variant") or job.algorithm)


def _is_reconstruction(job: Member) -> bool:
    return bool(job.settings["algorithm"].get("reconstruction"))


def name_of(job: Member) -> str:
    """Of its contender: the variant or the algorithm, and whatever else the user has swept."""
    others = {key: value for key, value in contender_of(job.swept).items() if key not in _IN_THE_NAME}
    name = algorithm_name(_key_of(job)) + " †" * _is_reconstruction(job)
    return f"{name}, {settings_label(others)}" if others and job.study.trials else name


class Entry:
    """`retests` are the jobs on fresh seeds, and `jobs` all of this contender's, among which the best was chosen."""

    def __init__(self, retests: list[Member], jobs: list[Member], measure: str) -> None:
        first = retests[0]
        self.retests = retests
        self.measure = measure
        self.algorithm = first.algorithm
        self.key = _key_of(first)
        self.is_reconstruction = _is_reconstruction(first)
        self.name = name_of(first)
        self.step_size = first.step_size
        self.tuned = {key: first.setting(key) for key in first.swept if is_tunable(key)}
        self.trials = len({member.swept.get("trial", member.step_size) for member in jobs})
        step_sizes = {member.step_size for member in jobs}
        self.is_at_edge = len(step_sizes) > 1 and self.step_size in (min(step_sizes), max(step_sizes))

        self.errors = np.array([member.summary.error_by(measure) for member in retests])
        self.error = Estimate(*map(float, mean_with_interval(self.errors)))
        self.floor = float(np.median([member.summary.measure(measure).floor for member in retests]))
        self.r_hat = float(np.median([member.summary.r_hat or math.nan for member in retests]))
        self.mixed = 2 * sum(member.summary.mixed is not False for member in retests) > len(retests)
        self.biased = 2 * sum(bool(member.summary.biased) for member in retests) > len(retests)
        self.rank: int | None = None  # set by its ranking, if it has mixed
        self.seconds = float(np.median(np.array([member.summary.seconds.trajectory for member in retests])))

    @property
    def settings_text(self) -> str:
        return settings_label(self.tuned)

    @property
    def gradient_rows(self) -> int:
        """How many data-row gradients one chain took over the whole run."""
        job = self.retests[0]
        assert job.summary.rows_a_step is not None  # every job with results has it
        return int(job.settings["iterations"]) * job.summary.rows_a_step

    def curve(self, whole_cost: float) -> Curve:
        """The error against the cost so far, where the whole run costs `whole_cost`."""
        shares_done, errors = self._error_paths()
        # Evenly spaced on a logarithmic axis.
        shown = np.unique(np.geomspace(1, len(shares_done), _CURVE_POINTS).round().astype(int)) - 1
        mean, low, high = mean_with_interval(errors[:, shown])
        return Curve(self.name, self.algorithm, x=whole_cost * shares_done[shown], y=mean, low=low, high=high)

    def _error_paths(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of the run that is done at each record after the start, and the error by seed and record."""
        job = self.retests[0]
        if self.measure == "excess_risk":
            shares_done = job.arrays["iteration"][1:] / job.settings["iterations"]
            return shares_done, np.array([member.excess_risk_paths()[:, 1:].mean(axis=0) for member in self.retests])
        finished = [member.arrays for member in self.retests if f"{self.measure}_path" in member.arrays]
        if len(finished) < len(self.retests):  # it diverged
            return np.ones(1), np.full((1, 1), np.nan)
        shares_done = finished[0][f"{self.measure}_records"] / job.settings["records"]
        return shares_done, np.array([arrays[f"{self.measure}_path"] for arrays in finished])


def mean_with_interval(by_seed: np.ndarray) -> tuple[Any, Any, Any]:
    """The mean along the first axis, and its 95% interval. Positive errors are skewed, so their mean is geometric."""
    if (by_seed > 0).all():
        mean, low, high = _student_interval(np.log(by_seed))
        return np.exp(mean), np.exp(low), np.exp(high)
    return _student_interval(by_seed)


def _student_interval(values: np.ndarray) -> tuple[Any, Any, Any]:
    """The mean along the first axis, and the ends of Student's 95% interval. With one value they are NaN."""
    count = len(values)
    mean = values.mean(axis=0)
    if count > 1:
        quantile = stdtrit(count - 1, 0.975)
        half_width = quantile * values.std(axis=0, ddof=1) / math.sqrt(count)
    else:
        half_width = math.nan
    return mean, mean - half_width, mean + half_width


class Ranking:
    def __init__(self, members: list[Member]) -> None:
        self.problem = members[0].swept.get("field") or members[0].problem
        self.file_suffix = members[0].file_suffix
        self.measure = joined.ranking_measure(members)
        self.measure_name = MEASURE_NAMES[self.measure]
        self.entries: list[Entry] = []  # the best first, and those that have not mixed last
        self.unranked: dict[str, str] = {}  # the key, by name, of those with no finite error
        for jobs in joined.grouped(members, _contender):
            retests = [member for member in joined.with_results(jobs) if member.swept.get("stage") == RETEST]
            if any(member.has_measure(self.measure) for member in retests):
                self.entries.append(Entry(retests, jobs, self.measure))
            else:
                self.unranked[name_of(jobs[0])] = _key_of(jobs[0])
        self.entries.sort(key=lambda entry: (not entry.mixed, entry.error.value))
        self.floor = self._floor()
        mixed = [entry for entry in self.entries if entry.mixed]
        for entry in mixed:  # those under the floor share the first place
            entry.rank = 1 + sum(max(other.error.value, self.floor) < entry.error.value for other in mixed)
        # Those on which advice may rest, the best first.
        self.trusted = [entry for entry in mixed if not entry.is_reconstruction and entry.error.value < math.inf]

    def _floor(self) -> float:
        """The error below which differences mean nothing."""
        if self.entries and self.measure == "excess_risk":
            return _RESOLUTION * float(self.entries[0].retests[0].excess_risk_paths()[:, 0].min())
        return min((entry.floor for entry in self.entries if entry.mixed and entry.floor > 0), default=0.0)

    @classmethod
    def of_each_problem(cls, members: list[Member]) -> list["Ranking"]:
        return [
            cls(group)
            for group in joined.grouped(members, lambda each: (each.swept.get("field"), each.settings["problem"]))
        ]

    def grid(self) -> Grid:
        title = f"{self.problem}, on {len(self.entries[0].retests)} fresh seeds"
        header = ["rank", "algorithm", f"{self.measure_name} (95%)", "seconds", "tuned to"]
        rows = [
            [
                str(entry.rank or "not mixed"),
                entry.name,
                with_interval(entry.error),
                number(entry.seconds, 2),
                entry.settings_text,
            ]
            for entry in self.entries
        ]
        return Grid(title, header, rows)

    def file_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "problem": self.problem,
                "rank": entry.rank,
                "algorithm": entry.key,
                "step_size": entry.step_size,
                "measure": self.measure,
                "error": entry.error.value,
                "low": entry.error.low,
                "high": entry.error.high,
                "seconds": entry.seconds,
                "floor": entry.floor,
                "r_hat": entry.r_hat,
                "trials": entry.trials,
                "settings": " ".join(
                    f"{key}={'null' if value is None else value}" for key, value in entry.tuned.items()
                ),
                "mixed": entry.mixed,
            }
            for entry in self.entries
        ]


def _contender(member: Member) -> Any:
    return contender_of(member.swept) if member.study.trials else member.algorithm
