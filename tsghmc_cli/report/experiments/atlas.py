"""The leaderboard on problems of different kinds, as each algorithm's error over the best on each."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.experiments import leaderboard
from tsghmc_cli.report.experiments.ranking import Entry, Ranking, mean_with_interval
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.results.summary import Estimate

_RESOLUTION = 1e-6  # of the excess risk at the start. Any less is rounding, or below an estimate of u*
_NEAR = 2.0  # a ratio that still counts as near the best
_MOST_DRAWN = 1000.0
_CAPTION = (
    "Each tuned algorithm's error over the best one's, with its 95% interval over the fresh seeds. An arrow stands for "
    f"over {_MOST_DRAWN:,.0f} times or a divergence, and a gap for an algorithm that cannot run there. "
    "An excess risk under a millionth of the start's counts as that much."
)


@dataclass(frozen=True)
class _Cell:
    field: str
    entry: Entry
    ratio: Estimate
    is_tied: bool  # its interval overlaps the winner's


def present(members: list[Member], page: Page) -> None:
    page.title = "Atlas"
    rankings = [ranking for ranking in Ranking.of_each_problem(members) if ranking.entries]
    leaderboard.add_files(rankings, members, page)
    if not rankings:
        return
    cells = [cell for ranking in rankings for cell in _cells_of(ranking)]
    page.files["atlas"] = pd.DataFrame(
        {
            "problem": cell.field,
            "algorithm": cell.entry.key,
            "ratio": cell.ratio.value,
            "low": cell.ratio.low,
            "high": cell.ratio.high,
        }
        for cell in cells
    )
    page.findings += _findings(cells)
    page.headlines.append(_summary(rankings, cells))
    page.pictures.append(Picture("atlas", _CAPTION, lambda: _figure(rankings, cells)))
    for ranking in rankings:
        leaderboard.add_caveats(ranking, page)
        page.tables.append(ranking.grid())
        page.pictures.append(leaderboard.picture(ranking, "leaderboard_" + re.sub(r"\W+", "_", ranking.problem)))


def _cells_of(ranking: Ranking) -> list[_Cell]:
    least = 0.0
    if ranking.measure == "excess_risk":
        least = _RESOLUTION * float(ranking.entries[0].retests[0].excess_risk_paths()[:, 0].mean())
    errors = [np.array(mean_with_interval(np.maximum(entry.errors, least)), float) for entry in ranking.entries]
    best, _, best_high = min(errors, key=lambda error: error[0])
    return [
        _Cell(
            ranking.problem,
            entry,
            Estimate(*(error / best).tolist()),
            is_tied=bool(error[1] <= best_high or error[0] == best),
        )
        for entry, error in zip(ranking.entries, errors, strict=True)
    ]


def _findings(cells: list[_Cell]) -> list[str]:
    winners = {cell.field: cell for cell in reversed(cells) if cell.ratio.value == 1}
    own = [cell for cell in cells if cell.entry.key == "tsghmc"]
    tied = [cell.field for cell in own if cell.is_tied and cell.ratio.value <= _NEAR]
    near = [cell.field for cell in own if not cell.is_tied and cell.ratio.value <= _NEAR]
    unclear = [cell.field for cell in own if cell.is_tied and cell.ratio.value > _NEAR]
    losses = [
        f"{cell.field} ({number(cell.ratio.value, 2)} times the error of {winners[cell.field].entry.name})"
        for cell in own
        if cell.field not in tied + near + unclear and cell.field in winners
    ]
    findings = []
    if own:
        findings.append(f"Tuned tSGHMC is the best, or level with it, on: {listed(tied) or 'none of them'}.")
        findings += [f"It is within {_NEAR:g} times the best on: {listed(near)}."] * bool(near)
        findings += [f"It is further behind, but within chance, on: {listed(unclear)}."] * bool(unclear)
        findings += [f"It clearly loses on: {listed(losses)}."] * bool(losses)
    everywhere = {
        name: np.median(ratios) for name, ratios in _ratios_by_name(cells).items() if len(ratios) == len(winners)
    }
    if everywhere:
        leaders = sorted(everywhere, key=lambda name: float(everywhere[name]))[:3]
        described = listed(f"{name} ({number(float(everywhere[name]), 2)})" for name in leaders)
        findings.append(f"Of those that ran on every problem, these have the lowest median ratio: {described}.")
    return findings


def _ratios_by_name(cells: list[_Cell]) -> dict[str, list[float]]:
    ratios: dict[str, list[float]] = {}
    for cell in cells:
        ratios.setdefault(cell.entry.name, []).append(cell.ratio.value)
    return ratios


def _summary(rankings: list[Ranking], cells: list[_Cell]) -> Grid:
    ratios = {(cell.field, cell.entry.key): number(cell.ratio.value, 2) for cell in cells}
    rows = [
        [each.problem, each.measure_name, each.entries[0].name, number(each.entries[0].error.value, 2)]
        + [ratios.get((each.problem, key), "–") for key in ("tsghmc", "tsghmc_paper")]
        for each in rankings
    ]
    return Grid("Atlas", ["problem", "measure", "best", "its error", "tSGHMC over it", "at the paper's settings"], rows)


def _figure(rankings: list[Ranking], cells: list[_Cell]) -> Any:
    ratios = _ratios_by_name(cells)
    names = sorted(ratios, key=lambda name: float(np.median(ratios[name])))
    keys = {cell.entry.name: cell.entry.key for cell in cells}
    looks = dict(zip(names, style.styles_of([keys[name] for name in names]), strict=True))
    figure, panels = layout.panels(
        columns=len(rankings), width=max(1.65, 4.5 / len(rankings)), height=1.3 + 0.21 * len(names), sharey=True
    )
    for axes, ranking in zip(panels, rankings, strict=True):
        scales.named_rows(axes, names)
        for cell in (cell for cell in cells if cell.field == ranking.problem):
            _draw_cell(axes, names.index(cell.entry.name), cell.ratio, looks[cell.entry.name]["color"])
        if "tSGHMC" in names:
            axes.axhspan(names.index("tSGHMC") - 0.5, names.index("tSGHMC") + 0.5, color=style.BLUE, alpha=0.1, lw=0)
        axes.set(xscale="log", xlim=(0.4, 2 * _MOST_DRAWN), title=style.text(ranking.problem, width=18))
        axes.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
        axes.minorticks_off()
    figure.supxlabel("error over that of the best algorithm", fontsize=9)
    return figure


def _draw_cell(axes: Any, row: int, ratio: Estimate, colour: Any) -> None:
    if not ratio.value <= _MOST_DRAWN:
        axes.plot(1.4 * _MOST_DRAWN, row, ">", color=colour)
        return
    axes.hlines(row, ratio.low, ratio.high, color=colour)
    axes.plot(ratio.value, row, "o", color=colour)
