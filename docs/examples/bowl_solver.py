"""The bottom of the bowl by tSGHMC, held against the closed form."""

import numpy as np

from tsghmc_cli.engine.frame import Frame
from tsghmc_cli.inference.tuner import Tuner
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.results.answer import Answer


def solve(problem: Problem, tuner: Tuner) -> Answer:
    target = problem.target
    unscaled = Frame(centre=np.zeros(target.dim), axes=np.ones(target.dim))
    descent = tuner.descend(target, unscaled, step_size=0.1, steps=2000)
    theta = descent.averages.mean(axis=0)  # over the chains
    gap = target.value(theta) - problem.minimum().value

    answer = Answer()
    answer.solution = {"theta": theta, "gap": gap}
    answer.tables["answer"] = {"parameter": problem.names, "value": theta}
    if gap > 1e-6:
        answer.failures.append(f"tSGHMC stopped {gap:.2g} above the minimum. Raise iterations.")
    return answer
