"""The tail of the losses, with the VaR and the CVaR marked."""

from typing import Any

from tsghmc_cli.messages import number, percent
from tsghmc_cli.problems.losses import interval_format
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.results.result import Result

TITLE = "The worst losses"
CAPTION = "The share of rows with at least each loss. The bands are 95% bootstrap intervals."

_LOG_LOSSES_FROM = 50  # the ratio of the largest loss to the least


def _are_shares(result: Result) -> bool:
    return bool(result.config["problem"]["values"] == "prices")


def for_people(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    shown = []
    for row in rows:
        write = interval_format(row["low"], row["high"], _are_shares(result))
        shown.append(row | {key: write(row[key]) for key in ("value", "low", "high")})
    return shown


def draw(result: Result, table: Any) -> Any:
    data = result.arrays("figure_data")
    losses = data["loss"]
    solution = result.solution or {}
    figure, (axes,) = layout.panels()

    axes.step(losses, data["share"], where="post", color=style.BLACK, lw=1)
    value_at_risk, conditional_value_at_risk = table.itertuples()
    shown = percent if _are_shares(result) else number
    _mark(axes, value_at_risk, shown, style.BLUE, dashes="-")
    _mark(axes, conditional_value_at_risk, shown, style.VERMILION, dashes="--")
    tail_share = 1 - solution["level"]
    axes.axhline(tail_share, color=style.GREY, lw=0.8, ls=":", label=f"the worst {percent(tail_share, 6)}")

    axes.set(xlabel=style.text(f"loss: {solution['column']}"), ylabel="share of rows with at least this loss")
    scales.log_axis(axes, "y", data["share"])
    if losses.min() > 0 and losses.max() > _LOG_LOSSES_FROM * losses.min():
        scales.log_axis(axes, "x", losses)
    scales.percent_ticks(axes.yaxis)
    if _are_shares(result):
        scales.percent_ticks(axes.xaxis)
    axes.legend(loc="lower left")
    return figure


def _mark(axes: Any, row: Any, shown: Any, colour: str, dashes: str) -> None:
    """Draw a row of the answer as an upright line within the band of its interval."""
    axes.axvline(row.value, color=colour, ls=dashes, label=f"{row.measure} {shown(float(row.value))}")
    axes.axvspan(row.low, row.high, color=colour, alpha=0.15, lw=0)
