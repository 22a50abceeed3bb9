"""The reports of `solve` and `check`."""

import importlib
import pkgutil
from types import ModuleType

from tsghmc_cli.messages import BadInput
from tsghmc_cli.report import posterior_pictures, solutions
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Status

_HEADLINE_ROWS = 50
_ANSWER_DIGITS = 6


def check_page(result: Result) -> Page:
    """The verdict of each check. Their details are among the page's findings and warnings."""
    page = _page_with_messages(result, f"Check of {result.job_summary.problem}")
    page.headlines.append(Grid.of(page.title, result.table("check").drop(columns="detail")))
    return page


def solution_page(result: Result) -> Page:
    """The answer as a table, with the problem's own picture if it has one."""
    if result.status == Status.INTERRUPTED:
        raise BadInput(f"{result.folder} has no answer yet. Finish it with `tsghmc resume`.")
    problem = result.job_summary.problem
    title = f"Solution of {problem}"
    if result.status != Status.OK:
        title += " (not vouched for)"
    page = _page_with_messages(result, title)

    answer = result.table("answer")
    page.headlines.append(Grid.of(title, answer, most=_HEADLINE_ROWS, digits=_ANSWER_DIGITS))
    if len(answer) > _HEADLINE_ROWS:
        page.tables.append(Grid.of("answer.csv", answer, most=5000, digits=_ANSWER_DIGITS))
    if result.posterior is not None:
        page.tables.append(Grid.of("posterior.csv", result.posterior, most=2000))

    if module := _picture_module(problem):
        page.pictures.append(Picture("solution", module.CAPTION, lambda: module.draw(result, answer)))
    if result.posterior is not None:
        page.pictures += posterior_pictures.pictures(result)
    return page


def _page_with_messages(result: Result, title: str) -> Page:
    """A page that holds the findings, warnings and notes which the result has stored."""
    summary = result.job_summary
    return Page(title, list(summary.findings or []), list(summary.warnings), list(summary.notes))


def _picture_module(problem: str) -> ModuleType | None:
    """The module of solutions/ that has the problem's name, if there is one."""
    available = {module.name for module in pkgutil.iter_modules(solutions.__path__)}
    if problem not in available:
        return None
    return importlib.import_module(f"{solutions.__name__}.{problem}")
