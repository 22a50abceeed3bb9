"""The table that `tsghmc predict` makes from the posterior of a model in any modelling language."""

import dataclasses

import numpy as np

from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.problems import load_problem
from tsghmc_cli.problems.base import Sources
from tsghmc_cli.problems.probabilistic import ProbabilisticProblem, read_data
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.inputs import refuse_changed_files, refuse_changed_models
from tsghmc_cli.results.result import Result


def predict_rows(fitted: Result, path: str) -> Answer:
    """It runs the model's file again."""
    summary = fitted.job_summary
    refuse_changed_files(summary.inputs, "the fit")
    problem = load_problem(fitted.config["problem"])
    assert isinstance(problem, ProbabilisticProblem)
    problem.make_ready()
    refuse_changed_models(summary, problem.probes(), "the fit")
    model = problem.model
    if not model.observed:
        raise BadInput(f"{model.origin} observes nothing, so there is nothing to predict.")
    if model.shapes != summary.shapes:
        raise BadInput(f"{model.origin} no longer has the sites of {fitted.folder}. Solve it again.")

    sources = Sources()
    settings = dataclasses.replace(problem.settings, data=path, sheet=None, decimal="auto")
    given, _, row_numbers = read_data(settings, list(problem.argument_defaults), sources)
    target, columns = model.predict_table(fitted.theta, given, path, summary.seed)
    predicted = columns["predicted"]
    answer = Answer(warnings=sources.warnings, notes=sources.notes)
    answer.tables["predictions"] = {"row": np.arange(len(predicted)) if row_numbers is None else row_numbers, **columns}
    if "sd" not in columns:
        answer.findings.append(f"predicted is the likeliest value of {target} in each row, and p= the chance of each.")
    else:
        least, most = number(float(predicted.min())), number(float(predicted.max()))
        answer.findings.append(
            f"The predicted {target} {f'is {least}' if least == most else f'runs from {least} to {most}'}."
        )
        answer.notes.append("Low and high bound 95% of each row's posterior predictive draws.")
    return answer
