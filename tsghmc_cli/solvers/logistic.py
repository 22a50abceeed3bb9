"""The Bayesian posterior of a logistic regression. It is log-concave, so Newton's method finds its only mode."""

import numpy as np

from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.logistic import Logistic
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.solvers import posterior
from tsghmc_cli.solvers.posterior.draws import Scale
from tsghmc_cli.targets.frame import Frame
from tsghmc_cli.tuning.tuner import Tuner


def solve(problem: Logistic, tuner: Tuner) -> Answer:
    mode = problem.mode()
    rows = len(problem.signed_rows)
    frame = Frame.whitening(mode, rows * problem.hessian(mode), unit=1 / rows)
    in_the_files_units = Scale(problem.names, lambda theta: theta @ problem.to_original.T)
    answer = posterior.sample(problem.target, frame, in_the_files_units, tuner, modes=[])

    answer.solution |= {"objective": problem.target.value(mode), "gap": None, "rows": rows}
    answer.arrays["figure_data"] = {"spreads": 1 / np.diag(problem.to_original)}
    shown = answer.tables["answer"]
    clear_of_zero = np.array(problem.names)[(shown["low"] > 0) | (shown["high"] < 0)]
    answer.findings.insert(0, f"The 95% interval leaves out 0 for: {listed(clear_of_zero) or 'no coefficient'}.")
    answer.notes.append(
        "A coefficient is the change in log odds for one unit of its column. The prior is "
        f"N(0, {number(float((rows * problem.eta) ** -0.5))}²) on each coefficient of the standardised features."
    )
    if (problem.signed_rows @ mode > 0).all():
        answer.warnings.append(
            "The features separate the labels completely, so the prior decides the coefficients' size."
        )
    return answer
