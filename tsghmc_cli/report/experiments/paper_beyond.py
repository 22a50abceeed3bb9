"""What the paper leaves out: further runs beside its pairs, and the part of its errors that is taming bias."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsghmc_cli.messages import number
from tsghmc_cli.report.experiments.paper_pools import Pool, run_label
from tsghmc_cli.report.joined import Measured, Member
from tsghmc_cli.report.labels import with_error
from tsghmc_cli.report.page import Grid, Page

_NOTABLE_BIAS = 0.25  # as a share of the final excess risk


class _Run(NamedTuple):
    """A row of beyond.csv. What the run did not measure is NaN."""

    problem: str
    run: str
    r: float
    final_excess_risk: float
    se: float
    rmse_at_smallest: float
    rmse_at_largest: float


def add_further_runs(pools: list[Pool], page: Page) -> None:
    """Add each variant beside the paper's own pair, and any taming bias that is worth a mention."""
    rows = []
    for pool in pools:
        if pool.variants:
            runs = [_run_of(pool, member) for member in pool.first_runs() + pool.variants]
            rows += runs
            if pool.first_runs():
                page.findings.append(_ranking(pool, runs))
        _add_taming_bias(pool, page)
    table = pd.DataFrame(rows, columns=list(_Run._fields), dtype=object)
    page.files["beyond"] = table
    if rows:
        page.headlines.append(Grid.of("What the paper leaves out (beyond.csv)", table, digits=3))


def _is_about_risk(pool: Pool) -> bool:
    """Whether the paper shows an excess risk for this experiment, and not only the RMSE."""
    return "risk" in pool.panels


def _run_of(pool: Pool, member: Member) -> _Run:
    risk = member.measured("excess_risk") if _is_about_risk(pool) else Measured(math.nan, math.nan)
    at_smallest, at_largest = _rmse_at_ends(member)
    return _Run(
        problem=pool.name,
        run=run_label(member),
        r=member.setting("hparams.r"),
        final_excess_risk=risk.value,
        se=risk.se,
        rmse_at_smallest=at_smallest,
        rmse_at_largest=at_largest,
    )


def _rmse_at_ends(member: Member) -> tuple[float, float]:
    """The RMSE at the smallest and at the largest step size of the job's ladder."""
    if not member.has_ladder:
        return math.nan, math.nan
    rmse = np.sqrt(member.arrays["squared_errors"].mean(axis=1))
    order = np.argsort(member.arrays["step_sizes"])
    return float(rmse[order[0]]), float(rmse[order[-1]])


def _ranking(pool: Pool, runs: list[_Run]) -> str:
    """A sentence that lists the runs from best to worst."""
    if _is_about_risk(pool):
        measure_name = "final excess risk"
        ranked = sorted(runs, key=lambda run: _nan_last(run.final_excess_risk))
        texts = [f"{run.run} {with_error(run.final_excess_risk, run.se)}" for run in ranked]
    else:
        measure_name = "RMSE at the smallest λ"
        ranked = sorted(runs, key=lambda run: _nan_last(run.rmse_at_smallest))
        texts = [f"{run.run} {number(run.rmse_at_smallest)}" for run in ranked]
    return f"On {pool.name}, by {measure_name}: {'; '.join(texts)}."


def _nan_last(value: float) -> tuple[bool, float]:
    """A key for sorting."""
    return math.isnan(value), value


def _add_taming_bias(pool: Pool, page: Page) -> None:
    runs = pool.first_runs()
    if not runs:
        return
    first = runs[0]
    bias = first.summary.taming_bias
    if bias and bias > _NOTABLE_BIAS * first.final_risk > 0:
        page.findings.append(
            f"On {pool.name}, taming bias is {bias / first.final_risk:.0%} of {run_label(first)}'s final risk: the "
            f"tamed drift rests at an excess risk of {number(bias)}, whatever λ is."
        )
