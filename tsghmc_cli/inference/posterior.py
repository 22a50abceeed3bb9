"""Samples any density ∝ exp(−βu) with nothing to tune, and spends more until the evidence holds."""

import dataclasses
import math

import numpy as np

from tsghmc_cli.engine.frame import Frame
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference import checks
from tsghmc_cli.inference.checks import Difference, Fault, Fix
from tsghmc_cli.inference.draws import Draws
from tsghmc_cli.inference.measures.posterior import estimates_for_people
from tsghmc_cli.inference.modes import Mode, ModeFinder, first_frame
from tsghmc_cli.inference.tuner import Tuner, held_to_jax
from tsghmc_cli.inference.warm_up import HEATING, WarmedUp, warm_up
from tsghmc_cli.messages import BadInput, listed, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.results.answer import Answer

_LONGEST_STEP = 0.8
_FIRST_TIME = 400.0
_MOST_CELLS = 160_000  # chains × parameters
_ADVICE = {
    Fix.SHORTER_STEP: "The curvature varies much, as in a funnel. Write a hierarchical model in its non-centred form, "
    "tighten vague priors, or raise iterations.",
    Fix.LONGER_RUN: "Raise iterations. If that does not help, look for a funnel or for parameters that the data "
    "cannot tell apart.",
    Fix.WEAKER_TAMING: "The tails are very heavy, or the posterior is improper. Give each parameter a proper prior.",
    Fix.NONE: "Use several chains, and a density that is finite everywhere: write a positive parameter as an "
    "exponential.",
}


@held_to_jax
def solve(model: Model, tuner: Tuner, beta: float = 1.0) -> Answer:
    target = model.target
    _refuse_unsuitable(target, tuner.chains)
    search = ModeFinder(target, beta, tuner).search()
    if not len(search.starts):
        raise BadInput(
            f"{model.origin}: the density or its gradient is not finite at any start. "
            "Look for NaN in the data, and for a logarithm, a root or a division that a parameter can break."
        )
    frame = first_frame(search, beta)
    answer = sample(model, frame, tuner, search.modes)
    answer.shapes = model.shapes
    likely_points = frame.to_original(tuner.rng.standard_normal((3, target.dim)))
    uses_batches = answer.solution["gradient"] != "exact"
    answer.failures[:0] = checks.gradient_failures(model, likely_points, uses_batches, tuner.rng)
    answer.warnings += checks.start_warnings(search.starts)
    answer.findings.append(_describe_posterior(answer))
    if answer.failures:
        del answer.method[:-1]  # the evidence, which no longer holds
    else:
        answer.method.append(f"A search from {len(search.starts)} starts found no mode that the chains missed.")
    return answer


def sample(model: Model, frame: Frame, tuner: Tuner, modes: list[Mode]) -> Answer:
    """`frame` whitens the density roughly. `modes` are those known, and the draws must visit any of like mass."""
    warmed = warm_up(model.target, frame, tuner)
    coarse, fine, fault = _refine(warmed, model, tuner)
    difference = Difference.between(coarse, fine) if coarse else Difference()
    answer = _answer(fine, difference, tuner)
    if missed := checks.missed_mode(modes, fine):
        answer.failures.append(_describe_missed(missed, modes[0], model))
    if fault:
        answer.failures.append(f"This posterior failed its checks: {fault.reason}. {_ADVICE[fault.fix]}")
    if not answer.failures:
        answer.method.append(_describe_evidence(answer.solution["agreement"], tuner))
    answer.method.append(_describe_choices(warmed, fine, tuner))
    return answer


def _refuse_unsuitable(target: Target, chains: int) -> None:
    if target.fixed_draw.gradient_rows or target.fixed_draw.objective_rows:
        raise BadInput(
            "solve cannot check a law whose loss is known only through draw(). "
            "Give the rows in problem.data, or define objective and exact_gradient."
        )
    if chains * target.dim > _MOST_CELLS:
        raise BadInput(
            f"The limit is {_MOST_CELLS // chains:,} parameters with {chains} chains, and this has "
            f"{target.dim:,}. Lower chains."
        )


