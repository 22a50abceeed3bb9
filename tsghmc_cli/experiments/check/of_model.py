"""Checks of the problem itself: its gradients, their growth, and its convexity."""

import math

import numpy as np

from tsghmc_cli.experiments.check.pilot import Check, Pilot, Verdict
from tsghmc_cli.inference.measures import geometry, gradient_tests
from tsghmc_cli.inference.measures.gradient_tests import Mismatch
from tsghmc_cli.messages import ModelError, listed, number


def exact_gradient(pilot: Pilot) -> Check:
    name = "gradient"
    target = pilot.job.target
    if target.objective is None:
        detail = "The gradient is untested: define loss or objective to compare it with."
        return Check(name, Verdict.WARNING, None, detail)
    found = gradient_tests.against_differences(target, pilot.points, pilot.rng)
    if found.mismatches:
        return _wrong(name, pilot, found.mismatches, "it gives {given}, and finite differences give {expected}.")
    detail = f"The gradient agrees with finite differences in all {found.extent:,} coordinates."
    return Check(name, Verdict.PASS, 0, detail)


def stochastic_gradient(pilot: Pilot) -> Check:
    name = "stochastic gradient"
    target = pilot.job.target
    found = gradient_tests.against_exact(target, pilot.points, lambda points: target.gradients(points, pilot.rng))
    if found.mismatches:
        complaint = "its mean is {given}, and the exact gradient is {expected}. It must be the mean over the batch."
        return _wrong(name, pilot, found.mismatches, complaint)
    return Check(name, Verdict.PASS, 0, f"The mean of {found.extent:,} stochastic gradients agrees with the exact one.")


def estimator(pilot: Pilot) -> list[Check]:
    """Of an estimator that does more than pass the problem's gradient on. Its value is its share of the plain noise."""
    job = pilot.job
    if not job.sampler.estimator.kernels:
        return []
    name = "gradient estimator"
    found = gradient_tests.against_exact(job.target, pilot.points, pilot.estimates)
    if found.mismatches:
        return [_wrong(name, pilot, found.mismatches, "its mean is {given}, and the exact gradient is {expected}.")]
    at_one_point = np.tile(pilot.points[-1], (200, 1))
    plain_noise = np.linalg.norm(job.target.gradients(at_one_point, pilot.rng).std(axis=0))
    share = float(np.linalg.norm(pilot.estimates(at_one_point).std(axis=0)) / plain_noise) if plain_noise else None
    detail = (
        f"The mean of {found.extent:,} estimates by gradient={job.settings.gradient} agrees with the exact gradient."
    )
    if share is not None:
        detail += f" Where the pilot run ended, their noise is {number(share, 2)} times a plain batch's."
    return [Check(name, Verdict.PASS, share, detail)]


def _wrong(name: str, pilot: Pilot, mismatches: list[Mismatch], complaint: str) -> Check:
    """`complaint` has a {given} and an {expected} to fill in."""
    names = pilot.job.problem.names
    worst, *others = mismatches
    detail = f"Wrong {name} in coordinate {worst.coordinate} ({names[worst.coordinate]}, counting from 0): "
    detail += complaint.format(given=number(worst.given, 6), expected=number(worst.expected, 6))
    if others:
        detail += f" Also in {listed(f'{each.coordinate} ({names[each.coordinate]})' for each in others)}."
    return Check(name, Verdict.FAIL, len(mismatches), detail)


def growth(pilot: Pilot) -> Check:
    """Its value is the exponent, where there is one."""
    name = "growth exponent"
    target = pilot.job.target
    try:
        exponent = geometry.growth_exponent(target.gradients, target.dim, pilot.size, pilot.rng)
    except ModelError as error:
        return Check(name, Verdict.WARNING, None, f"The gradient fails far from the start: {error}")
    if exponent > 100:
        detail = "Far out, the gradient outgrows every power of |θ|, or is not finite. No r tames that."
        return Check(name, Verdict.WARNING, None, detail)
    present = pilot.job.settings.hparams.r
    r = max(1, math.ceil(exponent - 0.05)) / 2
    detail = f"The gradient grows like |θ|^{exponent:.2f}. Suggested: r={r:g} (now {present:g})."
    if present < (exponent - 1.05) / 2:
        detail += " The present r leaves it growing faster than linearly."
        return Check(name, Verdict.WARNING, exponent, detail, {"r": r})
    return Check(name, Verdict.INFO, exponent, detail, {"r": r})


def convexity(pilot: Pilot, growth_exponent: float | None) -> Check:
    """It suggests an m above 0 only for an objective that looks strongly convex."""
    target = pilot.job.target
    count = 12 if target.dim <= 20 else 2  # each point costs up to 40 exact gradients
    around = pilot.size * np.geomspace(0.5, 4, count)[:, None] * pilot.rng.standard_normal((count, target.dim))
    points = np.vstack([pilot.points, 1e-3 * pilot.points[1:2], around])
    least, greatest = geometry.curvature_range(target.gradients, points, pilot.rng)
    # Strong convexity makes a gradient grow at least linearly.
    grows_slowly = growth_exponent is not None and growth_exponent < 0.95
    m = 0.0
    if abs(least) <= 1e-9 * abs(greatest) or (least > 0 and grows_slowly):
        shape = "looks convex, but not strongly"
    elif least > 0:
        shape = "looks strongly convex"
        m = float(f"{least:.2g}")
    else:
        shape = "is not convex"
    detail = (
        f"The objective {shape}: the least curvature found is {number(least, 3)}. "
        f"Suggested: m={m:g} (now {pilot.job.settings.hparams.m:g})."
    )
    return Check("least curvature", Verdict.INFO, least, detail, {"m": m})
