"""The report of a sweep, or of several folders side by side."""

import importlib
import math
import re
from collections import Counter

import numpy as np
import pandas as pd

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import STEP, Member
from tsghmc_cli.report.page import Grid, Page, key_name, setting_label


def sweep_page(title: str, members: list[Member], notes: list[str]) -> Page:
    page, keys = Page(title, notes=list(notes)), joined.swept_keys(members)
    others = [key for key in keys if key != STEP]
    sweep = pd.DataFrame(joined.sweep_rows(members), dtype=object)
    rmse = pd.DataFrame(
        joined.rmse_rows(members), columns=["job", *keys, "step_size", "rmse", "low", "high", "diverged"], dtype=object
    )
    slopes = pd.DataFrame(
        joined.slope_rows(members), columns=[*others, "measure", "slope", "low", "high"], dtype=object
    )
    page.files = {"sweep": sweep, "rmse": rmse, "slopes": slopes}
    _account_for_jobs(members, page)
    shown = sweep.drop(columns=["error", "diverged_at"]).rename(columns=key_name)
    analyses = list(dict.fromkeys(filter(None, (member.study.analysis for member in members))))
    finished = [member for member in members if member.arrays]
    for analysis in analyses if finished else []:
        importlib.import_module(f"{__package__}.experiments.{analysis}").present(members, page)
    if not analyses:
        page.headlines.append(Grid.of("Jobs", shown, most=16))
        if len(slopes):
            page.headlines.append(
                Grid.of("Slopes against λ, with 95% intervals", slopes.rename(columns=key_name), most=12)
            )
        _general_findings(finished, page)
    page.tables += [Grid.of("Jobs (sweep.csv)", shown, most=1000)]
    page.tables += [
        Grid.of(f"{name}.csv", t.rename(columns=key_name), most=200)
        for name, t in (("slopes", slopes), ("rmse", rmse))
        if len(t)
    ]
    return page


def _account_for_jobs(members: list[Member], page: Page) -> None:
    counts = Counter(member.status for member in members)
    page.findings.append(
        f"{len(members)} jobs: " + ", ".join(f"{count} {status}" for status, count in counts.items()) + "."
    )
    if counts["interrupted"]:
        page.warnings.append(
            f"{counts['interrupted']} jobs have not finished. `tsghmc resume` on their sweep runs them."
        )
    page.warnings += [f"Job {member.number}: {member.damage}" for member in members if member.damage][:50]
    failed = [member for member in members if member.summary.get("error")]
    for group in joined.grouped(failed, lambda member: member.summary["error"])[:20]:
        page.warnings.append(f"{_jobs(group)} failed: {group[0].summary['error']}")
    # Warnings that differ only in their figures are said once, with the first job's figures.
    for field, said in (("warnings", page.warnings), ("notes", page.notes)):
        kinds: dict[str, list[tuple[Member, str]]] = {}
        for member in members:
            for text in member.summary.get(field, []) if member.study.analysis is None else []:
                kinds.setdefault(re.sub(r"-?\d[\d.,e+-]*", "", text)[:60], []).append((member, text))
        for alike in kinds.values():
            first, text = alike[0]
            example = f" (figures of job {first.number})" if any(other != text for _, other in alike) else ""
            said.append(f"{_jobs([member for member, _ in alike])}{example}: {text}")


def _jobs(members: list[Member]) -> str:
    return ("Jobs " if len(members) > 1 else "Job ") + listed((member.number for member in members), 8)


def _general_findings(members: list[Member], page: Page) -> None:
    from tsghmc_cli.report.sweep_pictures import file_suffix, pictures

    problems = joined.grouped(members, lambda member: member.problem)
    for group in problems:
        best = min(group, key=lambda member: joined.error_of(member.summary))
        if math.isfinite(error := joined.error_of(best.summary)) and len(group) > 1:
            measure = "W₂" if math.isfinite(best.measure("w2")) else "final excess risk"
            page.findings.append(
                f"On {best.problem}, job {best.number} ({setting_label(best.without('problem'))}) has the lowest "
                f"{measure}: {number(error, 3)}."
            )
        page.pictures += pictures(group, file_suffix(best) if len(problems) > 1 else "")
    lines = [line for line in joined.lines_along(members, STEP) if len(set(joined.step_sizes_of(line))) > 1]
    if not all(map(joined.equal_times, lines)):
        page.warnings.append(
            "No excess-risk slope is fitted, because the jobs ran for unequal times: with the same iterations, a "
            "smaller λ stops earlier. Set horizon=T to give every job ⌊T/λ⌋ steps."
        )
    if any(joined.equal_times(line) and any(member.final() <= 0 for member in line) for line in lines):
        page.notes.append("A curve with an excess risk of 0 or less has no slope on log–log axes.")
    if any(np.isnan(member.final()) and member.status == "diverged" for line in lines for member in line):
        page.notes.append("Slopes leave out the step sizes at which a chain diverged.")
