"""Each algorithm at its best step size, judged on seeds that played no part in choosing it."""

import math
from typing import Any

import pandas as pd

from tsghmc_cli.messages import listed, number
from tsghmc_cli.report import joined, layout, plots, scales, style
from tsghmc_cli.report.experiments.leaderboard_entry import Entry, has_w2_path
from tsghmc_cli.report.labels import MEASURE_NAMES, algorithm_name, with_interval
from tsghmc_cli.report.member import Member
from tsghmc_cli.report.page import Grid, Page, Picture

_COLUMNS = ["problem", "rank", "algorithm", "step_size", "measure", "error", "low", "high", "seconds"]
_MOST_NAMES = 30  # in one sentence
_MOST_BAR_DEPTH = 3  # an interval is drawn to at most this factor below its error, since the axis is logarithmic
_CAPTION = "Geometric means over the fresh seeds, with 95% intervals. The seconds are for all chains, on this machine."


class _Ranking:
    """The algorithms on one problem."""

    def __init__(self, members: list[Member]) -> None:
        self.problem = members[0].problem
        self.measure = joined.ranking_measure(members)
        self.measure_name = MEASURE_NAMES[self.measure]
        self.entries: list[Entry] = []  # the best first
        self.unranked: list[str] = []
        for jobs in joined.grouped(members, lambda member: member.algorithm):
            if entry := _entry_of(jobs, self.measure):
                self.entries.append(entry)
            else:
                self.unranked.append(algorithm_name(jobs[0].algorithm))
        self.entries.sort(key=lambda entry: entry.error.value)


def _entry_of(jobs: list[Member], measure: str) -> Entry | None:
    """The entry of one algorithm's jobs, or None if it has no retest that gives the measure."""
    retests = [member for member in joined.with_results(jobs) if member.swept.get("stage")]
    if not retests:
        return None
    own_measure = "w2" if has_w2_path(retests[0]) else "excess_risk"
    if own_measure != measure:
        return None
    return Entry(retests, tried_step_sizes=[member.step_size for member in jobs])


def present(members: list[Member], page: Page) -> None:
    """Add a ranking for each problem."""
    page.title = "Leaderboard"
    problems = joined.grouped(members, lambda member: member.settings["problem"])
    rows = []
    for group in problems:
        ranking = _Ranking(group)
        suffix = group[0].file_suffix if len(problems) > 1 else ""
        _add_ranking(ranking, suffix, page)
        rows += _file_rows(ranking)
    page.files["leaderboard"] = pd.DataFrame(rows, columns=_COLUMNS, dtype=object)


def _add_ranking(ranking: _Ranking, suffix: str, page: Page) -> None:
    if ranking.unranked:
        page.notes.append(
            f"Not ranked on {ranking.problem}, for want of a finite {ranking.measure_name}: "
            f"{listed(ranking.unranked, _MOST_NAMES)}."
        )
    if not ranking.entries:
        return
    _name_winner(ranking, page)
    _place_tsghmc(ranking.entries, page)
    _add_caveats(ranking.entries, page)
    page.headlines.append(_headline(ranking))
    page.pictures.append(Picture("leaderboard" + suffix, _CAPTION, lambda: _figure(ranking)))


def _name_winner(ranking: _Ranking, page: Page) -> None:
    best, *others = ranking.entries
    finding = f"On {ranking.problem}, {best.name} has the lowest {ranking.measure_name}: {with_interval(best.error)}."
    if overlapping := [entry.name for entry in others if entry.error.low <= best.error.high]:
        finding += f" Its interval overlaps those of {listed(overlapping)}."
    page.findings.append(finding)


def _place_tsghmc(entries: list[Entry], page: Page) -> None:
    """Say where tSGHMC stands, if it is not the winner."""
    for rank, entry in enumerate(entries, start=1):
        if entry.algorithm == "tsghmc" and rank > 1:
            clearly_better = [other for other in entries if other.error.high < entry.error.low]
            page.findings.append(
                f"tSGHMC ranks {rank} of {len(entries)}, at {number(entry.error.value, 3)}, "
                f"and clearly loses to {len(clearly_better)}."
            )


def _add_caveats(entries: list[Entry], page: Page) -> None:
    if at_edge := [entry.name for entry in entries if entry.is_at_edge_of_grid]:
        page.warnings.append(
            f"The best λ lies at the edge of the grid, so a wider one may help: {listed(at_edge, _MOST_NAMES)}."
        )
    if diverged := [entry.name for entry in entries if math.isinf(entry.error.value)]:
        page.warnings.append(f"The best λ of the grid diverged on a fresh seed: {listed(diverged, _MOST_NAMES)}.")
    page.notes.append("Only λ is tuned. The other settings are each algorithm's presets for the problem.")


def _headline(ranking: _Ranking) -> Grid:
    title = f"{ranking.problem}, on {len(ranking.entries[0].retests)} fresh seeds"
    header = ["rank", "algorithm", "best λ", f"{ranking.measure_name} (95%)", "seconds"]
    rows = [
        [str(rank), entry.name, number(entry.step_size), with_interval(entry.error), number(entry.seconds, 2)]
        for rank, entry in enumerate(ranking.entries, start=1)
    ]
    return Grid(title, header, rows)


def _file_rows(ranking: _Ranking) -> list[dict[str, Any]]:
    return [
        {
            "problem": ranking.problem,
            "rank": rank,
            "algorithm": entry.algorithm,
            "step_size": entry.step_size,
            "measure": ranking.measure,
            "error": entry.error.value,
            "low": entry.error.low,
            "high": entry.error.high,
            "seconds": entry.seconds,
        }
        for rank, entry in enumerate(ranking.entries, start=1)
    ]


def _figure(ranking: _Ranking) -> Any:
    """The final errors, and the errors on the way against two kinds of cost."""
    figure, (final, by_rows, by_seconds) = layout.panels(columns=3, width=3.9, height=4.2, width_ratios=[2, 3, 3])
    _draw_final_errors(final, ranking)
    y_label = ranking.measure_name.removeprefix("final ")
    row_curves = [entry.curve(entry.gradient_rows) for entry in ranking.entries]
    plots.paths(by_rows, row_curves, "data-row gradients a chain", y_label, log_x=True)
    time_curves = [entry.curve(entry.seconds) for entry in ranking.entries]
    plots.paths(by_seconds, time_curves, "seconds", y_label, log_x=True)
    figure.legend(*by_rows.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def _draw_final_errors(axes: Any, ranking: _Ranking) -> None:
    rows = scales.named_rows(axes, [entry.name for entry in ranking.entries])
    for row, entry in zip(rows, ranking.entries, strict=True):
        look = style.line_style(entry.algorithm)
        error = entry.error
        axes.hlines(row, max(error.low, error.value / _MOST_BAR_DEPTH), error.high, color=look["color"])
        axes.plot(scales.drawable(error.value), row, **look)
    axes.set(xlabel=ranking.measure_name, title=style.text(ranking.problem, width=30))
    scales.log_axis(axes, "x", [entry.error.value for entry in ranking.entries], most_ticks=4)
