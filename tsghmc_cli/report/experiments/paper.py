"""The verdict on the paper: its numbers, its claims, and the runs that it leaves out."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined
from tsghmc_cli.report.experiments import paper_claims, paper_numbers
from tsghmc_cli.report.experiments.paper_pictures import first_runs, label_of, pictures
from tsghmc_cli.report.experiments.paper_pools import LEAST_MULTIPLE, Pool
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.page import Grid, Page, algorithm_name, with_error
from tsghmc_cli.report.run_page import RMSE_MEANING

_HARMLESS = ("chains", "seed", "problem.seed", "threads", "report", "records", "checkpoint_seconds", "experiment")


def present(members: list[Member], page: Page) -> None:
    pools = [Pool(group) for group in joined.grouped(members, lambda member: member.study.paper["name"])]
    page.title = "The paper, reproduced"
    _caveats(members, pools, page)
    _numbers(pools, page)
    _claims(pools, page)
    _beyond(pools, page)
    page.findings.append(RMSE_MEANING)
    page.pictures += pictures(pools)


def _caveats(members: list[Member], pools: list[Pool], page: Page) -> None:
    if changed := sorted({key for member in members for key in member.study.overridden if key not in _HARMLESS}):
        page.warnings.append(f"{listed(changed)} was set by hand, so these may not be the paper's experiments.")
    if small := [pool for pool in pools if pool.too_small]:
        needed = LEAST_MULTIPLE * max(pool.paper["chains"] for pool in small)
        page.warnings.append(
            f"The pool is too small to judge {listed(pool.name for pool in small)}: it needs {LEAST_MULTIPLE} times "
            f"the paper's chains, so chains={needed} or more."
        )
    if diverged := [member.number for member in members if member.status == "diverged"]:
        page.warnings.append(f"Chains diverged in these jobs, which leaves their means undefined: {listed(diverged)}.")


def _numbers(pools: list[Pool], page: Page) -> None:
    rows = [row for pool in pools for row in paper_numbers.comparison_rows(pool)]
    table = page.files["comparison"] = pd.DataFrame(rows, columns=paper_numbers.COLUMNS, dtype=object)
    title = "Published numbers, with the 99% range of our sets of the paper's size (comparison.csv)"
    page.headlines.append(Grid.of(title, table.drop(columns=["agrees", "pool"]), digits=3))
    if judged := [row for row in rows if row["verdict"] in ("agrees", "differs")]:
        agreeing = sum(row["agrees"] for row in judged)
        page.findings.append(
            f"{agreeing} of the {len(judged)} published numbers that were judged lie within our range."
        )
    page.findings += [
        f"On {row['problem']}, {algorithm_name(row['algorithm'])}'s {row['measure']} is published as "
        f"{number(row['published'], 3)}, outside our {number(row['low'], 3)} to {number(row['high'], 3)}."
        for row in judged
        if not row["agrees"]
    ]


def _claims(pools: list[Pool], page: Page) -> None:
    rows = [row for pool in pools for row in paper_claims.claim_rows(pool)]
    page.files["claims"] = pd.DataFrame(rows, columns=paper_claims.COLUMNS, dtype=object)
    header = ["problem", "claim", "verdict", "of sets", "tSGHMC against TUSLA"]
    cells = [[r["problem"], r["claim"], r["verdict"], f"{r['share_of_sets']:.0%}", r["evidence"]] for r in rows]
    page.headlines.append(Grid("The paper's claims for tSGHMC (claims.csv)", header, cells))
    if judged := [row for row in rows if not row["verdict"].startswith("pool")]:
        holding = sum(row["verdict"] == "holds" for row in judged)
        page.findings.append(
            f"{holding} of the {len(judged)} claims that were judged hold in at least 95% of the sets."
        )
    page.findings += [f"On {row['problem']}, {_outcome(row)}." for row in judged if row["verdict"] != "holds"]
    for pool in pools:
        if "minimum" in pool.paper and first_runs(pool):
            ours, theirs = first_runs(pool)[0].summary["optimum"]["value"], pool.paper["minimum"]
            page.findings.append(
                f"On {pool.name}, u* is only an estimate: {number(ours)} here, and {number(theirs)} for the authors. "
                f"Measured from theirs, {'; '.join(map(_outcome, paper_claims.claim_rows(pool, ours - theirs)))}."
            )


def _outcome(row: dict[str, Any]) -> str:
    return f"“{row['claim']}” {row['verdict']} (true in {row['share_of_sets']:.0%} of the sets)"


def _rmse_ends(member: Member) -> list[float]:
    if "squared_errors" not in member.arrays:
        return [math.nan, math.nan]
    by_step = np.sqrt(member.arrays["squared_errors"].mean(axis=1))[np.argsort(member.arrays["step_sizes"])]
    return [float(by_step[0]), float(by_step[-1])]


def _beyond(pools: list[Pool], page: Page) -> None:
    rows = []
    for pool in pools:
        runs, minimises = first_runs(pool), "risk" in pool.paper.get("panels", ["risk"])
        for member in runs + pool.variants if pool.variants else []:
            final = [member.final(), member.final("se")] if minimises else [math.nan, math.nan]
            rows.append([pool.name, label_of(member), member.settings["hparams"]["r"], *final, *_rmse_ends(member)])
        if runs and pool.variants:
            page.findings.append(_summed_up(pool, runs + pool.variants, minimises))
        bias = runs and runs[0].summary.get("taming_bias")
        if bias and bias > runs[0].final() / 4:
            page.findings.append(
                f"On {pool.name}, taming bias is {bias / runs[0].final():.0%} of {label_of(runs[0])}'s final risk: the "
                f"tamed drift rests at an excess risk of {number(bias)}, whatever λ is."
            )
    columns = ["problem", "run", "r", "final_excess_risk", "se", "rmse_at_smallest", "rmse_at_largest"]
    page.files["beyond"] = pd.DataFrame(rows, columns=columns, dtype=object)
    if rows:
        page.headlines.append(Grid.of("What the paper leaves out (beyond.csv)", page.files["beyond"], digits=3))


def _summed_up(pool: Pool, members: list[Member], minimises: bool) -> str:
    def value(member: Member) -> float:
        return member.final() if minimises else _rmse_ends(member)[0]

    ranked = sorted(members, key=lambda member: np.nan_to_num(value(member), nan=math.inf))
    texts = [f"{label_of(m)} {with_error(value(m), m.final('se') if minimises else None)}" for m in ranked]
    return f"On {pool.name}, by {'final excess risk' if minimises else 'RMSE at the smallest λ'}: {'; '.join(texts)}."
