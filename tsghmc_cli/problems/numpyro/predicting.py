"""The table that `tsghmc predict` makes from a NumPyro model's posterior."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import logsumexp

from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.models.arguments import wanted_by
from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.new_rows import NewRows
from tsghmc_cli.models.numpyro.sites import Site
from tsghmc_cli.problems import load_problem
from tsghmc_cli.problems.base import Sources
from tsghmc_cli.problems.numpyro import Numpyro, read_data
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result
from tsghmc_cli.storage import refuse_changed_files

_MOST_DRAWS = 4000
_LEAST_DRAWS = 1000
_USUAL_CELLS = 40_000_000  # draws × rows
_OF_CLASSES = (
    dist.BernoulliLogits,
    dist.BernoulliProbs,
    dist.CategoricalLogits,
    dist.CategoricalProbs,
    dist.OrderedLogistic,
)


def predict_rows(fitted: Result, path: str) -> Answer:
    """It runs the model's file again."""
    refuse_changed_files(fitted.job_summary.inputs, "the fit")
    problem = load_problem(fitted.config["problem"])
    assert isinstance(problem, Numpyro)
    model = problem.model
    if not model.sites.observed:
        raise BadInput(f"{model.origin} observes nothing, so there is nothing to predict.")
    if {name: list(shape) for name, shape in model.sites.shapes.items()} != fitted.job_summary.shapes:
        raise BadInput(f"{model.origin} no longer has the sites of {fitted.folder}. Solve it again.")
    sources = Sources()
    settings = dataclasses.replace(problem.settings, data=path, sheet=None, decimal="auto")
    given, _, row_numbers = read_data(settings, list(wanted_by(model.function)), sources)
    rows = NewRows(model, given, fitted.theta[0, 0], path)
    most_draws = np.clip(_USUAL_CELLS / rows.count, _LEAST_DRAWS, _MOST_DRAWS)
    values = fitted.theta[:, :: math.ceil(math.prod(fitted.theta.shape[:2]) / most_draws)]

    columns = _columns(rows, values, fitted.job_summary.seed)
    answer = Answer(warnings=sources.warnings, notes=sources.notes)
    answer.tables["predictions"] = {"row": np.arange(rows.count) if row_numbers is None else row_numbers, **columns}
    predicted = columns["predicted"]
    if "sd" not in columns:
        answer.findings.append(
            f"predicted is the likeliest value of {rows.target} in each row, and p= the chance of each."
        )
    else:
        least, most = number(float(predicted.min())), number(float(predicted.max()))
        answer.findings.append(
            f"The predicted {rows.target} {f'is {least}' if least == most else f'runs from {least} to {most}'}."
        )
        answer.notes.append("Low and high bound 95% of each row's posterior predictive draws.")
    return answer


def _columns(rows: NewRows, values: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    predictive = rows.predictive
    target = rows.target

    def of_target(arrays: dict[str, np.ndarray]) -> np.ndarray:
        found = arrays[target].reshape(-1, *arrays[target].shape[2:])
        if found.shape[1] != rows.count:
            raise BadInput(f"{target} is not one value for each row, which a table needs. Use `predict` in Python.")
        return found

    if _is_of_classes(rows):
        chances = of_target(predictive.at_each_draw(lambda site, _: _chances(site, target), values, seed)).mean(axis=0)
        columns = {"predicted": chances.argmax(axis=1)} | {f"p={k}": each for k, each in enumerate(chances.T)}
    else:
        draws = of_target(predictive.draws(values, seed))
        if draws.ndim > 2:
            raise BadInput(f"{target} has several values for each row, and a table takes one. Use `predict` in Python.")
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        columns = {"predicted": draws.mean(axis=0), "sd": draws.std(axis=0), "low": low, "high": high}
    if rows.has_target():
        terms = of_target(predictive.log_likelihood(values, seed))
        columns["log_density"] = logsumexp(terms, axis=0) - math.log(len(terms))
    return columns


def _is_of_classes(rows: NewRows) -> bool:
    found = rows.predictive.once(
        lambda site: isinstance(families.layers(site["fn"])[-1], _OF_CLASSES) and jnp.ndim(site["value"]) == 1,
        rows.reported,
    )
    return bool(found[rows.target])


def _chances(site: Site, target: str) -> Any:
    """Of each class along the last axis, for the target alone."""
    if site["name"] != target:
        return site["value"]
    family = families.layers(site["fn"])[-1]
    classes = jnp.ravel(family.enumerate_support(expand=False))
    chances = jnp.exp(family.log_prob(classes[:, None]))
    return jnp.broadcast_to(chances, (len(classes), len(site["value"]))).T
