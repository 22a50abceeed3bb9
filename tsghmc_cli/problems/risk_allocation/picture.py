"""A pair of bars for each asset: its weight and its share of the risk."""

from typing import Any

from tsghmc_cli.messages import percent
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.results.result import Result

_MOST_ASSETS = 25
_BAR_HEIGHT = 0.36  # as a share of an asset's row
_BAR_OFFSET = 0.19  # from the middle of the row

_LEAST_WEIGHT = 5e-5  # a smaller one would be shown as 0.00%

TITLE = "The least risky mix"


def caption(result: Result) -> str:
    table = result.table("answer")
    held = int((table.weight > _LEAST_WEIGHT).sum())
    largest = f" The {_MOST_ASSETS} largest of {held:,} are shown." if held > _MOST_ASSETS else ""
    unheld = f" The other {len(table) - held:,} get no weight." if held < len(table) else ""
    return f"Each asset's weight, and its share of the CVaR.{largest}{unheld}"


def for_people(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    held = [row for row in rows if row["weight"] > _LEAST_WEIGHT]
    return [row | {key: percent(row[key]) for key in ("weight", "risk_share")} for row in held]


def draw(result: Result, table: Any) -> Any:
    shown = table[table.weight > _LEAST_WEIGHT].head(_MOST_ASSETS)
    figure, (axes,) = layout.panels(height=1.3 + 0.3 * len(shown))
    rows = scales.named_rows(axes, shown.asset)
    axes.barh(rows - _BAR_OFFSET, shown.weight, _BAR_HEIGHT, color=style.BLUE, label="weight")
    axes.barh(rows + _BAR_OFFSET, shown.risk_share, _BAR_HEIGHT, color=style.ORANGE, label="share of the CVaR")
    scales.percent_ticks(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    return figure
