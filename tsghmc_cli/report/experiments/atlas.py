"""The leaderboard on problems of different kinds, as each algorithm's error over the best on each."""

import math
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

_RIVALS = ("clipped_sghmc", "sghmc")
_MOST_DRAWN = 1000.0
_CAPTION = (
    "Each tuned algorithm's error over the best one's, with its 95% interval over the fresh seeds. An arrow stands for "
    f"over {_MOST_DRAWN:,.0f} times or a divergence, a cross for chains that have not mixed, and a gap for an "
    "algorithm that cannot run there. An error under the problem's floor counts as the floor. The best is never a "
    "reconstruction (†)."
)


@dataclass(frozen=True)
class _Cell:
    field: str
    key: str
    name: str
    ratio: Estimate
    mixed: bool

    def verdict_beside(self, other: "_Cell") -> str:
        """By their intervals. Chains that have not mixed, or have diverged, lose to those that have neither."""
        (low, high), (others_low, others_high) = self._ends, other._ends
        return "wins" if high < others_low else "loses" if others_high < low else "ties"

    @property
    def _ends(self) -> tuple[float, float]:
        value = self.ratio.value if self.mixed else math.inf
        return (self.ratio.low, self.ratio.high) if self.ratio.low <= value < math.inf else (value, value)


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
            "algorithm": cell.key,
            "ratio": cell.ratio.value,
            "low": cell.ratio.low,
            "high": cell.ratio.high,
            "mixed": cell.mixed,
        }
        for cell in cells
    )
    with_a_winner = [ranking for ranking in rankings if ranking.trusted]
    page.findings += _findings(with_a_winner, cells)
    page.headlines.append(_summary(with_a_winner, cells))
    page.pictures.append(Picture("atlas", _CAPTION, lambda: _figure(rankings, cells)))
    for ranking in rankings:
        leaderboard.add_caveats(ranking, page)
        page.tables.append(ranking.grid())
        page.pictures.append(leaderboard.picture(ranking, "leaderboard_" + re.sub(r"\W+", "_", ranking.problem)))


def _cells_of(ranking: Ranking) -> list[_Cell]:
    def floored(entry: Entry) -> np.ndarray:
        return np.array(mean_with_interval(np.maximum(entry.errors, ranking.floor)), float)

    best = min(floored(entry)[0] for entry in ranking.trusted or ranking.entries)
    return [
        _Cell(ranking.problem, entry.key, entry.name, Estimate(*(floored(entry) / best).tolist()), entry.mixed)
        for entry in ranking.entries
    ] + [_Cell(ranking.problem, key, name, Estimate(math.inf), True) for name, key in ranking.unranked.items()]


def _cells_on(ranking: Ranking, cells: list[_Cell]) -> dict[str, _Cell]:
    return {cell.key: cell for cell in cells if cell.field == ranking.problem}


def _findings(rankings: list[Ranking], cells: list[_Cell]) -> list[str]:
    """Where tSGHMC stands beside clipping, beside no taming, and beside the best of the others."""
    fields: dict[str, dict[str, list[str]]] = {}  # by rival and verdict
    for ranking in rankings:
        here = _cells_on(ranking, cells)
        if "tsghmc" not in here:
            continue
        rivals = {here[key].name: here[key] for key in _RIVALS if key in here}
        if others := [here[entry.key] for entry in ranking.trusted if entry.algorithm != "tsghmc"]:
            rivals["the best of the others"] = others[0]
        for name, rival in rivals.items():
            verdict = here["tsghmc"].verdict_beside(rival)
            fields.setdefault(name, {}).setdefault(verdict, []).append(ranking.problem)
    findings = []
    for name, problems in fields.items():
        parts = [f"{each} on {listed(problems[each])}" for each in ("wins", "ties", "loses") if each in problems]
        findings.append(f"Beside {name}, tuned tSGHMC {'; '.join(parts)}.")
    return findings


def _summary(rankings: list[Ranking], cells: list[_Cell]) -> Grid:
    rows = []
    for ranking in rankings:
        here = _cells_on(ranking, cells)
        winner = ranking.trusted[0]
        firsts = sum(entry.rank == winner.rank for entry in ranking.trusted)
        best = winner.name if firsts == 1 else f"{firsts} share it"
        ratios = [_ratio_text(here.get(key)) for key in ("tsghmc", *_RIVALS, "tsghmc_paper")]
        rows.append([ranking.problem, ranking.measure_name, best, number(winner.error.value, 2), *ratios])
    header = ["problem", "measure", "best", "its error", "tSGHMC over it", "clipped", "untamed", "the paper's settings"]
    return Grid("Atlas", header, rows)


def _ratio_text(cell: _Cell | None) -> str:
    if cell is None:
        return "–"
    if cell.ratio.value == math.inf:
        return "diverged"
    return number(cell.ratio.value, 2) if cell.mixed else "not mixed"


def _ratios_by_name(cells: list[_Cell]) -> dict[str, list[float]]:
    ratios: dict[str, list[float]] = {}
    for cell in cells:
        ratios.setdefault(cell.name, []).append(cell.ratio.value if cell.mixed else math.inf)
    return ratios


def _figure(rankings: list[Ranking], cells: list[_Cell]) -> Any:
    ratios = _ratios_by_name(cells)
    names = sorted(ratios, key=lambda name: float(np.median(ratios[name])))
    keys = {cell.name: cell.key for cell in cells}
    looks = dict(zip(names, style.styles_of([keys[name] for name in names]), strict=True))
    figure, panels = layout.panels(
        columns=len(rankings), width=max(1.65, 4.5 / len(rankings)), height=1.3 + 0.21 * len(names), sharey=True
    )
    for axes, ranking in zip(panels, rankings, strict=True):
        scales.named_rows(axes, names)
        for cell in (cell for cell in cells if cell.field == ranking.problem):
            _draw_cell(axes, names.index(cell.name), cell, looks[cell.name]["color"])
        if "tSGHMC" in names:
            axes.axhspan(names.index("tSGHMC") - 0.5, names.index("tSGHMC") + 0.5, color=style.BLUE, alpha=0.1, lw=0)
        axes.set(xscale="log", xlim=(0.4, 2 * _MOST_DRAWN), title=style.text(ranking.problem, width=18))
        axes.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
        axes.minorticks_off()
    figure.supxlabel("error over that of the best algorithm", fontsize=9)
    return figure


def _draw_cell(axes: Any, row: int, cell: _Cell, colour: Any) -> None:
    ratio = cell.ratio
    if not cell.mixed:
        axes.plot(min(ratio.value, 1.4 * _MOST_DRAWN), row, "x", color=style.GREY)
    elif not ratio.value <= _MOST_DRAWN:
        axes.plot(1.4 * _MOST_DRAWN, row, ">", color=colour)
    else:
        axes.hlines(row, ratio.low, ratio.high, color=colour)
        axes.plot(ratio.value, row, "o", color=colour)
