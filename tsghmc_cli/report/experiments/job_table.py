"""One tidy table of an experiment's jobs, from which its files, findings and figures are made."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.inference.measures.diagnosis import LOST_FACTOR
from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import Member
from tsghmc_cli.results.summary import JobSummary

FAR_OFF_MEANING = (
    f"A finite chain never came back if its late mean |θ|² is above {LOST_FACTOR} times the target's. "
    "Without a known distribution, the minimiser's |θ|² stands in, or 1 if that is more."
)


def job_table(members: list[Member], name_of_run: Callable[[Member], str]) -> pd.DataFrame:
    """A row for each job with results. A run is a line of jobs, which differ in what the experiment varies."""
    return pd.DataFrame([_row(member, name_of_run(member)) for member in joined.with_results(members)])


def _row(member: Member, run: str) -> dict[str, Any]:
    is_finite = member.arrays["diverged_at"] < 0
    came_back = member.arrays["late_mean_square"] <= LOST_FACTOR * _target_mean_square(member.summary)
    taming_alone = member.measured("w2_taming_alone").value
    return {
        "member": member,
        "job": member.number,
        "problem": member.problem,
        "run": run,
        "step_size": member.step_size,
        "gamma": member.setting("hparams.gamma"),
        "taming_level": member.setting("hparams.taming_level"),
        "is_tamed": member.setting("algorithm.taming") != "none",
        "init": member.setting("init"),
        "error": member.summary.ranking_error,
        "excess_risk": member.final_risk,
        "w2": member.w2,
        "se": member.measured("w2").se,
        "floor": member.floor_by_chance("w2"),
        # The error that taming alone causes: a sampler's W₂ by quadrature, or the excess risk where the drift rests.
        "taming_alone": taming_alone,
        "bias_alone": taming_alone if member.summary.taming_bias is None else member.summary.taming_bias,
        # Shares of the chains.
        "diverged": np.mean(~is_finite),
        "far_off": np.mean(is_finite & ~came_back),
        "lost": np.mean(~(is_finite & came_back)),
    }


def _target_mean_square(summary: JobSummary) -> float:
    if summary.target_mean_square is not None:
        return summary.target_mean_square
    return max(1.0, float(np.sum(np.square(summary.optimum.theta or [0.0]))))
