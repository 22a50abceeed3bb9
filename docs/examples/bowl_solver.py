"""The bottom of the bowl by tSGHMC, held against the closed form."""

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.results.answer import Answer


def solve(problem: Problem, runner: ChainRunner) -> Answer:
    target = problem.target
    unscaled = Preconditioner(centre=np.zeros(target.dim), axes=np.ones(target.dim))
    descent = runner.descend(target, unscaled, step_size=0.1, steps=2000)
    theta = descent.averages.mean(axis=0)  # over the chains
    gap = target.value(theta) - problem.minimum().value

    answer = Answer()
    answer.solution = {"theta": theta, "gap": gap}
    answer.tables["answer"] = {"parameter": problem.names, "value": theta}
    if gap > 1e-6:
        answer.failures.append(f"tSGHMC stopped {gap:.2g} above the minimum. Raise iterations.")
    return answer
