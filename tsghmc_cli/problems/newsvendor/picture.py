"""For each product, the service level against the quantity ordered. For a rule, its orders beside the demand."""

from typing import Any

import numpy as np

from tsghmc_cli.messages import number, percent
from tsghmc_cli.report import layout, scales, style
from tsghmc_cli.results.result import Result

TITLE = "How much to order"


def _is_rule(result: Result) -> bool:
    return "coefficients" in (result.solution or {})


def caption(result: Result) -> str:
    if _is_rule(result):
        shown = len(result.arrays("figure_data")["demand"])
        return f"The last {shown} of the held-out rows, with the orders of a rule that was fitted without them."
    return "The chance that a quantity covers demand, with the best order marked. At most six products are shown."


def for_people(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if _is_rule(result):
        return [{"term": row["parameter"], "coefficient": row["coefficient"]} for row in rows]
    return [row | {"service_level": percent(row["service_level"])} for row in rows]


def _draw_rule(result: Result) -> Any:
    data = result.arrays("figure_data")
    figure, (axes,) = layout.panels(width=8.0)
    axes.plot(data["demand"], "o", color=style.BLACK, markersize=2.5, label="demand")
    axes.plot(data["rule"], color=style.BLUE, lw=1, drawstyle="steps-mid", label="the rule's order")
    axes.axhline(float(data["constant"]), color=style.VERMILION, ls="--", lw=1, label="the best constant order")
    axes.set(xlabel="held-out row", ylabel=style.text((result.solution or {})["target"]))
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def draw(result: Result, table: Any) -> Any:
    if _is_rule(result):
        return _draw_rule(result)
    data = result.arrays("figure_data")
    products = len(data["order"])
    columns = layout.columns_for(products)
    width = layout.FULL_WIDTH if products == 1 else 3.0
    figure, panels = layout.wrapped_panels(products, columns, width=width, height=2.6, sharey=True)
    for axes, quantities, chances, row in zip(panels, data["order"], data["chance"], table.itertuples(), strict=False):
        _draw_product(axes, quantities, chances, row)
    for leftmost in panels[::columns]:
        leftmost.set_ylabel("service level")
        scales.percent_ticks(leftmost.yaxis)
    return figure


def _draw_product(axes: Any, quantities: np.ndarray, chances: np.ndarray, row: Any) -> None:
    """Draw the curve, and a line up to it from the order in the product's `row` of the answer."""
    axes.plot(quantities, chances, color=style.BLUE)
    axes.plot([row.order, row.order], [0, row.service_level], color=style.VERMILION, ls="--", marker="o", markevery=[1])
    axes.set(title=style.text(f"{row.product}: order {number(float(row.order))}", width=36), xlabel="quantity")
    axes.locator_params(axis="x", nbins=4)
