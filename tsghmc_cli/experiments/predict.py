"""`tsghmc predict`: applies a `solve` result to new rows."""

from collections.abc import Callable

import numpy as np

from tsghmc_cli.messages import BadInput, number, percent
from tsghmc_cli.problems import part_of
from tsghmc_cli.problems.regression.solver import apply_network
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result
from tsghmc_cli.results.summary import Kind, Status
from tsghmc_cli.tables.new_rows import read_new_rows
from tsghmc_cli.tables.reading import ColumnReading, Encoding, Reading, Role
from tsghmc_cli.tables.table import Table

Columns = dict[str, np.ndarray]
_MOST_DRAWS = 2000
_CELLS_AT_ONCE = 2**20


def predict(fitted: Result, path: str) -> Answer:
    _refuse_if_no_answer(fitted)
    own = part_of(fitted.job_summary.problem, "predicting")
    answer = own.predict_rows(fitted, path) if own else _from_features(fitted, path)
    answer.notes.append(f"The fit is that of {fitted.folder}.")
    if fitted.status == Status.UNVOUCHED:
        answer.failures.append(f"These predictions come from a fit that failed its checks. See {fitted.folder}.")
    return answer


def _from_features(fitted: Result, path: str) -> Answer:
    scorer = _scorer_of(fitted)
    reading = fitted.reading or _reading_from_names(fitted)
    table = read_new_rows(path, reading)
    predictions = scorer(fitted, table)

    answer = Answer(warnings=table.warnings, notes=table.notes)
    answer.tables["predictions"] = {"row": table.rows, **predictions}
    answer.findings.append(_describe(fitted, reading, predictions["predicted"]))
    if "low" in predictions:
        answer.notes.append("Low and high bound 95% of the posterior of each row's chance.")
    return answer


def _refuse_if_no_answer(fitted: Result) -> None:
    if fitted.kind != Kind.SOLVE:
        fix = " Name one of its jobs, such as its folder 0." if fitted.kind == Kind.SWEEP else ""
        raise BadInput(
            f"predict takes the folder of one `tsghmc solve`, and {fitted.folder} holds a {fitted.kind}.{fix}"
        )
    if fitted.solution is None:
        raise BadInput(f"{fitted.folder} has no answer yet. Finish it with `tsghmc resume`.")


def _scorer_of(fitted: Result) -> Callable[[Result, Table], Columns]:
    problem = fitted.job_summary.problem
    if problem == "regression":
        return _by_network
    if problem == "logistic" and fitted.config["problem"]["data"]:
        return _by_posterior
    if "coefficients" in (fitted.solution or {}):
        return _by_rule
    raise BadInput(
        f"{fitted.folder} holds an answer for {problem} that has no features to apply. "
        "predict takes network, numpyro, logistic or regression on a table, or newsvendor with problem.target."
    )


def _reading_from_names(fitted: Result) -> Reading:
    """For a result without reading.json. Its features are all numbers."""
    settings = fitted.config["problem"]
    if fitted.job_summary.problem == "regression":
        names = fitted.arrays("network", "inputs")["inputs"].tolist()
    else:
        names = (fitted.job_summary.parameters or [])[bool(settings["intercept"]) :]
    decimal = None if settings.get("decimal", "auto") == "auto" else settings["decimal"]
    columns = [ColumnReading(name, Role.VALUE, Encoding.NUMBER, decimal=decimal) for name in names]
    target = ColumnReading(str((fitted.solution or {}).get("target") or settings["target"]), Role.TARGET)
    return Reading(str(settings["data"]), [*columns, target], missing=settings["missing"])


def _columns(table: Table, names: list[str], has_intercept: bool) -> np.ndarray:
    values = table.values[:, [table.names.index(name) for name in names[has_intercept:]]]
    return np.column_stack([np.ones(len(values)), values]) if has_intercept else values


def _by_network(fitted: Result, table: Table) -> Columns:
    network = fitted.arrays("network")
    return {"predicted": apply_network(network, _columns(table, network["inputs"].tolist(), has_intercept=False))}


def _by_rule(fitted: Result, table: Table) -> Columns:
    solution = fitted.solution or {}
    coefficients = solution["coefficients"]
    orders = _columns(table, list(coefficients), has_intercept=True) @ list(coefficients.values())
    return {"predicted": orders if solution["least_order"] is None else np.maximum(orders, solution["least_order"])}


def _by_posterior(fitted: Result, table: Table) -> Columns:
    draws = fitted.theta.reshape(-1, fitted.theta.shape[2])
    draws = draws[:: 1 + len(draws) // (_MOST_DRAWS + 1)]
    rows = _columns(table, fitted.job_summary.parameters or [], fitted.config["problem"]["intercept"])
    parts = []
    for part in np.array_split(rows, 1 + len(rows) * len(draws) // _CELLS_AT_ONCE):
        chances = 1 / (1 + np.exp(np.minimum(-part @ draws.T, 700)))
        parts.append([chances.mean(axis=1), *np.quantile(chances, [0.025, 0.975], axis=1)])
    return dict(zip(("predicted", "low", "high"), np.hstack(parts), strict=True))


def _describe(fitted: Result, reading: Reading, predicted: np.ndarray) -> str:
    target = reading.with_role(Role.TARGET)[0]
    problem = fitted.job_summary.problem
    what = {
        "logistic": f"chance of {target.name} = {target.levels[-1]}"
        if target.levels
        else "chance of the positive label",
        "regression": f"predicted {target.name}",
        "newsvendor": f"order of {target.name}",
    }[problem]
    least, mean, most = (
        percent(value) if problem == "logistic" else number(value)
        for value in map(float, (predicted.min(), predicted.mean(), predicted.max()))
    )
    if len(predicted) == 1:
        return f"The {what} is {mean}."
    return f"Over {len(predicted):,} rows, the {what} runs from {least} to {most}, and its mean is {mean}."
