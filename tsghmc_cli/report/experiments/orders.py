"""The strong and the weak order of each algorithm, side by side."""

from tsghmc_cli.inference.measures.ladder_errors import LADDER_MEASURES
from tsghmc_cli.report import joined, latex, plots
from tsghmc_cli.report.curves import fitted_curve
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import (
    algorithm_name,
    axis_name,
    measure_name,
    problem_name,
    settings_label,
    slope_with_interval,
)
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.report.plots import Facet
from tsghmc_cli.settings import STEP_SIZE


def present(members: list[Member], page: Page) -> None:
    problem = problem_name(members[0].problem)
    page.title = f"Orders of convergence on {problem}, with 95% intervals"
    if without := [member.label_without() for member in joined.with_results(members) if not member.has_ladder]:
        page.warnings.append(f"These can have no RMSE ladder, and so no order: {'; '.join(without)}.")
    lines = joined.lines_along([member for member in members if member.has_ladder], STEP_SIZE)
    if not lines:
        return
    facets = []
    for measure, title in zip(LADDER_MEASURES, ("strong", "weak"), strict=True):
        curves = [fitted_curve(line, STEP_SIZE, measure, _name_of(line[0])) for line in lines]
        facets.append(Facet(plots.points, curves, axis_name(STEP_SIZE), measure_name(measure), f"{title} order"))
    rows = [
        [
            curves[0].label,
            *(slope_with_interval(each.slope) + ", bends" * each.slope.bends for each in curves if each.slope),
        ]
        for curves in zip(*(facet.curves for facet in facets), strict=True)
    ]
    page.headlines.append(Grid(page.title, ["algorithm", *(facet.title for facet in facets)], rows))
    page.texts["orders.tex"] = latex.table(page.headlines[-1])
    caption = "The errors at the ladder's horizon, against the same scheme at a fine step, with 95% intervals."
    page.pictures.append(Picture("orders", caption, lambda: plots.figure(facets)))


def _name_of(member: Member) -> str:
    return settings_label(member.swept_without(STEP_SIZE)) or algorithm_name(member.algorithm)
