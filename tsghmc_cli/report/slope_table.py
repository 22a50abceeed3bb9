"""The slopes of a sweep, as slopes.csv, slopes.tex and sentences."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tsghmc_cli.inference.measures.ladder_errors import LADDER_MEASURES
from tsghmc_cli.inference.measures.slopes import Slope, fit_slope
from tsghmc_cli.messages import number
from tsghmc_cli.report import joined
from tsghmc_cli.report.error_points import error_points, ladder_step_size, measures_with_slopes
from tsghmc_cli.report.joined import Line, Member
from tsghmc_cli.report.labels import cell_name, key_name, measure_name, short_name, slope_with_interval
from tsghmc_cli.report.page import Grid
from tsghmc_cli.settings import STEP_SIZE

_COLUMNS = ["measure", "slope", "low", "high", "key", "points", "note"]
_MOST_REMARKS = 12


@dataclass(frozen=True)
class FittedLine:
    line: Line
    key: str
    measure: str
    slope: Slope

    @property
    def settings(self) -> dict[str, Any]:
        return self.line[0].swept_without(self.key)

    @property
    def is_worth_showing(self) -> bool:
        """Every ladder has a weak error, but it takes many chains to see one."""
        job = self.line[0]
        is_asked_for = job.study.analysis == "orders" or job.setting("rmse.test_function") not in (None, "square")
        return self.measure != "weak_error" or is_asked_for or math.isfinite(self.slope.value)


def fitted_lines(members: list[Member], against: str) -> list[FittedLine]:
    """Each measure against that key, at each choice of the other settings. A job's own ladder is against λ."""
    members = [member for member in members if not member.study.trials]
    found = []
    for key in dict.fromkeys([against, STEP_SIZE]):
        for line in joined.lines_along(members, key):
            measures = measures_with_slopes(line, key)
            if key != against:
                measures = [each for each in measures if each in LADDER_MEASURES and len(line[0].ladder.step_sizes) > 1]
            for measure in measures:
                if len(points := error_points(line, key, measure)) > 1:
                    found.append(FittedLine(line, key, measure, fit_slope(points, short_name(key))))
    return found


def slopes_table(fits: list[FittedLine]) -> pd.DataFrame:
    keys = joined.keys_of([fit.settings for fit in fits])
    rows = []
    for fit in fits:
        rows.append({key: fit.settings.get(key) for key in keys} | fit.slope.row(fit.measure, fit.key))
        if fit.measure in LADDER_MEASURES and fit.key != STEP_SIZE:
            rows[-1]["note"] = f"At λ = {number(ladder_step_size(fit.line))}. {fit.slope.note}".strip()
    return pd.DataFrame(rows, columns=[*keys, *_COLUMNS], dtype=object)


def slopes_grid(fits: list[FittedLine]) -> Grid:
    keys = joined.keys_of([fit.settings for fit in fits])
    rows = [
        [
            *(cell_name(key, fit.settings.get(key)) for key in keys),
            measure_name(fit.measure),
            key_name(fit.key),
            slope_with_interval(fit.slope) + ", bends" * fit.slope.bends,
            f"{sum(fit.slope.used)} of {len(fit.slope.used)}",
        ]
        for fit in fits
    ]
    header = [*map(key_name, keys), "error", "against", "slope (95%)", "points"]
    return Grid("Slopes on log–log axes", header, rows)


def remarks(fits: list[FittedLine]) -> list[str]:
    """What each fit left out, and any bend."""
    sentences = [
        f"{fit.line[0].label_without(fit.key)}, {measure_name(fit.measure)}: {fit.slope.note}"
        for fit in fits
        if fit.slope.note
    ]
    return sentences[:_MOST_REMARKS] + ["slopes.csv has the notes on the other slopes."] * (
        len(sentences) > _MOST_REMARKS
    )
