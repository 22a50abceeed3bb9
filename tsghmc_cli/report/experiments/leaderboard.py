"""Each algorithm at its best step size, judged on seeds that played no part in choosing it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined, plots, style
from tsghmc_cli.report.joined import STEP, Member
from tsghmc_cli.report.page import Grid, Page, Picture, algorithm_name, with_interval
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.report.sweep_pictures import MEASURES, file_suffix


def _mean_with_interval(by_seed: np.ndarray) -> tuple[Any, Any, Any]:
    """Along the first axis, with Student's 95% interval. Positive errors are skewed, so their logarithms are taken."""
    count, positive = len(by_seed), bool((by_seed > 0).all())
    values = np.log(by_seed) if positive else by_seed
    half = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(count) if count > 1 else math.nan
    mean, low, high = (values.mean(axis=0) + side * half if side else values.mean(axis=0) for side in (0, -1, 1))
    return (np.exp(mean), np.exp(low), np.exp(high)) if positive else (mean, low, high)


@dataclass
class Entry:
    retests: list[Member]
    grid: list[float]

    def __post_init__(self) -> None:
        self.first = self.retests[0]
        self.name, self.step_size = algorithm_name(self.first.algorithm), self.first.setting(STEP)
        errors = np.array([joined.error_of(member.summary) for member in self.retests])
        self.error, self.low, self.high = map(float, _mean_with_interval(errors))
        self.seconds = float(np.median([member.summary["seconds"]["trajectory"] for member in self.retests]))

    def curve(self, in_seconds: bool) -> Curve:
        arrays, settings = self.first.arrays, self.first.settings
        if "w2_path" in arrays:
            done, paths = arrays["w2_records"] / settings["records"], [m.arrays["w2_path"] for m in self.retests]
        else:
            done = arrays["iteration"][1:] / settings["iterations"]
            paths = [member.paths()[:, 1:].mean(axis=0) for member in self.retests]
        whole = self.seconds if in_seconds else settings["iterations"] * self.first.summary["rows_a_step"]
        shown = np.unique(np.geomspace(1, len(done), 40).round().astype(int)) - 1
        return Curve(
            self.name, self.first.algorithm, whole * done[shown], *_mean_with_interval(np.array(paths)[:, shown])
        )


def present(members: list[Member], page: Page) -> None:
    page.title, rows = "Leaderboard", []
    problems = joined.grouped(members, lambda member: member.settings["problem"])
    for group in problems:
        rows += _rank(group, page, file_suffix(group[0]) if len(problems) > 1 else "")
    columns = ["problem", "rank", "algorithm", "step_size", "measure", "error", "low", "high", "seconds"]
    page.files["leaderboard"] = pd.DataFrame(rows, columns=columns, dtype=object)


def _rank(members: list[Member], page: Page, suffix: str) -> list[list[Any]]:
    entries, absent, problem = [], [], members[0].problem
    measure = joined.error_measure(members)
    for group in joined.grouped(members, lambda member: member.algorithm):
        retests = [member for member in group if member.swept.get("stage") and member.arrays]
        if retests and ("w2_path" in retests[0].arrays) == (measure == "w2"):
            entries.append(Entry(retests, sorted({member.setting(STEP) for member in group})))
        else:
            absent.append(algorithm_name(group[0].algorithm))
    if absent:
        page.notes.append(f"Not ranked on {problem}, for want of a finite {MEASURES[measure]}: {listed(absent, 30)}.")
    entries.sort(key=lambda entry: entry.error)
    if not entries:
        return []
    _findings(entries, problem, MEASURES[measure], page)
    cells = [
        [str(rank), e.name, number(e.step_size), with_interval(e.error, e.low, e.high), number(e.seconds, 2)]
        for rank, e in enumerate(entries, 1)
    ]
    title = f"{problem}, on {len(entries[0].retests)} fresh seeds"
    page.headlines.append(Grid(title, ["rank", "algorithm", "best λ", f"{MEASURES[measure]} (95%)", "seconds"], cells))
    caption = (
        "Geometric means over the fresh seeds, with 95% intervals. The seconds are for all chains, on this machine."
    )
    page.pictures.append(Picture("leaderboard" + suffix, caption, lambda: _figure(entries, problem, measure)))
    return [
        [problem, rank, e.first.algorithm, e.step_size, measure, e.error, e.low, e.high, e.seconds]
        for rank, e in enumerate(entries, 1)
    ]


def _findings(entries: list[Entry], problem: str, measure: str, page: Page) -> None:
    best = entries[0]
    level = [entry.name for entry in entries[1:] if entry.low <= best.high]
    page.findings.append(
        f"On {problem}, {best.name} has the lowest {measure}: {with_interval(best.error, best.low, best.high)}."
        + (f" Its interval overlaps those of {listed(level)}." if level else "")
    )
    for rank, entry in enumerate(entries[1:], 2):
        if entry.first.algorithm == "tsghmc":
            ahead = sum(other.high < entry.low for other in entries)
            page.findings.append(
                f"tSGHMC ranks {rank} of {len(entries)}, at {number(entry.error, 3)}, and clearly loses to {ahead}."
            )
    if edge := [entry.name for entry in entries if entry.step_size in (entry.grid[0], entry.grid[-1])]:
        page.warnings.append(f"The best λ lies at the edge of the grid, so a wider one may help: {listed(edge, 30)}.")
    if fell := [entry.name for entry in entries if math.isinf(entry.error)]:
        page.warnings.append(f"The best λ of the grid diverged on a fresh seed: {listed(fell, 30)}.")
    page.notes.append("Only λ is tuned. The other settings are each algorithm's presets for the problem.")


def _figure(entries: list[Entry], problem: str, measure: str) -> Any:
    figure, (ranking, by_rows, by_time) = style.panels(1, 3, width=3.9, height=4.2, width_ratios=[2, 3, 3])
    for row, entry in zip(style.named_rows(ranking, [entry.name for entry in entries]), entries, strict=True):
        look = style.line_style(entry.first.algorithm)
        ranking.hlines(row, max(entry.low, entry.error / 3), entry.high, color=look["color"])
        ranking.plot(style.drawable(entry.error), row, **look)
    ranking.set(xlabel=MEASURES[measure], title=style.text(problem, 30))
    style.log_axis(ranking, "x", [entry.error for entry in entries], most=4)
    name = MEASURES[measure].removeprefix("final ")
    for axes, label in ((by_rows, "data-row gradients a chain"), (by_time, "seconds")):
        plots.paths(axes, [entry.curve(axes is by_time) for entry in entries], label, name, log_x=True)
    figure.legend(*by_rows.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure
