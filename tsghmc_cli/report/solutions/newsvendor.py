"""A panel for each product: the service level against the quantity ordered."""

from typing import Any

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.report import layout, style
from tsghmc_cli.results.result import Result

CAPTION = "The chance that a quantity covers demand, with the best order marked. At most six products are shown."


def draw(result: Result, table: Any) -> Any:
    data = result.arrays("figure_data")
    products = len(data["order"])
    columns = layout.columns_for(products)
    width = layout.FULL_WIDTH if products == 1 else 3.0
    figure, panels = layout.wrapped_panels(products, columns, width=width, height=2.6, sharey=True)
    for axes, quantities, chances, row in zip(panels, data["order"], data["chance"], table.itertuples(), strict=False):
        _draw_product(axes, quantities, chances, row)
    for leftmost in panels[::columns]:
        leftmost.set_ylabel("service level")
    return figure


def _draw_product(axes: Any, quantities: np.ndarray, chances: np.ndarray, row: Any) -> None:
    """Draw the curve, and a line up to it from the order in the product's `row` of the answer."""
    axes.plot(quantities, chances, color=style.BLUE)
    axes.plot([row.order, row.order], [0, row.service_level], color=style.VERMILION, ls="--", marker="o", markevery=[1])
    axes.set(title=style.text(f"{row.product}: order {number(float(row.order))}", width=36), xlabel="quantity")
    axes.locator_params(axis="x", nbins=4)
