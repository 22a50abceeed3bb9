"""The checks that a minimum and a posterior share."""

import numpy as np

from tsghmc_cli.inference.measures import gradient_tests
from tsghmc_cli.messages import number
from tsghmc_cli.models.model import Model


def gradient_failures(
    model: Model, points: np.ndarray, uses_batches: bool, rng: np.random.Generator, is_suspect: bool = False
) -> list[str]:
    """Whether the gradient at these points belongs to the loss. A trusted one is tested only if `is_suspect`."""
    target = model.target
    points = points[np.isfinite(target.values(points))]
    if not model.origin or not len(points):
        return []
    found = []
    if is_suspect or not model.gradient_is_trusted:
        verdict = gradient_tests.against_differences(target, points, rng)
        found += [(mismatch, "the gradient", "the slope of the loss") for mismatch in verdict.mismatches]
    if uses_batches:
        verdict = gradient_tests.against_exact(target, points, lambda at: target.gradients(at, rng))
        found += [(mismatch, "the mean of the batches' gradients", "the exact one") for mismatch in verdict.mismatches]
    advice = f"The loss and its gradient must be means over the batch.{model.terms.see_check}"
    if model.has_automatic_gradient:
        advice = "Look for stop_gradient, a custom derivative, or an index out of range."
    return [
        f"This answer failed its checks: for {model.names[mismatch.coordinate]}, {given} is {number(mismatch.given)} "
        f"and {expected} is {number(mismatch.expected)}. {advice}"
        for mismatch, given, expected in found[:1]
    ]


def start_warnings(starts: np.ndarray) -> list[str]:
    if len(starts) > 1 and (abs(starts - starts[0]) <= 1e-12 * abs(starts[0])).all():
        return ["init(rng) gives the same start every time, so no other minimum was sought. Draw the start from rng."]
    return []
