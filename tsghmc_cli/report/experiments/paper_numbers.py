"""Each published number beside ours. The published ones are only ever compared with."""

import csv
import functools
import importlib.resources
import math
from typing import Any

import numpy as np

from tsghmc_cli.measures.intervals import log_slopes
from tsghmc_cli.report.experiments.paper_pools import Means, Pool

MEASURES = ("final_excess_risk", "rmse_at_smallest", "rmse_at_largest", "slope")
COLUMNS = ["problem", "algorithm", "measure", "published", "ours", "low", "high", "agrees", "verdict", "pool"]


@functools.cache
def published(problem: str) -> list[dict[str, str]]:
    text = (importlib.resources.files("tsghmc_cli.conf") / "published.csv").read_text(encoding="utf-8")
    return [row for row in csv.DictReader(text.splitlines()) if row["problem"] == problem]


def _ours(pool: Pool, row: dict[str, str]) -> dict[str, Means]:
    found, algorithm = {}, row["algorithm"]
    if row["final_excess_risk"] and (risk := pool.risk(algorithm)):
        found["final_excess_risk"] = Means(risk.pool[:, -1], risk.sets[:, -1])
    if rmse := pool.rmse(algorithm):
        steps = pool.runs(algorithm)[0].arrays["step_sizes"]
        found["slope"] = Means(log_slopes(steps, rmse.pool), log_slopes(steps, rmse.sets))
        for end in ("smallest", "largest"):
            for place in np.flatnonzero(np.isclose(steps, float(row[f"{end}_step_size"]), atol=0)):
                found[f"rmse_at_{end}"] = Means(rmse.pool[:, place], rmse.sets[:, place])
    return found


def comparison_rows(pool: Pool) -> list[dict[str, Any]]:
    """`ours` is over the whole pool (the median, over several data sets). `low` to `high` holds 99% of the sets."""
    rows = []
    for row in published(pool.name):
        found = _ours(pool, row)
        for measure in filter(row.get, MEASURES):
            theirs, ours, low, high = float(row[measure]), math.nan, math.nan, math.nan
            if measure in found:
                ours, (low, high) = np.median(found[measure].pool), np.quantile(found[measure].sets, [0.005, 0.995])
            agrees = bool(low <= theirs <= high) if np.isfinite([low, high]).all() else None
            verdict = "pool too small to judge" if pool.too_small else "agrees" if agrees else "differs"
            cells = [theirs, float(ours), float(low), float(high), agrees, "no value" if agrees is None else verdict]
            rows.append(dict(zip(COLUMNS, [pool.name, row["algorithm"], measure, *cells, pool.chains], strict=True)))
    return rows
