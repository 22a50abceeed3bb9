"""The two ways to lose a chain: it diverges, or it stays finite and never comes back from far off."""

from typing import NamedTuple

import numpy as np

from tsghmc_cli.inference.measures.diagnosis import LOST_FACTOR
from tsghmc_cli.report.joined import Member
from tsghmc_cli.results.summary import JobSummary

FAR_OFF_MEANING = (
    f"A finite chain never came back if its late mean |θ|² is above {LOST_FACTOR} times the target's. "
    "Without a known distribution, the minimiser's |θ|² stands in, or 1 if that is more."
)


class LostShares(NamedTuple):
    """Shares of all chains."""

    diverged: float
    far_off: float

    @property
    def total(self) -> float:
        return self.diverged + self.far_off


def lost_shares(member: Member) -> LostShares:
    """The shares of a job's chains that were lost in each way."""
    is_finite = member.arrays["diverged_at"] < 0
    came_back = member.arrays["late_mean_square"] <= LOST_FACTOR * _target_mean_square(member.summary)
    is_far_off = is_finite & ~came_back
    return LostShares(diverged=float(1 - is_finite.mean()), far_off=float(is_far_off.mean()))


def _target_mean_square(summary: JobSummary) -> float:
    """The mean |θ|² of the target, or what stands in for it."""
    if summary.target_mean_square is not None:
        return summary.target_mean_square
    minimiser = summary.optimum.theta or [0.0]
    return max(1.0, float(np.sum(np.square(minimiser))))
