"""The largest coefficients of a logistic regression, with their intervals."""

from typing import Any

from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.messages import number, to_error
from tsghmc_cli.problems import calibration
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.report.page import Picture
from tsghmc_cli.results.files import as_columns
from tsghmc_cli.results.result import Result

_MOST_COEFFICIENTS = 30
_INTERCEPT_NAMES = ("intercept", "(intercept)")

TITLE = "What moves the odds"
CAPTION = (
    f"Posterior means and 95% intervals, scaled to be comparable. At most the {_MOST_COEFFICIENTS} largest are shown."
)


def for_people(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    table = result.table("posterior")
    columns = as_columns(rows)
    estimates = estimates_for_people({key: columns[key] for key in ("parameter", "mean", "low", "high")}, table)
    shown = []
    for row, estimate, error in zip(rows, estimates, table.mcse, strict=True):
        keys = {"odds ratio": "odds_ratio", "its low": "odds_ratio_low", "its high": "odds_ratio_high"}
        step, prefix = (row["step"], "step_") if "step" in row else (1.0, "")  # an older folder has no steps
        ratios = {"step": number(step, 6)} | {
            name: to_error(row[prefix + key], step * error * row[prefix + key])
            for name, key in keys.items()
            if key in row
        }
        shown.append({"column": estimate.pop("parameter"), "coefficient": estimate.pop("mean")} | estimate | ratios)
    return shown


def more_pictures(result: Result) -> list[Picture]:
    if not (result.solution or {}).get("held_out"):
        return []
    caption = (
        "Held-out rows in groups by their predicted chance. On the line, chances mean what they say. "
        "Bars are ±2 standard errors."
    )
    groups = result.table("calibration")
    return [Picture("calibration", caption, lambda: calibration.draw(groups, "predicted chance", "observed share"))]


def draw(result: Result, table: Any) -> Any:
    effects = _largest_effects(table, spreads=result.arrays("figure_data")["spreads"])
    figure, (axes,) = layout.panels(height=1.2 + 0.28 * len(effects))
    rows = scales.named_rows(axes, table.parameter[effects.index])
    axes.axvline(0, color=style.GREY, lw=0.8)
    axes.hlines(rows, effects.low, effects.high, color=style.BLUE)
    axes.plot(effects["mean"], rows, "o", color=style.BLUE)
    axes.set_xlabel("change in log odds for one standard deviation of the column")
    return figure


def _largest_effects(table: Any, spreads: Any) -> Any:
    """The coefficients times their columns' spreads, largest first. The intercept is shown only if it is alone."""
    effects = table[["mean", "low", "high"]].mul(spreads, axis=0)
    if len(table) > 1:
        effects = effects[~table.parameter.isin(_INTERCEPT_NAMES)]
    largest = effects["mean"].abs().nlargest(_MOST_COEFFICIENTS)
    return effects.loc[largest.index]
