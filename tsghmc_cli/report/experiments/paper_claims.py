"""The claims of the paper's Applications section. A verdict follows from the share of sets in which one holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.report.experiments.paper_pools import TOO_SMALL, Means, Pool

_LEAST_SHARES = {"holds": 0.95, "mostly holds": 0.5, "mostly fails": 0.05, "fails": 0.0}


class JudgedClaim(NamedTuple):
    """A row of claims.csv."""

    problem: str
    claim: str
    verdict: str
    share_of_sets: float
    level: float | None  # this and the iterations are for claims about reaching an excess risk
    tsghmc_iterations: int | None
    tusla_iterations: int | None
    evidence: str

    @property
    def is_judged(self) -> bool:
        return self.verdict != TOO_SMALL

    @property
    def holds(self) -> bool:
        return self.verdict == "holds"


@dataclass
class _Evidence:
    """What a claim is tested on."""

    tsghmc: Means
    tusla: Means
    iteration: np.ndarray  # of each record
    level: float | None  # the excess risk that the claim names, if any


@dataclass
class _TestResult:
    """What a test found."""

    claim: str
    holds_by_set: Any  # a truth value for each set
    evidence: str
    level: float | None = None
    tsghmc_iterations: int | None = None
    tusla_iterations: int | None = None


def judge_claims(pool: Pool, shift: float = 0.0) -> list[JudgedClaim]:
    """Judge each of the paper's claims for which the pool has the results.

    `shift` is added to each excess risk, as a lower u* would be. With a shift, only the claims that name a level
    are judged.
    """
    judged = []
    for claim in pool.claims:
        if shift and "level" not in claim:
            continue
        means_of, test = _TESTS[claim["test"]]
        tsghmc = means_of(pool, "tsghmc")
        tusla = means_of(pool, "tusla")
        if tsghmc is None or tusla is None:
            continue
        iteration = pool.runs("tsghmc")[0].arrays["iteration"]
        outcome = test(_Evidence(tsghmc.plus(shift), tusla.plus(shift), iteration, claim.get("level")))
        judged.append(_judge(pool, outcome))
    return judged


def _judge(pool: Pool, outcome: _TestResult) -> JudgedClaim:
    share = float(outcome.holds_by_set.mean())
    return JudgedClaim(
        problem=pool.name,
        claim=outcome.claim,
        verdict=_verdict(pool, share),
        share_of_sets=share,
        level=outcome.level,
        tsghmc_iterations=outcome.tsghmc_iterations,
        tusla_iterations=outcome.tusla_iterations,
        evidence=outcome.evidence,
    )


def _verdict(pool: Pool, share: float) -> str:
    if pool.too_small:
        return TOO_SMALL
    return next(verdict for verdict, least in _LEAST_SHARES.items() if share >= least)


def _lower_rmse(data: _Evidence) -> _TestResult:
    """Test that tSGHMC has the lower RMSE at every step size."""
    holds = (data.tsghmc.sets < data.tusla.sets).all(axis=1)
    ratios = np.median(data.tusla.pool / data.tsghmc.pool, axis=0)
    evidence = f"TUSLA's is {number(ratios.min(), 2)} to {number(ratios.max(), 2)} times tSGHMC's"
    return _TestResult("lower RMSE at every λ", holds, evidence)


def _lower_risk(data: _Evidence) -> _TestResult:
    """Test that tSGHMC ends at the lower excess risk."""
    tsghmc = data.tsghmc.at(-1)
    tusla = data.tusla.at(-1)
    evidence = f"{number(np.median(tsghmc.pool), 3)} against {number(np.median(tusla.pool), 3)}"
    return _TestResult("lower final excess risk", tsghmc.sets < tusla.sets, evidence)


def _faster(data: _Evidence) -> _TestResult:
    """Test that tSGHMC is the first to reach a level.

    Where the paper names none, the level is twice the worse of the two final risks, which both reach.
    """
    if data.level:
        claim = f"reaches {number(data.level)} sooner"
        level = data.level
    else:
        claim = "converges faster"
        level = 2 * max(float(means.at(-1).pool.mean()) for means in (data.tsghmc, data.tusla))
    return _time_to_level(data, level, claim, holds=lambda tsghmc, tusla: tsghmc < tusla)


def _alone_reaches(data: _Evidence) -> _TestResult:
    """Test that tSGHMC reaches the claim's level, and TUSLA never does."""
    assert data.level is not None
    claim = f"reaches {number(data.level)}, and TUSLA does not"
    return _time_to_level(data, data.level, claim, holds=lambda tsghmc, tusla: np.isfinite(tsghmc) & np.isinf(tusla))


def _time_to_level(
    data: _Evidence, level: float, claim: str, holds: Callable[[np.ndarray, np.ndarray], Any]
) -> _TestResult:
    """Test a claim by `holds`, which is given the record at which tSGHMC and TUSLA reach the level in each set."""
    tsghmc_records = _first_records_below(data.tsghmc.sets, level)
    tusla_records = _first_records_below(data.tusla.sets, level)
    tsghmc_iterations = _median_iteration(tsghmc_records, data.iteration)
    tusla_iterations = _median_iteration(tusla_records, data.iteration)
    evidence = (
        f"iterations to {number(level, 2)}: "
        f"{_count_or_never(tsghmc_iterations)} against {_count_or_never(tusla_iterations)}"
    )
    return _TestResult(
        claim, holds(tsghmc_records, tusla_records), evidence, level, tsghmc_iterations, tusla_iterations
    )


def _first_records_below(paths: np.ndarray, level: float) -> np.ndarray:
    """For each path, the first record below the level, or infinity if there is none."""
    is_below = paths < level
    return np.where(is_below.any(axis=1), np.argmax(is_below, axis=1), np.inf)


def _median_iteration(records: np.ndarray, iteration: np.ndarray) -> int | None:
    """The iteration of the median set's record, or None if that set never gets there."""
    record = np.quantile(records, 0.5, method="lower")
    return int(iteration[int(record)]) if np.isfinite(record) else None


def _count_or_never(iterations: int | None) -> str:
    return "never" if iterations is None else f"{iterations:,}"


# By the `test` of a claim in conf/experiment/: the means that it is about, and the function that tests it.
_TESTS: dict[str, tuple[Callable[[Pool, str], Means | None], Callable[[_Evidence], _TestResult]]] = {
    "lower_rmse": (Pool.rmse, _lower_rmse),
    "lower_risk": (Pool.risk, _lower_risk),
    "faster": (Pool.risk, _faster),
    "alone_reaches": (Pool.risk, _alone_reaches),
}
