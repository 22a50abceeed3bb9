"""W₂ against the step size, beside the theorem's rate, the taming bias alone and the sampling floor."""

import math

import pandas as pd

from tsghmc_cli.inference.measures.geometry import theorem_range
from tsghmc_cli.inference.measures.slopes import log_slopes
from tsghmc_cli.messages import number
from tsghmc_cli.report import plots
from tsghmc_cli.report.curves import fitted_curve
from tsghmc_cli.report.experiments.job_table import job_table
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import MEASURE_NAMES, axis_name, with_interval
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.report.plots import Curve, Facet
from tsghmc_cli.settings import STEP_SIZE, Hparams

_THEOREM_RATE = 0.25
_COLUMNS = ["run", "step_size", "gamma", "w2", "se", "floor", "taming_alone"]


def present(members: list[Member], page: Page) -> None:
    """Add the slope of W₂, what may distort it, and whether the theorem covers these settings."""
    problem = members[0].problem
    page.title = f"The rate of convergence on {problem}"
    with_w2 = [member for member in members if math.isfinite(member.w2)]
    if not with_w2:
        page.warnings.append("No job has a W₂. That needs task=sample, finite chains and a known distribution.")
        return
    table = job_table(with_w2, lambda member: member.label_without(STEP_SIZE))
    runs = {run: jobs.sort_values("step_size") for run, jobs in table.groupby("run", sort=False)}
    page.files["rate"] = pd.concat(runs.values())[_COLUMNS]
    page.headlines.append(Grid.of(page.title, page.files["rate"], digits=3))

    facet = Facet(plots.points, [], axis_name(STEP_SIZE), MEASURE_NAMES["w2"], problem, slopes=[_THEOREM_RATE])
    for run, jobs in runs.items():
        facet.curves.append(fitted_curve(list(jobs.member), STEP_SIZE, "w2", run))
        facet.guides.append(Curve("taming bias alone", "", jobs.step_size, jobs.taming_alone, look=plots.CROSSES))
        _add_slopes(facet.curves[-1], jobs, page)
    page.findings.append(_coverage_by_theorem(members))
    caption = "W₂ ± 1.96 standard errors. The floor is the W₂ of as many exact draws as the chains' draws are worth."
    page.pictures.append(Picture("rate", caption, lambda: plots.figure([facet])))


def _add_slopes(curve: Curve, jobs: pd.DataFrame, page: Page) -> None:
    """State the slope of the measured W₂, and that of the part which taming alone causes."""
    if curve.slope is None or math.isnan(curve.slope.value):
        return
    page.findings.append(
        f"{curve.label}: W₂ has the slope {with_interval(curve.slope, digits=2)}, beside the theorem's {_THEOREM_RATE}."
    )
    fitted = jobs[curve.slope.used]
    if (fitted.taming_alone > 0).all():
        slope = log_slopes(fitted.step_size.to_numpy(), fitted.taming_alone.to_numpy())
        shares = fitted.taming_alone / fitted.w2
        page.findings.append(
            f"The taming bias alone has the slope {slope:.2f}, and is {shares.min():.0%} to "
            f"{shares.max():.0%} of the measured W₂."
        )


def _hparams_of(member: Member) -> Hparams:
    """The hyperparameters that the theorem speaks of."""
    given = member.settings["hparams"]
    return Hparams(step_size=given["step_size"], gamma=given["gamma"], beta=given["beta"], r=given["r"], m=given["m"])


def _may_be_within_theorem(member: Member) -> bool:
    """Whether the job meets those of the theorem's conditions that can be computed."""
    hparams = _hparams_of(member)
    least_gamma, most_step_size = theorem_range(hparams, gradient_at_zero=0.0)
    return hparams.gamma >= least_gamma and hparams.step_size <= most_step_size


def _coverage_by_theorem(members: list[Member]) -> str:
    """A sentence on how many jobs the theorem may cover, with its bounds for the first job."""
    within = [member for member in members if _may_be_within_theorem(member)]
    how_many = f"At most {len(within)}" if within else "None"
    hparams = _hparams_of(members[0])
    least_gamma, most_step_size = theorem_range(hparams, gradient_at_zero=0.0)
    return (
        f"{how_many} of these {len(members)} settings lie within the theorem's range, which needs "
        f"γ ≥ {number(float(least_gamma), 3)} and, at γ = {number(hparams.gamma, 3)}, λ ≤ {number(most_step_size, 2)}. "
        "The theorem is an upper bound as λ → 0, so ¼ is no pass mark."
    )
