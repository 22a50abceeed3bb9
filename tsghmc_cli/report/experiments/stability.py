"""Over step size and start: the share of chains that diverged, and the share that stayed finite but never came back."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from tsghmc_cli.measures.diagnosis import LOST_FACTOR
from tsghmc_cli.report import joined, plots, style
from tsghmc_cli.report.joined import STEP, Member
from tsghmc_cli.report.page import Grid, Page, Picture, algorithm_name, setting_label
from tsghmc_cli.report.sweep_pictures import grid_of

_KINDS = {"diverged": "diverged", "lost": "never came back"}


def shares(member: Member) -> dict[str, float]:
    finite, target = member.arrays["diverged_at"] < 0, member.summary.get("target_mean_square")
    if target is None:
        target = max(1.0, float(np.sum(np.square(member.summary["optimum"]["theta"] or 0))))
    lost = finite & ~(member.arrays["late_mean_square"] <= LOST_FACTOR * target)
    return {"diverged": float(1 - finite.mean()), "lost": float(lost.mean())}


def _label(member: Member) -> str:
    others = member.without(STEP, "init")
    return str(others.get("variant") or setting_label(others) or algorithm_name(member.algorithm))


def present(members: list[Member], page: Page) -> None:
    groups = joined.grouped((member for member in members if member.arrays), _label)
    found = {member.number: shares(member) for group in groups for member in group}
    page.title = f"Stability on {members[0].problem}"
    page.files["stability"] = pd.DataFrame(
        {"job": m.number, "run": _label(m), "step_size": m.setting(STEP), "init": m.setting("init")} | found[m.number]
        for group in groups
        for m in group
    )
    rows = []
    for group in groups:
        diverged, lost = (np.array([found[member.number][kind] for member in group]) for kind in _KINDS)
        safe = int(np.sum(diverged + lost == 0))
        rows.append([_label(group[0]), f"{diverged.mean():.0%}", f"{lost.mean():.0%}", f"{safe} of {len(group)}"])
        if lost.any() and not diverged.any():
            page.findings.append(
                f"{_label(group[0])} never diverged, yet left chains far off at {np.count_nonzero(lost)} of "
                f"{len(group)} settings: taming can keep a chain finite and useless."
            )
    for tamed in (False, True):
        if side := [m for group in groups for m in group if (m.setting("algorithm.taming") != "none") == tamed]:
            mean = {kind: np.mean([found[member.number][kind] for member in side]) for kind in _KINDS}
            page.findings.insert(
                1,
                f"Of the {'tamed' if tamed else 'untamed'} chains, {mean['diverged']:.0%} diverged and "
                f"{mean['lost']:.0%} stayed finite but never came back.",
            )
    page.headlines.append(Grid(page.title, ["run", *_KINDS.values(), "settings with no loss"], rows))
    caption = (
        f"A finite chain never came back if its late mean |θ|² is above {LOST_FACTOR} times the target's. "
        "Without a known law, the minimiser's |θ|² stands in, or 1 if that is more."
    )
    page.pictures.append(Picture("stability", caption, lambda: _figure(groups, found)))


def _figure(groups: list[list[Member]], found: dict[int, dict[str, float]]) -> Any:
    pairs = min(len(groups), 2)
    figure, panels = style.panels(math.ceil(len(groups) / pairs), 2 * pairs, width=3.0, height=2.4)
    for k, group in enumerate(groups):
        for axes, (kind, words) in zip(panels[2 * k :], _KINDS.items(), strict=False):
            grid = grid_of(group, STEP, "init", lambda member, kind=kind: found[member.number][kind])  # type: ignore[misc]
            cells = [[f"{share:.0%}" if share else "" for share in row] for row in grid[0]]
            image = plots.heat_map(axes, *grid, Normalize(0, 1), cells)
            axes.set(title=f"{style.text(_label(group[0]), 32)}\n{words}", xlabel="step size λ", ylabel="start")
    for unused in panels[2 * len(groups) :]:
        unused.set_visible(False)
    style.colour_bar(figure, image, panels, "share of chains")
    return figure
