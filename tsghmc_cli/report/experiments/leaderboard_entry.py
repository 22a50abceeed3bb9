"""An algorithm's entry on the leaderboard: its results at its best step size, over fresh seeds."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from tsghmc_cli.measures.intervals import Estimate
from tsghmc_cli.report.labels import algorithm_name
from tsghmc_cli.report.member import Member
from tsghmc_cli.report.plots import Curve

_CURVE_POINTS = 40


class Entry:
    """`retests` are the jobs on fresh seeds, and `tried_step_sizes` those among which the best was chosen."""

    def __init__(self, retests: list[Member], tried_step_sizes: list[float]) -> None:
        self.retests = retests
        self.algorithm = retests[0].algorithm
        self.name = algorithm_name(self.algorithm)
        self.step_size = retests[0].step_size
        self.is_at_edge_of_grid = self.step_size in (min(tried_step_sizes), max(tried_step_sizes))

        errors = np.array([member.summary.ranking_error for member in retests])
        mean, low, high = _mean_with_interval(errors)
        self.error = Estimate(float(mean), float(low), float(high))

        seconds = np.array([member.summary.seconds.trajectory for member in retests])
        self.seconds = float(np.median(seconds))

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
        mean, low, high = _mean_with_interval(errors[:, shown])
        return Curve(self.name, self.algorithm, x=whole_cost * shares_done[shown], y=mean, low=low, high=high)

    def _error_paths(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of the run that is done at each record after the start, and the error by seed and record."""
        job = self.retests[0]
        if has_w2_path(job):
            shares_done = job.arrays["w2_records"] / job.settings["records"]
            errors = [member.arrays["w2_path"] for member in self.retests]
        else:
            shares_done = job.arrays["iteration"][1:] / job.settings["iterations"]
            errors = [member.excess_risk_paths()[:, 1:].mean(axis=0) for member in self.retests]
        return shares_done, np.array(errors)


def has_w2_path(member: Member) -> bool:
    """Whether the job measured W₂ along its run."""
    return "w2_path" in member.arrays


def _mean_with_interval(by_seed: np.ndarray) -> tuple[Any, Any, Any]:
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