def _refine(warmed: WarmedUp, model: Model, tuner: Tuner) -> tuple[Draws | None, Draws, Fault | None]:
    """The last draws at two step sizes, and what is still wrong with them once the steps are spent."""
    step_size = min(_LONGEST_STEP, 8 / 3 * warmed.sampler.step_size)
    time = min(_FIRST_TIME, step_size * tuner.steps_left / 4)
    starts = warmed.z
    coarse = None
    # These draws only ever serve for comparison, so they take the batch of those at half the step.
    fine = Draws.take(warmed.sampler.with_step(step_size, 2 * HEATING), model, starts, time)
    while fault := checks.first_fault(coarse, fine, tuner.ess):
        if fine.is_stable:
            time = fine.time
            starts = fine.end.theta
        next_step_size = fine.step_size / 2 if fault.fix is Fix.SHORTER_STEP else fine.step_size
        if fault.fix is Fix.NONE or tuner.steps_left < 1.05 * time / next_step_size:
            break
        if fault.fix is Fix.SHORTER_STEP:
            coarse = fine if fine.is_stable else None
            fine = Draws.take(fine.sampler.with_step(fine.step_size / 2), model, starts, time)
        elif fault.fix is Fix.WEAKER_TAMING:
            coarse = None
            fine = Draws.take(dataclasses.replace(fine.sampler, reach=4 * fine.sampler.reach), model, starts, time)
        elif coarse and coarse.time < fine.time * 0.75 and not Difference.between(coarse, fine).is_small:
            coarse = coarse.doubled()
            coarse = coarse if coarse.is_stable else None
        else:
            fine = fine.doubled()
    return coarse, fine, fault


def _answer(draws: Draws, difference: Difference, tuner: Tuner) -> Answer:
    table = draws.table
    names = draws.model.reported_names
    low, high = np.quantile(draws.values, [0.025, 0.975], axis=(0, 1))
    shown = {"mean": table["mean"], "sd": table["sd"], "low": low, "high": high}
    mixing = {"r_hat": table["r_hat"], "ess": table["ess_bulk"]}
    reading = draws.reading
    agreement = {
        "r_hat": np.fmax.reduce(table["r_hat"]),
        "ess": np.fmin.reduce(table["ess_bulk"]),
        "means": difference.means,
        "deviations": difference.deviations,
        "temperature": reading.temperatures.values[reading.furthest] if reading else math.nan,
    }
    answer = Answer(parameters=names, points=draws.theta[:, -1])
    answer.solution = {
        "gradient": draws.sampler.estimator,
        "step_size": draws.step_size,
        "gradients": tuner.gradients,
        "posterior": {
            name: {key: column[i] for key, column in (shown | mixing).items()} for i, name in enumerate(names)
        },
        "agreement": agreement,
    }
    answer.tables = {"posterior": table, "answer": {"parameter": names, **shown}}
    answer.arrays = {"trajectory": {"theta": draws.values}}
    return answer


def _describe_posterior(answer: Answer) -> str:
    described = (
        "{parameter} is {mean} ({low} to {high})".format(**row)
        for row in estimates_for_people(answer.tables["answer"], answer.tables["posterior"])
    )
    return f"By the posterior's means and 95% intervals, {listed(described, 4)}."


def _describe_evidence(agreement: dict[str, float], tuner: Tuner) -> str:
    return (
        f"No proof exists for a posterior, so the evidence is agreement. R-hat is at most {agreement['r_hat']:.3f} "
        f"over {tuner.chains} chains, and the draws are worth {agreement['ess']:,.0f} independent ones. Two step sizes "
        f"differ by {number(agreement['means'], 2)} sd in a mean and {agreement['deviations']:.1%} in an sd. "
        f"The temperature furthest from 1 is {agreement['temperature']:.2f}."
    )


def _describe_choices(warmed: WarmedUp, draws: Draws, tuner: Tuner) -> str:
    sampler = draws.sampler
    frame = "dense" if sampler.frame.axes.ndim == 2 else "diagonal"
    gradients = "exact gradients"
    if sampler.estimator != "exact":
        gradients = f"control variates on {sampler.target.batch.rows:,} weighted rows a step"
    return (
        f"It chose a {frame} preconditioner{'' if warmed.has_settled else ' that never settled'}, {gradients}, "
        f"and tamed BAOAB at λ = {number(sampler.step_size, 2)}. The taming sets in {sampler.reach:.0f} sd from the "
        f"centre. All the work was worth {tuner.gradients:,.0f} exact gradients."
    )


def _describe_missed(missed: Mode, main: Mode, model: Model) -> str:
    place = model.in_users_units(missed.frame.centre[None])[0]
    where = listed(
        (f"{name} = {number(float(value), 3)}" for name, value in zip(model.reported_names, place, strict=True)), 6
    )
    return (
        f"This posterior failed its checks: the chains miss a mode at {where}, which has about "
        f"{number(math.exp(missed.log_mass - main.log_mass), 2)} times the mass of the main one. If the modes differ "
        "only in their labels, order the parameters. Otherwise sample each under a prior that rules out the other."
    )
