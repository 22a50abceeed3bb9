"""`tsghmc predict`: applies a `solve` result to new rows, by its problem's own predicting.py."""

from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems import part_of
from tsghmc_cli.problems.new_rows import nothing_to_apply
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status

MEANINGS = {"sites": "is for a model that has its own sites", "quantiles": "is for networks"}


def predict(fitted: Result, path: str, options: dict[str, list[str]]) -> Answer:
    _refuse_if_no_answer(fitted)
    predicting = part_of(fitted.job_summary.problem, "predicting")
    if predicting is None:
        raise nothing_to_apply(fitted)
    if foreign := [name for name in options if name not in getattr(predicting, "OPTIONS", ())]:
        raise BadInput(f"{foreign[0]} {MEANINGS[foreign[0]]}, and not for {fitted.job_summary.problem}. Leave it out.")
    answer = predicting.predict_rows(fitted, path, **options)
    answer.notes.append(f"The fit is that of {fitted.folder}.")
    if fitted.status == Status.UNVOUCHED:
        answer.failures.append(f"These predictions come from a fit that failed its checks. See {fitted.folder}.")
    return answer


def _refuse_if_no_answer(fitted: Result) -> None:
    if fitted.kind != Kind.SOLVE:
        fix = " Name one of its jobs, such as its folder 0." if fitted.kind == Kind.SWEEP else ""
        raise BadInput(
            f"predict takes the folder of one `tsghmc solve`, and {fitted.folder} holds a {fitted.kind}.{fix}"
        )
    if fitted.solution is None:
        raise BadInput(f"{fitted.folder} has no answer yet. Finish it with `tsghmc resume`.")
