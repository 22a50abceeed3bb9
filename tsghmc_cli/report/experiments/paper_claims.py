"""The claims of the paper's Applications section. A verdict follows from the share of sets in which one holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.report.experiments.paper_pools import Means, Pool

PAIR = ("tsghmc", "tusla")
_VERDICTS = ((0.95, "holds"), (0.5, "mostly holds"), (0.05, "mostly fails"), (0.0, "fails"))
COLUMNS = ["problem", "claim", "verdict", "share_of_sets", "level", "tsghmc_iterations", "tusla_iterations", "evidence"]


@dataclass
class Test:
    claim: str
    means: list[Means]
    holds: Callable[[np.ndarray, np.ndarray], Any]  # tSGHMC's and TUSLA's (rows, values), to a truth a row
    evidence: str
    level: float | None = None
    iterations: tuple[Any, Any] = (None, None)


def _first_below(paths: np.ndarray, level: float) -> np.ndarray:
    """The record, or infinity."""
    return np.where((paths < level).any(axis=1), np.argmax(paths < level, axis=1), np.inf)


def _lower_rmse(pool: Pool, means: list[Means], level: None) -> Test:
    ratios = np.median(means[1].pool / means[0].pool, axis=0)
    evidence = f"TUSLA's is {number(ratios.min(), 2)} to {number(ratios.max(), 2)} times tSGHMC's"
    return Test("lower RMSE at every λ", means, lambda ours, theirs: (ours < theirs).all(axis=1), evidence)


def _lower_risk(pool: Pool, means: list[Means], level: None) -> Test:
    evidence = " against ".join(number(np.median(each.pool[:, -1]), 3) for each in means)
    return Test("lower final excess risk", means, lambda ours, theirs: ours[:, -1] < theirs[:, -1], evidence)


def _race(pool: Pool, means: list[Means], level: float, claim: str, wins: Callable[..., np.ndarray]) -> Test:
    """The iterations that it reports are the median set's."""
    iteration = pool.runs(PAIR[0])[0].arrays["iteration"]
    records = [np.quantile(_first_below(each.sets, level), 0.5, method="lower") for each in means]
    ours, theirs = (int(iteration[int(record)]) if np.isfinite(record) else None for record in records)
    needed = " against ".join("never" if count is None else f"{count:,}" for count in (ours, theirs))

    def holds(*paths: np.ndarray) -> np.ndarray:
        return wins(*(_first_below(each, level) for each in paths))

    return Test(claim, means, holds, f"iterations to {number(level, 2)}: {needed}", level, (ours, theirs))


def _faster(pool: Pool, means: list[Means], level: float | None) -> Test:
    """Where the paper names no level, the race is to twice the worse of the two final risks, which both reach."""
    claim = f"reaches {number(level)} sooner" if level else "converges faster"
    return _race(pool, means, level or 2 * max(float(each.pool[:, -1].mean()) for each in means), claim, np.less)


def _alone_reaches(pool: Pool, means: list[Means], level: float) -> Test:
    claim = f"reaches {number(level)}, and TUSLA does not"
    return _race(pool, means, level, claim, lambda ours, theirs: np.isfinite(ours) & np.isinf(theirs))


_TESTS: dict[str, tuple[str, Callable[..., Test]]] = {
    "lower_rmse": ("rmse", _lower_rmse),
    "lower_risk": ("risk", _lower_risk),
    "faster": ("risk", _faster),
    "alone_reaches": ("risk", _alone_reaches),
}


def _row(pool: Pool, test: Test) -> dict[str, Any]:
    share = float(test.holds(*(each.sets for each in test.means)).mean())
    verdict = "pool too small to judge" if pool.too_small else next(v for least, v in _VERDICTS if share >= least)
    cells = [pool.name, test.claim, verdict, share, test.level, *test.iterations, test.evidence]
    return dict(zip(COLUMNS, cells, strict=True))


def claim_rows(pool: Pool, shift: float = 0.0) -> list[dict[str, Any]]:
    """`shift` is added to each excess risk, as a lower u* would."""
    rows = []
    for claim in pool.paper.get("claims", []):
        measure, test = _TESTS[claim["test"]]
        means = [getattr(pool, measure)(algorithm) for algorithm in PAIR]
        if all(means) and (not shift or "level" in claim):
            shifted = [Means(each.pool + shift, each.sets + shift) for each in means]
            rows.append(_row(pool, test(pool, shifted, claim.get("level"))))
    return rows
