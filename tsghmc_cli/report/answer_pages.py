"""The reports of `solve`, `predict` and `check`."""

from pathlib import Path
from types import ModuleType
from typing import Any

from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.messages import BadInput
from tsghmc_cli.report.page import Grid, Page, Picture
from tsghmc_cli.results.files import as_columns
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status

_HEADLINE_ROWS = 50
_HEADLINE_MODES = 12
_HEADLINE_COLUMNS = 9
_ANSWER_DIGITS = 6


def check_page(result: Result) -> Page:
    """The verdict of each check. Their details are among the page's findings and warnings."""
    page = _page_with_messages(result, f"Check of {result.job_summary.problem}")
    page.headlines.append(Grid.of(page.title, result.table("check").drop(columns="detail")))
    return page


def solution_page(result: Result, module: ModuleType | None) -> Page:
    """The answer as a table, presented by the problem's `picture` module if it has one."""
    if result.status == Status.INTERRUPTED:
        raise BadInput(f"{result.folder} has no answer yet. Finish it with `tsghmc resume`.")
    if result.status == Status.FAILED:
        raise BadInput(f"{result.folder} has no answer, since it failed: {result.job_summary.error}")
    page = _page_with_messages(result, _title(result, module))
    page.opens_with_answer = bool(page.findings)
    answer = result.answer_rows()
    shown = getattr(module, "for_people", _for_people)(result, answer)
    rows = [{key.replace("_", " "): cell for key, cell in row.items() if key != "tsghmc"} for row in shown]
    page.headlines.append(Grid.of(page.title, rows, most=_HEADLINE_ROWS, digits=_ANSWER_DIGITS))
    if len(answer) > _HEADLINE_ROWS or shown != answer:
        page.tables.append(Grid.of("answer.csv", answer, most=5000, digits=_ANSWER_DIGITS))
    if result.posterior is not None and _has_several_modes(result):
        shown_columns = result.modes.iloc[:, :_HEADLINE_COLUMNS]
        page.headlines.append(Grid.of("Each mode's mass and means (modes.csv)", shown_columns, most=_HEADLINE_MODES))
    if result.posterior is not None:
        page.tables.append(Grid.of("posterior.csv", result.posterior, most=2000))

    if module:
        caption = module.caption(result) if hasattr(module, "caption") else module.CAPTION
        page.pictures.append(Picture("solution", caption, lambda: module.draw(result, result.table("answer"))))
        page.pictures += module.more_pictures(result) if hasattr(module, "more_pictures") else []
    if result.posterior is not None:
        from tsghmc_cli.report import posterior_pictures

        page.pictures += posterior_pictures.pictures(result)
    return page


def prediction_page(result: Result) -> Page:
    page = _page_with_messages(result, f"Predictions for {Path(result.config['rows']).name}")
    page.opens_with_answer = True
    page.headlines.append(Grid.of(page.title, result.table("predictions"), most=_HEADLINE_ROWS))
    return page


def _has_several_modes(result: Result) -> bool:
    return result.modes is not None and len(result.modes) > 1


def _for_people(result: Result, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return rows if result.posterior is None else estimates_for_people(as_columns(rows), result.posterior)


def _title(result: Result, module: ModuleType | None) -> str:
    """The kind of answer, and the user's file that it is about."""
    settings = result.config["problem"]
    title = getattr(module, "TITLE", "The minimum" if result.posterior is None else "The posterior")
    subject = settings.get("function") or settings.get("file") or settings.get("data")
    title += f": {Path(subject).name}" if subject else f" ({result.job_summary.problem})"
    return title if result.status == Status.OK else f"{title} (failed its checks)"


def _page_with_messages(result: Result, title: str) -> Page:
    """A page that holds the findings, warnings and notes which the result has stored."""
    summary = result.job_summary
    messages = (summary.findings, summary.warnings, summary.notes, summary.method)
    findings, warnings, notes, method = (list(each or []) for each in messages)
    has_failed = result.status == Status.UNVOUCHED and result.kind != Kind.CHECK
    return Page(title, findings, warnings, notes, method, has_failed=has_failed)
