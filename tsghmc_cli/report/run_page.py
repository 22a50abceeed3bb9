"""The report of one run."""

from __future__ import annotations

from typing import Any

import numpy as np

from tsghmc_cli.measures.excess_risk import excess_risk_table
from tsghmc_cli.measures.intervals import Estimate
from tsghmc_cli.measures.rmse import rmse_table
from tsghmc_cli.messages import number
from tsghmc_cli.report import plots, style
from tsghmc_cli.report.page import Grid, Page, Picture, algorithm_name, with_error, with_interval
from tsghmc_cli.report.plots import Curve
from tsghmc_cli.results.result import Result

_SHOWN_CHAINS, _SHOWN_PARAMETERS = 6, 4
RMSE_MEANING = (
    "The RMSE compares a scheme with its own fine-step limit. A lower one does not mean closer to the target, "
    "since the taming bias is in both runs."
)


def run_page(result: Result) -> Page:
    summary = result.summary
    page = Page(f"{algorithm_name(summary['algorithm'])} on {summary['problem']}")
    page.warnings, page.notes = list(summary["warnings"]), list(summary["notes"])
    if summary["status"] == "failed":
        page.warnings.append(f"The run failed: {summary['error']}")
    elif summary["status"] == "interrupted":
        page.warnings.append("The run has not finished. `tsghmc resume` on this folder finishes it.")
    else:
        page.headlines.append(Grid(page.title, [], _headline(summary)))
        _restore_tables(result, page)
        _add_excess_risk(result, page)
        _add_rmse(result, page)
        _add_draws(result, page)
    return page


def _headline(summary: dict[str, Any]) -> list[list[str]]:
    optimum, excess, hparams = summary["optimum"], summary["excess_risk"], summary["hparams"]
    status = summary["status"] + (f" at iteration {summary['diverged_at']:,}" if summary["diverged_chains"] else "")
    symbols = {"λ": "step_size", "γ": "gamma", "β": "beta", "r": "r", "m": "m", "L": "taming_level"}
    values = hparams | {"taming_level": hparams["taming_level"] or hparams["gamma"]}
    rows = [
        ["status", status + (", with warnings" if summary["warnings"] and status == "ok" else "")],
        ["settings", ", ".join(f"{symbol} = {number(values[key])}" for symbol, key in symbols.items())],
        ["chains × iterations", f"{summary['chains']:,} × {summary['iterations']:,}"],
    ]
    if optimum["value"] is not None:
        kind = "" if optimum["exact"] else "an estimate: "
        rows.append(
            ["minimum u*", f"{number(optimum['value'], 10 if optimum['exact'] else 4)} ({kind}{optimum['method']})"]
        )
        rows.append(["final excess risk", with_error(excess["mean"], excess["se"])])
    if summary["rmse_slope"]["value"] is not None:
        rows.append(["RMSE slope (95%)", with_interval(**summary["rmse_slope"])])
    if w2 := summary.get("sampling", {}).get("w2"):
        kind = "exact" if w2["exact"] else "an estimate"
        rows.append(
            ["W₂ to the target", f"{with_error(w2['value'], w2['se'])} ({kind}; floor {number(w2['floor'], 2)})"]
        )
    return [*rows, ["seconds simulating", number(summary["seconds"]["simulate"], 2)]]


def _restore_tables(result: Result, page: Page) -> None:
    """The tables follow from chains.npz, so a deleted one is made again."""
    import pandas as pd

    makers: dict[str, tuple[Any, tuple[str, ...]]] = {
        "excess_risk": (excess_risk_table, ("iteration", "time", "excess", "diverged_at")),
        "rmse": (rmse_table, ("step_sizes", "squared_errors")),
    }
    for name, (make, needed) in makers.items():
        if getattr(result, name) is None and len(stored := result.arrays("chains", *needed)) == len(needed):
            page.files[name] = pd.DataFrame(make(*(stored[key] for key in needed)))
            setattr(result, name, page.files[name])


def _add_excess_risk(result: Result, page: Page) -> None:
    table, summary = result.excess_risk, result.summary
    if table["mean"].isna().all():
        return
    first, last = table["mean"].iloc[0], table["mean"].iloc[-1]
    if np.isfinite(last):
        page.findings.append(
            f"The mean excess risk went from {number(float(first), 3)} to {number(float(last), 3)} "
            f"in {summary['iterations']:,} iterations."
        )
    curve = Curve(
        "mean ± 1.96 standard errors", summary["algorithm"], table.iteration, table["mean"], table.low, table.high
    )

    def draw() -> Any:
        figure, (axes,) = style.panels()
        plots.paths(axes, [curve], "iteration")
        limits, median = axes.get_ylim(), style.drawable(table["median"])
        axes.plot(table.iteration, median, color=style.GREY, lw=0.8, ls=":", label="median")
        if len(below := median[(median > 0) & (median < limits[0])]):
            axes.set_ylim(bottom=0.9 * below.min())
        if (summary.get("taming_bias") or 0) > limits[0] > 0:
            axes.axhline(summary["taming_bias"], color=style.BLACK, lw=0.8, ls="--", label="taming bias")
        axes.set_title(style.text(page.title))
        axes.legend(loc="upper right" if last < first else "lower right")
        return figure

    page.pictures.append(Picture("excess_risk", f"u(θ) − u* over {summary['chains']:,} chains.", draw))
    shown = np.unique(np.linspace(0, len(table) - 1, 11).round().astype(int))
    page.tables.append(Grid.of("Excess risk (all rows are in excess_risk.csv)", table.iloc[shown]))


