"""The reports of `solve` and `check`."""

import math
from typing import Any

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.report import style
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.results.result import Result


def _page(result: Result, title: str) -> Page:
    summary = result.summary
    return Page(title, list(summary["findings"]), list(summary["warnings"]), list(summary["notes"]))


def check_page(result: Result) -> Page:
    page, table = _page(result, f"Check of {result.summary['problem']}"), result.table("check")
    page.headlines.append(Grid.of(page.title, table.drop(columns="detail")))
    return page


def solution_page(result: Result) -> Page:
    name, table = result.summary["problem"], result.table("answer")
    page = _page(result, f"Solution of {name}" + ("" if result.summary["status"] == "ok" else " (not vouched for)"))
    page.headlines.append(Grid.of(page.title, table, most=50, digits=6))
    if len(table) > 50:
        page.tables.append(Grid.of("answer.csv", table, most=5000, digits=6))
    if result.posterior is not None:
        page.tables.append(Grid.of("posterior.csv", result.posterior, most=2000))
    draw = _PICTURES[name]
    page.pictures.append(Picture("solution", str(draw.__doc__), lambda: draw(result, table)))
    return page


def _tail(result: Result, table: Any) -> Any:
    """The share of rows with at least each loss. The bands are 95% bootstrap intervals."""
    data, solution = result.arrays("figure_data"), result.solution or {}
    figure, (axes,) = style.panels()
    axes.step(data["loss"], data["share"], where="post", color=style.BLACK, lw=1)
    for row, colour, dashes in zip(table.itertuples(), (style.BLUE, style.VERMILION), ("-", "--"), strict=True):
        axes.axvline(row.value, color=colour, ls=dashes, label=f"{row.measure} {number(float(row.value))}")
        axes.axvspan(row.low, row.high, color=colour, alpha=0.15, lw=0)
    axes.axhline(
        1 - solution["level"], color=style.GREY, lw=0.8, ls=":", label=f"1 − level = {1 - solution['level']:.4g}"
    )
    axes.set(xlabel=style.text(f"loss: {solution['column']}"), ylabel="share of rows with at least this loss")
    style.log_axis(axes, "y", data["share"])
    if data["loss"].min() > 0 and data["loss"].max() > 50 * data["loss"].min():
        style.log_axis(axes, "x", data["loss"])
    axes.legend(loc="lower left")
    return figure


def _weights(result: Result, table: Any) -> Any:
    """Each asset's weight, and its share of the CVaR. At most the 25 largest are shown."""
    table = table.head(25)
    figure, (axes,) = style.panels(height=1.3 + 0.3 * len(table))
    rows = style.named_rows(axes, table.asset)
    axes.barh(rows - 0.19, table.weight, 0.36, color=style.BLUE, label="weight")
    axes.barh(rows + 0.19, table.risk_share, 0.36, color=style.ORANGE, label="share of the CVaR")
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:.0%}")
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def _orders(result: Result, table: Any) -> Any:
    """The chance that a quantity covers demand, with the best order marked. At most six products are shown."""
    data = result.arrays("figure_data")
    count = len(data["order"])
    columns = 2 if count == 4 else min(count, 3)
    figure, panels = style.panels(
        math.ceil(count / columns), columns, width=5.2 if count == 1 else 3.0, height=2.6, sharey=True
    )
    for axes, x, chance, row in zip(panels, data["order"], data["chance"], table.itertuples(), strict=False):
        axes.plot(x, chance, color=style.BLUE)
        axes.plot([row.order] * 2, [0, row.service_level], color=style.VERMILION, ls="--", marker="o", markevery=[1])
        axes.set(title=style.text(f"{row.product}: order {number(float(row.order))}", 36), xlabel="quantity")
        axes.locator_params(axis="x", nbins=4)
    for axes in panels[::columns]:
        axes.set_ylabel("service level")
    for unused in panels[count:]:
        unused.set_visible(False)
    return figure


def _coefficients(result: Result, table: Any) -> Any:
    """Posterior means and 95% intervals, scaled to be comparable. At most the 30 largest are shown."""
    scaled = table[["mean", "low", "high"]].mul(result.arrays("figure_data")["spreads"], axis=0)
    scaled = scaled[~table.parameter.isin(["intercept", "(intercept)"]) | (len(table) == 1)]
    scaled = scaled.loc[scaled["mean"].abs().nlargest(30).index]
    figure, (axes,) = style.panels(height=1.2 + 0.28 * len(scaled))
    rows = style.named_rows(axes, table.parameter[scaled.index])
    axes.axvline(0, color=style.GREY, lw=0.8)
    axes.hlines(rows, scaled.low, scaled.high, color=style.BLUE)
    axes.plot(scaled["mean"], rows, "o", color=style.BLUE)
    axes.set_xlabel("change in log odds for one standard deviation of the column")
    return figure


def _predictions(result: Result, table: Any) -> Any:
    """Predictions for held-out rows, which played no part in fitting or choosing the network."""
    data, target = result.arrays("figure_data"), (result.solution or {})["target"]
    figure, (axes,) = style.panels(width=4.4, height=4.2)
    ends = np.array([data["actual"].min(), data["actual"].max()])
    axes.plot(ends, ends, color=style.GREY, lw=0.8)
    axes.plot(data["actual"], data["predicted"], "o", color=style.BLUE, alpha=0.55, markersize=3, markeredgewidth=0)
    axes.set(xlabel=style.text(f"actual {target}"), ylabel=style.text(f"predicted {target}"))
    return figure


_PICTURES = {
    "cvar": _tail,
    "risk_allocation": _weights,
    "newsvendor": _orders,
    "logistic": _coefficients,
    "regression": _predictions,
}
PAGES = {"solve": solution_page, "check": check_page}
