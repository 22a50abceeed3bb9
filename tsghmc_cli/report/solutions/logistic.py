"""The largest coefficients of a logistic regression, with their intervals."""

from typing import Any

from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.results.result import Result

_MOST_COEFFICIENTS = 30
_INTERCEPT_NAMES = ("intercept", "(intercept)")

CAPTION = (
    f"Posterior means and 95% intervals, scaled to be comparable. At most the {_MOST_COEFFICIENTS} largest are shown."
)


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
