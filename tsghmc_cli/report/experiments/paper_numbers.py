"""Each published number beside ours. The published ones are only ever compared with."""

import csv
import functools
import importlib.resources
import math
from typing import NamedTuple

import numpy as np

from tsghmc_cli.inference.measures.slopes import log_slopes
from tsghmc_cli.report.experiments.paper_pools import TOO_SMALL, Means, Pool
from tsghmc_cli.results.summary import Estimate

_MEASURES = ("final_excess_risk", "rmse_at_smallest", "rmse_at_largest", "slope")  # columns of published.csv
_RANGE_QUANTILES = (0.005, 0.995)


class Comparison(NamedTuple):
    """A row of comparison.csv."""

    problem: str
    algorithm: str
    measure: str
    published: float
    ours: float  # over the whole pool. With several data sets, their median
    low: float  # `low` to `high` holds 99% of the sets
    high: float
    agrees: bool | None  # None where we have no range
    verdict: str
    pool: int  # its number of chains

    @property
    def is_judged(self) -> bool:
        return self.verdict in ("agrees", "differs")


@functools.cache
def published(problem: str) -> list[dict[str, str]]:
    """The problem's rows of conf/published.csv, one for each algorithm. A number that the paper lacks is empty."""
    text = (importlib.resources.files("tsghmc_cli.conf") / "published.csv").read_text(encoding="utf-8")
    return [row for row in csv.DictReader(text.splitlines()) if row["problem"] == problem]


def comparisons(pool: Pool) -> list[Comparison]:
    """One for each number that the paper gives for this experiment."""
    found = []
    for row in published(pool.name):
        ours = _our_means(pool, row)
        for measure in _MEASURES:
            if row[measure]:
                found.append(_compare(pool, row, measure, _with_range(ours.get(measure))))
    return found


def _our_means(pool: Pool, row: dict[str, str]) -> dict[str, Means]:
    """Our counterparts of a published row, by measure, as far as the jobs give them."""
    algorithm = row["algorithm"]
    ours = {}
    if row["final_excess_risk"] and (risk := pool.risk(algorithm)):
        ours["final_excess_risk"] = risk.at(-1)
    if rmse := pool.rmse(algorithm):
        step_sizes = pool.runs(algorithm)[0].arrays["step_sizes"]
        ours["slope"] = Means(log_slopes(step_sizes, rmse.pool), log_slopes(step_sizes, rmse.sets))
        for end in ("smallest", "largest"):
            matches = np.flatnonzero(np.isclose(step_sizes, float(row[f"{end}_step_size"]), atol=0))
            if len(matches):
                ours[f"rmse_at_{end}"] = rmse.at(matches[-1])
    return ours


def _with_range(means: Means | None) -> Estimate:
    """The pool's value, with the range that holds 99% of the sets. Without means, all three are NaN."""
    if means is None:
        return Estimate()
    low, high = np.quantile(means.sets, _RANGE_QUANTILES)
    return Estimate(float(np.median(means.pool)), float(low), float(high))


def _compare(pool: Pool, row: dict[str, str], measure: str, ours: Estimate) -> Comparison:
    theirs = float(row[measure])
    has_range = math.isfinite(ours.low) and math.isfinite(ours.high)
    agrees = ours.low <= theirs <= ours.high if has_range else None
    return Comparison(
        problem=pool.name,
        algorithm=row["algorithm"],
        measure=measure,
        published=theirs,
        ours=ours.value,
        low=ours.low,
        high=ours.high,
        agrees=agrees,
        verdict=_verdict(pool, agrees),
        pool=pool.chains,
    )


def _verdict(pool: Pool, agrees: bool | None) -> str:
    if agrees is None:
        return "no value"
    if pool.too_small:
        return TOO_SMALL
    return "agrees" if agrees else "differs"
