"""The error against the taming level, beside the share of chains that are lost."""

import pandas as pd

from tsghmc_cli.messages import number
from tsghmc_cli.report import joined, plots
from tsghmc_cli.report.curves import measure_curve
from tsghmc_cli.report.experiments.job_table import job_table
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import MEASURE_NAMES, axis_name
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.report.plots import Curve, Facet

_LEVEL = "hparams.taming_level"
_NEAR = 0.25  # of the least error. Beyond the first L that comes this near, what is left is not taming bias
_COLUMNS = ["job", "problem", "run", "taming_level", "w2", "excess_risk", "bias_alone", "lost"]


def present(members: list[Member], page: Page) -> None:
    """Add what a higher taming level gains and loses, for each problem and each choice of the other settings."""
    table = job_table(members, lambda member: member.label_without(_LEVEL, "variant"))
    page.title = "Taming level: bias against stability"
    page.files["taming_bias"] = table[_COLUMNS]

    headline = Grid(page.title, ["problem", "run", "measure", "most tamed", "bias spent", "loses chains from L"], [])
    facets = []
    for problem, on_problem in table.groupby("problem", sort=False):
        measure = joined.ranking_measure(list(on_problem.member))
        runs = {run: jobs.sort_values("taming_level") for run, jobs in on_problem.groupby("run", sort=False)}
        facets += _facets(problem, measure, runs)
        for run, jobs in runs.items():
            near_the_best = jobs[jobs.error <= jobs.error.min() + _NEAR * abs(jobs.error.min())]
            most_tamed, enough = _first_error(jobs), _first_error(near_the_best)
            losing_level = next(map(number, jobs.taming_level[jobs.lost > 0]), None)
            headline.rows.append([problem, run, MEASURE_NAMES[measure], most_tamed, enough, losing_level or "never"])
            losses = f"Chains are lost from L = {losing_level}." if losing_level else "No chain was lost."
            page.findings.append(
                f"On {problem} ({run}), the {MEASURE_NAMES[measure]} goes from {most_tamed} to {enough}, "
                f"and gains little beyond. {losses}"
            )
    page.headlines.append(headline)
    caption = "Errors ± 1.96 standard errors, where no chain is lost. A lost chain diverged or never came back."
    page.pictures.append(Picture("taming_bias", caption, lambda: plots.figure(facets, columns=2)))


def _first_error(jobs: pd.DataFrame) -> str:
    return f"{number(jobs.error.iloc[0], 2)} at L = {number(jobs.taming_level.iloc[0])}"


def _facets(problem: str, measure: str, runs: dict[str, pd.DataFrame]) -> list[Facet]:
    """The errors, and the lost chains."""
    errors, losses = [], []
    for run, jobs in runs.items():
        errors.append(measure_curve(list(jobs.member), _LEVEL, measure, run).only_where(jobs.lost == 0))
        losses.append(Curve(run, errors[-1].algorithm, jobs.taming_level, jobs.lost))
    first = next(iter(runs.values()))
    bias = Curve("bias alone", "", first.taming_level, first.bias_alone, look=plots.DOTTED)
    return [
        Facet(plots.points, errors, axis_name(_LEVEL), MEASURE_NAMES[measure], problem, guides=[bias]),
        Facet(plots.shares, losses, axis_name(_LEVEL), "share of chains lost", problem),
    ]
