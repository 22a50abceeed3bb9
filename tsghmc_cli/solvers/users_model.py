"""Faults of a user's model that no agreement between chains or starts would show, since all of them share it."""

import numpy as np

from tsghmc_cli.measures import gradient_tests
from tsghmc_cli.messages import number
from tsghmc_cli.problems import Problem


def gradient_doubts(problem: Problem, points: np.ndarray, uses_batches: bool, rng: np.random.Generator) -> list[str]:
    """Whether the gradient at these points belongs to the loss. NumPyro's exact one is right by construction."""
    target = problem.target
    points = points[np.isfinite(target.values(points))]
    if not problem.sources.model_file or not len(points):
        return []
    found = []
    if not problem.shapes:
        verdict = gradient_tests.against_differences(target, points, rng)
        found += [(mismatch, "the gradient", "the slope of the loss") for mismatch in verdict.mismatches]
    if uses_batches:
        verdict = gradient_tests.against_exact(target, points, lambda at: target.gradients(at, rng))
        found += [(mismatch, "the mean of the batches' gradients", "the exact one") for mismatch in verdict.mismatches]
    return [
        f"Cannot vouch for this answer: for {problem.names[mismatch.coordinate]}, {given} is {number(mismatch.given)} "
        f"and {expected} is {number(mismatch.expected)}. The loss and its gradient must be means over the batch. "
        "`tsghmc check` says more."
        for mismatch, given, expected in found[:1]
    ]


def start_warnings(starts: np.ndarray) -> list[str]:
    if len(starts) > 1 and (abs(starts - starts[0]) <= 1e-12 * abs(starts[0])).all():
        return ["init(rng) gives the same start every time, so no other minimum was sought. Draw the start from rng."]
    return []