def _add_rmse(result: Result, page: Page) -> None:
    table, summary = result.rmse, result.summary
    if table is None:
        return
    slope = Estimate(**{key: np.nan if value is None else value for key, value in summary["rmse_slope"].items()})
    if np.isfinite(slope.value):
        page.findings.append(
            f"The RMSE scales as λ^{slope.value:.2f}. Gradient noise gives ½, and an exact gradient up to 1."
        )
    curve = Curve("", summary["algorithm"], table.step_size, table.rmse, table.low, table.high, slope)
    rmse = result.config["rmse"]
    caption = (
        f"At time {rmse['horizon']:g}, against λ_ref = {rmse['reference_step']:g}, with 95% intervals. {RMSE_MEANING}"
    )
    page.pictures.append(
        Picture("rmse", caption, lambda: plots.single(plots.points, [curve], page.title, "step size λ", "RMSE"))
    )
    page.tables.append(Grid.of("RMSE", table))


def _add_draws(result: Result, page: Page) -> None:
    summary = result.summary
    shown = min(summary["chains"], _SHOWN_CHAINS)
    caption = f"The first {shown} chains. A dashed line marks the minimiser, where it is known."
    page.pictures.append(Picture("trajectory", caption, lambda: traces(result, 0)))
    if result.posterior is None:
        return
    page.headlines.append(Grid.of("Posterior", result.posterior.drop(columns=["q50", "ess_tail"]), most=10))
    page.tables += [Grid.of("Posterior", result.posterior), Grid.of("Sampling error", result.sampling)]
    page.pictures += [
        Picture("trace", "The same chains after the burn-in.", lambda: traces(result, summary["first_draw"])),
        Picture(
            "marginals",
            "All draws after the burn-in, and the true density where it is known.",
            lambda: marginals(result),
        ),
    ]


def _names(result: Result) -> list[str]:
    names = list(result.draws)[:_SHOWN_PARAMETERS]
    return [f"θ[{i}]" if name == f"theta_{i}" else style.text(name, 22) for i, name in enumerate(names)]


def traces(result: Result, first: int) -> Any:
    names, optimum = _names(result), result.summary["optimum"]
    figure, rows = style.panels(len(names), height=1.15 if len(names) > 2 else 3.0 / len(names), sharex=True)
    shown = slice(first, None, 1 + (len(result.iteration) - first) // 1000)
    for i, (axes, name) in enumerate(zip(rows, names, strict=True)):
        for chain, colour in zip(result.theta[:_SHOWN_CHAINS], style.PALETTE, strict=False):
            axes.plot(result.iteration[shown], style.drawable(chain[shown, i]), color=colour, lw=0.7)
        if optimum["exact"] and optimum["theta"] and not first:
            axes.axhline(optimum["theta"][i], color=style.BLACK, lw=0.8, ls="--")
        axes.set_ylabel(name)
        axes.locator_params(axis="y", nbins=4)
    rows[-1].set_xlabel("iteration")
    style.plain_ticks(rows[-1])
    figure.align_ylabels()
    return figure


def marginals(result: Result) -> Any:
    names = _names(result)
    figure, columns = style.panels(1, len(names), width=5.2 if len(names) == 1 else 2.6, height=3.0)
    densities = result.arrays("chains", *(f"density_{i}" for i in range(len(names))))
    colour = style.line_style(result.summary["algorithm"])["color"]
    for i, (axes, name, draws) in enumerate(zip(columns, names, result.draws.values(), strict=False)):
        low, high = np.quantile(np.clip(draws, -1e100, 1e100), [0.0005, 0.9995])
        edges = np.linspace(low, high + 1e-9 * max(1, abs(high)), 61)
        heights = np.histogram(draws, edges)[0] / (draws.size * np.diff(edges))
        axes.stairs(heights, edges, fill=True, color=colour, alpha=0.45, label="draws")
        if f"density_{i}" in densities:
            axes.plot(*densities[f"density_{i}"], color=style.BLACK, label="target")
        axes.set_xlabel(name)
    columns[0].set_ylabel("density")
    figure.legend(*columns[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure
