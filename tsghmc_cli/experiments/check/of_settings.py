"""Checks of the hyperparameters: the step size, the taming, and the range of the paper's theorem."""

import dataclasses
import functools
import math

import numpy as np

from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.experiments.check.pilot import Check, Pilot, Verdict
from tsghmc_cli.inference.measures import diagnosis, geometry
from tsghmc_cli.inference.measures.taming import TAMING_LIMIT, exact_drifts, taming_strength
from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.radial import radial_target


def stability(pilot: Pilot) -> Check:
    step_size = pilot.job.settings.hparams.step_size
    limit = _step_size_limit(pilot)
    bound = f" By the drift's curvature, the limit is about λ = {number(limit, 2)}." if limit else ""
    verdict = Verdict.WARNING
    if pilot.ran_off or _ended_far_off(pilot):
        detail = f"is unstable: chains diverged or ran off within {pilot.steps:,} steps.{bound} Lower λ."
    elif limit and step_size > limit:
        detail = f"may be unstable, although a pilot run of {pilot.steps:,} steps stayed near.{bound}"
    else:
        detail = f"held in a pilot run of {pilot.steps:,} steps.{bound}"
        verdict = Verdict.PASS
    return Check("step size limit", verdict, limit, f"λ = {step_size:g} {detail}")


def _step_size_limit(pilot: Pilot) -> float | None:
    """From the drift's greatest curvature at the minimiser and where the chains went."""
    job = pilot.job
    integrator = job.sampler.integrator
    if not integrator.diffusion or integrator.needs_objective:  # such steps do not scale with the curvature
        return None
    points = list(pilot.starts[:4] if pilot.ran_off else pilot.late[::16])
    optimum = job.problem.minimum()
    if optimum and optimum.theta is not None:
        points.insert(0, optimum.theta)
    drift = functools.partial(exact_drifts, job.target, job.sampler)
    _, greatest = geometry.curvature_range(drift, np.array(points), pilot.rng)
    return stable_step_limit(job.sampler, greatest) if greatest > 0 else None


def _ended_far_off(pilot: Pilot) -> bool:
    target = pilot.job.target
    if target.objective is None:
        return False
    values = target.values(pilot.theta.reshape(-1, target.dim)).reshape(pilot.theta.shape[:2])
    thermal = diagnosis.thermal_excess(target.dim, pilot.job.settings.hparams.beta)
    return diagnosis.far_off(values - values.min(), thermal) is not None


def taming(pilot: Pilot) -> Check:
    job = pilot.job
    points = pilot.late if len(pilot.late) else pilot.starts
    # At a minimum the gradient vanishes, so the chains' states are shaken a little.
    points = points + 0.05 * np.maximum(abs(points), 0.1) * pilot.rng.standard_normal(points.shape)
    strength = taming_strength(job.target, job.sampler, points)
    detail = f"Where the chains live, taming changes the gradient by {strength:.1%}."
    is_strong = strength > TAMING_LIMIT
    if is_strong:
        effect = (
            "biases the sampled distribution"
            if job.samples
            else "slows the run, and with m > 0 it moves the resting point"
        )
        detail += f" That {effect}. For tSGHMC's taming, a higher hparams.taming_level weakens it."
    return Check("taming strength", Verdict.WARNING if is_strong and job.samples else Verdict.INFO, strength, detail)


def theorem(pilot: Pilot, is_strongly_convex: bool) -> Check:
    hparams = pilot.job.settings.hparams
    target = pilot.job.target
    at_zero = np.nan_to_num(target.gradients(np.zeros((1, target.dim))))
    least_gamma, most_step = geometry.theorem_range(hparams, float(np.linalg.norm(at_zero)))
    step_condition = f"λ ≤ {number(most_step, 2)}" if hparams.m else "m > 0"
    conditions = {
        "a strongly convex objective": is_strongly_convex,
        "a whole 2r of 1 or more": hparams.r >= 0.5 and 2 * hparams.r == math.floor(2 * hparams.r),
        "L = γ": hparams.level == hparams.gamma,
        f"γ ≥ {number(float(least_gamma), 3)} at the least": hparams.gamma >= least_gamma,
        step_condition: hparams.step_size <= most_step,
    }
    unmet = [condition for condition, met in conditions.items() if not met]
    detail = "The settings meet each condition of tSGHMC's theorem that can be computed."
    if unmet:
        detail = (
            f"The settings are outside the range of tSGHMC's theorem, which needs {listed(unmet)}. "
            "That is no fault: so are the paper's own experiments."
        )
    return Check("theorem's largest λ", Verdict.INFO, most_step, detail)


def stable_step_limit(sampler: Sampler, curvature: float) -> float:
    """The step size from which this integrator makes u = curvature·θ²/2 grow, found by bisection."""
    low = 1e-15
    high = 1e3
    for _ in range(14):
        middle = math.sqrt(low * high)
        if _grows(sampler, curvature, middle):
            high = middle
        else:
            low = middle
    return high


def _grows(sampler: Sampler, curvature: float, step_size: float) -> bool:
    """Whether a chain from θ = 1, with neither noise nor taming, ends well beyond that."""
    hparams = dataclasses.replace(sampler.hparams, step_size=step_size, beta=math.inf, schedule="constant")
    plain = dataclasses.replace(Sampler.named("euler", "none", "exact", hparams), integrator=sampler.integrator)
    setup = Setup(radial_target(dim=1, a=curvature, b=0.0), plain, seed=0)
    late = simulate(setup, State(np.ones((1, 1))), 20_000, 50, Control(1)).theta[0, -10:]
    return not abs(late).max() < 1.5
