"""A pair of bars for each asset: its weight and its share of the risk."""

from typing import Any

from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.results.result import Result

_MOST_ASSETS = 25
_BAR_HEIGHT = 0.36  # as a share of an asset's row
_BAR_OFFSET = 0.19  # from the middle of the row

CAPTION = f"Each asset's weight, and its share of the CVaR. At most the {_MOST_ASSETS} largest are shown."


def draw(result: Result, table: Any) -> Any:
    shown = table.head(_MOST_ASSETS)
    figure, (axes,) = layout.panels(height=1.3 + 0.3 * len(shown))
    rows = scales.named_rows(axes, shown.asset)
    axes.barh(rows - _BAR_OFFSET, shown.weight, _BAR_HEIGHT, color=style.BLUE, label="weight")
    axes.barh(rows + _BAR_OFFSET, shown.risk_share, _BAR_HEIGHT, color=style.ORANGE, label="share of the CVaR")
    axes.xaxis.set_major_formatter(lambda share, _position: f"{share:.0%}")
    figure.legend(loc="outside upper right", ncols=2)
    return figure
