"""The verdict on the paper: its numbers, its claims, and the runs that it leaves out."""

import pandas as pd

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined
from tsghmc_cli.report.experiments.paper_beyond import add_further_runs
from tsghmc_cli.report.experiments.paper_claims import JudgedClaim, judge_claims
from tsghmc_cli.report.experiments.paper_numbers import Comparison, comparisons
from tsghmc_cli.report.experiments.paper_pictures import pictures
from tsghmc_cli.report.experiments.paper_pools import LEAST_MULTIPLE, Pool
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import RMSE_MEANING, algorithm_name
from tsghmc_cli.report.page import Grid, Page
from tsghmc_cli.results.summary import Status

# A user may set these, and the experiments are still the paper's.
_HARMLESS_KEYS = {"chains", "seed", "problem.seed", "threads", "report", "records", "checkpoint_seconds", "experiment"}


def present(members: list[Member], page: Page) -> None:
    """Add the verdict on each of the paper's experiments that these jobs repeat."""
    pools = [Pool(group) for group in joined.grouped(members, lambda member: member.study.paper["name"])]
    page.title = "The paper, reproduced"
    _add_caveats(members, pools, page)
    _add_numbers(pools, page)
    _add_claims(pools, page)
    for pool in pools:
        _add_claims_from_authors_minimum(pool, page)
    add_further_runs(pools, page)
    page.findings.append(RMSE_MEANING)
    page.pictures += pictures(pools)


def _add_caveats(members: list[Member], pools: list[Pool], page: Page) -> None:
    """Warn of whatever weakens the verdict: changed settings, small pools and diverged chains."""
    overridden = {key for member in members for key in member.study.overridden}
    if changed := sorted(overridden - _HARMLESS_KEYS):
        page.warnings.append(f"{listed(changed)} was set by hand, so these may not be the paper's experiments.")
    if small := [pool for pool in pools if pool.too_small]:
        needed = LEAST_MULTIPLE * max(pool.paper["chains"] for pool in small)
        page.warnings.append(
            f"The pool is too small to judge {listed(pool.name for pool in small)}: it needs {LEAST_MULTIPLE} times "
            f"the paper's chains, so chains={needed} or more."
        )
    if diverged := [member.number for member in members if member.status == Status.DIVERGED]:
        page.warnings.append(f"Chains diverged in these jobs, which leaves their means undefined: {listed(diverged)}.")


def _add_numbers(pools: list[Pool], page: Page) -> None:
    """Add the table of published numbers, and a finding for each that lies outside our range."""
    rows = [row for pool in pools for row in comparisons(pool)]
    table = pd.DataFrame(rows, columns=list(Comparison._fields), dtype=object)
    page.files["comparison"] = table
    title = "Published numbers, with the 99% range of our sets of the paper's size (comparison.csv)"
    page.headlines.append(Grid.of(title, table.drop(columns=["agrees", "pool"]), digits=3))

    judged = [row for row in rows if row.is_judged]
    if not judged:
        return
    differing = [row for row in judged if not row.agrees]
    agreeing = len(judged) - len(differing)
    page.findings.append(f"{agreeing} of the {len(judged)} published numbers that were judged lie within our range.")
    for row in differing:
        page.findings.append(
            f"On {row.problem}, {algorithm_name(row.algorithm)}'s {row.measure} is published as "
            f"{number(row.published, 3)}, outside our {number(row.low, 3)} to {number(row.high, 3)}."
        )


def _add_claims(pools: list[Pool], page: Page) -> None:
    """Add the table of claims, and a finding for each that does not hold."""
    rows = [row for pool in pools for row in judge_claims(pool)]
    page.files["claims"] = pd.DataFrame(rows, columns=list(JudgedClaim._fields), dtype=object)
    header = ["problem", "claim", "verdict", "of sets", "tSGHMC against TUSLA"]
    cells = [[row.problem, row.claim, row.verdict, f"{row.share_of_sets:.0%}", row.evidence] for row in rows]
    page.headlines.append(Grid("The paper's claims for tSGHMC (claims.csv)", header, cells))

    judged = [row for row in rows if row.is_judged]
    if not judged:
        return
    doubtful = [row for row in judged if not row.holds]
    holding = len(judged) - len(doubtful)
    page.findings.append(f"{holding} of the {len(judged)} claims that were judged hold in at least 95% of the sets.")
    for row in doubtful:
        page.findings.append(f"On {row.problem}, {_describe_verdict(row)}.")


def _add_claims_from_authors_minimum(pool: Pool, page: Page) -> None:
    """Where the authors estimate u* too, judge the claims about levels again from their estimate."""
    runs = pool.first_runs()
    if "minimum" not in pool.paper or not runs:
        return
    ours = runs[0].summary.optimum.value
    theirs = pool.paper["minimum"]
    verdicts = "; ".join(_describe_verdict(row) for row in judge_claims(pool, shift=ours - theirs))
    page.findings.append(
        f"On {pool.name}, u* is only an estimate: {number(ours)} here, and {number(theirs)} for the authors. "
        f"Measured from theirs, {verdicts}."
    )


def _describe_verdict(row: JudgedClaim) -> str:
    return f"“{row.claim}” {row.verdict} (true in {row.share_of_sets:.0%} of the sets)"
