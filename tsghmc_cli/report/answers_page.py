"""The report of `solve -m`: the jobs' answers side by side."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tsghmc_cli.messages import number, percent
from tsghmc_cli.report import layout, scales, style, sweep_status
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import key_name
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.results.plan import Plan
from tsghmc_cli.results.result import Damaged, Result
from tsghmc_cli.settings import flatten

_MIN_RETURN = "problem.min_return"
_MAIN_NUMBERS = (
    "mean_return",
    "var",
    "cvar",
    "expected_cost",
    "held_out.cost",
    "held_out.rmse",
    "held_out.log_loss",
    "held_out.auc",
)
_OF_THE_METHOD = ("tsghmc.", "agreement.")
_MOST_COLUMNS = 200  # of one group of solution.json, such as the weights
_MOST_ASSETS = len(style.PALETTE) - 1


def read_members(sweep: Result) -> list[Member]:
    members = []
    for index, job in enumerate(Plan.from_config(sweep.config).jobs):
        member = Member(index, job.swept, job.settings, sweep.folder / str(index))
        with contextlib.suppress(Damaged):
            member = dataclasses.replace(member, summary=Result(member.folder).job_summary)
        members.append(member)
    return members


def answers_page(members: list[Member]) -> Page:
    keys = list(dict.fromkeys(key for member in members for key in member.swept))
    page = Page(f"Answers over {', '.join(keys)}" if keys else "Answers")
    jobs, answers = _joined_tables(members, keys)
    page.files = {"sweep": jobs} | ({"answers": answers} if len(answers) else {})
    main = [name for name in _MAIN_NUMBERS if name in jobs] or [name for name in ["objective"] if name in jobs]
    if keys == [_MIN_RETURN] and "cvar" in jobs:
        _add_frontier(jobs.dropna(subset="cvar"), members[0].settings["problem"]["values"] == "prices", page)
    elif len(keys) == 1 and main and all(isinstance(value, int | float) for value in jobs[keys[0]]):
        caption = f"Each job's answer against {keys[0]}."
        page.pictures.append(Picture("answers", caption, lambda: _against_the_key(jobs, keys[0], main)))
    sweep_status.add_statuses(members, page)
    sweep_status.add_job_messages(members, page)
    page.headlines.append(Grid.of("Answers", jobs[["job", "status", *keys, *main]].rename(columns=key_name), digits=6))
    page.tables.append(Grid.of("sweep.csv", jobs, most=1000))
    if len(answers):
        page.tables.append(Grid.of("answers.csv", answers, most=2000))
    return page


def _joined_tables(members: list[Member], keys: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each job with its single numbers, and the jobs' answer.csv one under another."""
    rows = []
    answers = []
    for member in members:
        swept = {key: member.swept.get(key) for key in keys}
        row = {"job": member.number, "status": member.status.value} | swept
        if (member.folder / "solution.json").exists():
            try:
                result = Result(member.folder)
                row |= _single_numbers(result.solution or {})
                answers += [{"job": member.number} | swept | each for each in result.table("answer").to_dict("records")]
            except Damaged as error:
                member.damage = str(error)
        rows.append(row | {"error": member.damage or member.summary.error, "warnings": len(member.summary.warnings)})
    return pd.DataFrame(rows, dtype=object), pd.DataFrame(answers, dtype=object)


def _single_numbers(solution: dict[str, Any]) -> dict[str, Any]:
    """By dotted name. What only describes the method is left to each job's own file."""
    small = {
        key: value for key, value in solution.items() if not isinstance(value, dict) or len(value) <= _MOST_COLUMNS
    }
    numbers = {key: value for key, value in flatten(small).items() if isinstance(value, int | float)}
    return {key: value for key, value in numbers.items() if not key.startswith(_OF_THE_METHOD)}


def _add_frontier(jobs: pd.DataFrame, are_shares: bool, page: Page) -> None:
    jobs = jobs.sort_values("mean_return")
    shown = percent if are_shares else number
    ends = [f"{shown(float(row.mean_return))} at a CVaR of {shown(float(row.cvar))}" for _, row in jobs.iterrows()]
    page.findings.append(f"Along the efficient frontier, the mean return of a row runs from {ends[0]} to {ends[-1]}.")
    caption = (
        "The least CVaR at each mean return, and the weights that reach it. Both are of the rows that were fitted."
    )
    page.pictures.append(Picture("frontier", caption, lambda: _frontier(jobs, are_shares)))


def _frontier(jobs: pd.DataFrame, are_shares: bool) -> Any:
    figure, (frontier, mix) = layout.panels(columns=2, width=4.4)
    returns = jobs.mean_return.astype(float)
    frontier.plot(jobs.cvar.astype(float), returns, "o-", color=style.BLUE)
    frontier.set(xlabel="CVaR", ylabel="mean return of a row")
    weights = jobs.filter(regex=r"^weights\.").astype(float).rename(columns=lambda name: name.removeprefix("weights."))
    largest = weights.max().nlargest(_MOST_ASSETS)
    named = weights[largest[largest > 1e-6].index]
    layers = {style.text(name, 18): named[name] for name in named}
    colours: Sequence[str] = style.PALETTE[: len(layers)]
    if (rest := 1 - named.sum(axis=1)).max() > 1e-6:
        layers["all others"] = rest
    mix.stackplot(returns, *layers.values(), labels=list(layers), colors=[*colours, style.GREY])
    mix.set(xlabel="mean return of a row", ylabel="weight", ylim=(0, 1))
    mix.margins(x=0)
    figure.legend(loc="outside right center", reverse=True)
    for axis in (mix.yaxis, *((frontier.xaxis, frontier.yaxis, mix.xaxis) if are_shares else ())):
        scales.percent_ticks(axis)
    for axes in (frontier, mix):
        axes.locator_params(axis="x", nbins=5)
    return figure


def _against_the_key(jobs: pd.DataFrame, key: str, names: list[str]) -> Any:
    jobs = jobs.sort_values(key)
    figure, panels = layout.wrapped_panels(len(names), layout.columns_for(len(names)), width=3.4, height=2.8)
    for axes, name in zip(panels, names, strict=False):
        axes.plot(jobs[key].astype(float), jobs[name].astype(float), "o-", color=style.BLUE)
        axes.set(
            xlabel=style.text(key),
            ylabel={"var": "VaR", "cvar": "CVaR"}.get(name, name.replace("_", " ").replace(".", " ")),
        )
    return figure
