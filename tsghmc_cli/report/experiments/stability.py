"""Over step size and start: the share of chains that diverged, and the share that stayed finite but never came back."""

import itertools
from typing import Any

import pandas as pd

from tsghmc_cli.report import heat_maps
from tsghmc_cli.report.experiments.job_table import FAR_OFF_MEANING, job_table
from tsghmc_cli.report.heat_maps import ColourScale, HeatMap
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import algorithm_name, settings_label
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.settings import STEP_SIZE

_WAYS_TO_BE_LOST = {"diverged": "diverged", "far_off": "never came back"}  # by column


def present(members: list[Member], page: Page) -> None:
    """Add the losses of each run: an algorithm or a variant, at all its step sizes and starts."""
    table = job_table(members, _name_of_run)
    page.title = f"Stability on {members[0].problem}"
    page.files["stability"] = table[["job", "run", "step_size", "init", "diverged"]].assign(lost=table.far_off)

    # The main finding goes straight after the count of jobs, which opens the page.
    page.findings[1:1] = [
        f"Of the {side} chains, {jobs.diverged.mean():.0%} diverged and "
        f"{jobs.far_off.mean():.0%} stayed finite but never came back."
        for side, jobs in (("tamed", table[table.is_tamed]), ("untamed", table[~table.is_tamed]))
        if len(jobs)
    ]
    headline = Grid(page.title, ["run", *_WAYS_TO_BE_LOST.values(), "settings with no loss"], rows=[])
    for run, jobs in table.groupby("run", sort=False):
        without_loss = f"{sum(jobs.lost == 0)} of {len(jobs)}"
        headline.rows.append([run, f"{jobs.diverged.mean():.0%}", f"{jobs.far_off.mean():.0%}", without_loss])
        if jobs.far_off.any() and not jobs.diverged.any():  # it would look stable to someone who counts divergences
            page.findings.append(
                f"{run} never diverged, yet left chains far off at {sum(jobs.far_off > 0)} of "
                f"{len(jobs)} settings: taming can keep a chain finite and useless."
            )
    page.headlines.append(headline)
    page.pictures.append(Picture("stability", FAR_OFF_MEANING, lambda: _figure(table)))


def _name_of_run(member: Member) -> str:
    others = member.swept_without(STEP_SIZE, "init")
    return str(others.get("variant") or settings_label(others) or algorithm_name(member.algorithm))


def _figure(table: pd.DataFrame) -> Any:
    """Two heat maps for each run, one for each way to lose a chain."""
    maps = [
        HeatMap.of(f"{run}: {way}", list(jobs.member), jobs[column], x_key=STEP_SIZE, y_key="init")
        for (run, jobs), (column, way) in itertools.product(table.groupby("run", sort=False), _WAYS_TO_BE_LOST.items())
    ]
    return heat_maps.figure(
        maps, ColourScale(), "share of chains", lambda share: f"{share:.0%}" if share else "", columns=min(len(maps), 4)
    )
