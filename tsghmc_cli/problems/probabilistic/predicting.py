"""The table that `tsghmc predict` makes from the posterior of a model in any modelling language."""

from collections.abc import Sequence

import numpy as np

from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import running_a_model
from tsghmc_cli.problems import load_problem
from tsghmc_cli.problems.base import Sources
from tsghmc_cli.problems.probabilistic import ProbabilisticSettings, read_data
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.inputs import refuse_changed_files
from tsghmc_cli.results.result import Result
from tsghmc_cli.validation import build

OPTIONS = ("sites",)


def predict_rows(fitted: Result, path: str, sites: Sequence[str] | None = None) -> Answer:
    """The first site has the plain columns, and each other's begin with its name."""
    values = {key: value for key, value in fitted.config["problem"].items() if key != "name"}
    settings = build(ProbabilisticSettings, values | {"file": None, "data": path, "sheet": None, "decimal": "auto"})
    sources = Sources()
    with running_a_model():
        model = _model_of(fitted)
        if not model.observed and not sites:
            raise BadInput(f"{model.origin} observes nothing, so there is nothing to predict.")
        given, available, row_numbers = read_data(settings, list(model.parameters), sources)
        predicted = model.predict_table(fitted.theta, given, available, sites, path, fitted.job_summary.seed)
    (target, columns), *others = predicted.by_site.items()
    means = columns["predicted"]
    answer = Answer(warnings=sources.warnings + predicted.warnings, notes=sources.notes)
    rows = row_numbers if row_numbers is not None and len(row_numbers) == len(means) else np.arange(len(means))
    further = {f"{name} {key}": column for name, each in others for key, column in each.items()}
    answer.tables["predictions"] = {"row": rows, **columns, **further}
    if "sd" not in columns:
        answer.findings.append(f"predicted is the likeliest value of {target} in each row, and p= the chance of each.")
    else:
        least, most = number(float(means.min())), number(float(means.max()))
        answer.findings.append(
            f"The predicted {target} {f'is {least}' if least == most else f'runs from {least} to {most}'}."
        )
        answer.notes.append("Low and high bound 95% of each row's posterior predictive draws.")
    return answer


def _model_of(fitted: Result) -> Model:
    """A folder from before 0.2.0 keeps neither the model nor its data, and needs the user's own files."""
    if fitted.kept_model:
        return fitted.fitted_model()
    refuse_changed_files(fitted.job_summary.inputs, "the fit")
    return load_problem(fitted.config["problem"]).model
