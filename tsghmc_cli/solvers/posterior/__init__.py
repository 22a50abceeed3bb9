"""Samples any density ∝ exp(−βu) with nothing to tune, and spends more until the evidence holds."""

import dataclasses
import math

import numpy as np

from tsghmc_cli.measures.posterior import how_to_set_beta, note_on_beta
from tsghmc_cli.messages import BadInput, listed, number
from tsghmc_cli.problems import Problem
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.settings.schema import BETA_FOR_MINIMISING
from tsghmc_cli.solvers import users_model
from tsghmc_cli.solvers.posterior import evidence
from tsghmc_cli.solvers.posterior.draws import Draws, Scale
from tsghmc_cli.solvers.posterior.evidence import Difference, Fault, Mend
from tsghmc_cli.targets.frame import Frame
from tsghmc_cli.targets.target import Target
from tsghmc_cli.tuning.modes import Mode, ModeFinder, first_frame
from tsghmc_cli.tuning.tuner import Tuner
from tsghmc_cli.tuning.warm_up import HEATING, WarmedUp, warm_up

_LONGEST_STEP = 0.8
_FIRST_TIME = 400.0
_MOST_CELLS = 160_000  # chains × parameters
_ADVICE = {
    Mend.SHORTER_STEP: "The curvature varies much, as in a funnel. Write a hierarchical model in its non-centred form, "
    "tighten vague priors, or raise iterations.",
    Mend.LONGER_RUN: "Raise iterations. If that does not help, look for a funnel or for parameters that the data "
    "cannot tell apart.",
    Mend.WEAKER_TAMING: "The tails are very heavy, or the posterior is improper. Give each parameter a proper prior.",
    Mend.NONE: "Use several chains, and a density that is finite everywhere: write a positive parameter as an "
    "exponential.",
}


def solve(problem: Problem, tuner: Tuner) -> Answer:
    beta = tuner.settings.hparams.beta
    _refuse_unsuitable(problem, beta, tuner.chains)
    search = ModeFinder(problem.target, beta, tuner).search()
    if not len(search.starts):
        raise BadInput(
            f"{problem.sources.model_file}: the density or its gradient is not finite at any start. "
            "Look for NaN in the data, and for a logarithm, a root or a division that a parameter can break."
        )
    scale = Scale(problem.reported_names, problem.in_users_units)
    frame = first_frame(search, beta)
    answer = sample(problem.target, frame, scale, tuner, search.modes)
    answer.shapes = problem.shapes
    likely_points = frame.to_original(tuner.rng.standard_normal((3, problem.target.dim)))
    uses_batches = answer.solution["gradient"] != "exact"
    answer.doubts[:0] = users_model.gradient_doubts(problem, likely_points, uses_batches, tuner.rng)
    answer.warnings += users_model.start_warnings(search.starts)
    answer.findings.append(_describe_posterior(answer.solution["posterior"]))
    if answer.doubts:
        del answer.method[:-1]  # the evidence, which no longer holds
    else:
        answer.method.append(f"A search from {len(search.starts)} starts found no mode that the chains missed.")
    if note := note_on_beta(problem, beta):
        answer.notes.append(note)
    return answer


def sample(target: Target, frame: Frame, scale: Scale, tuner: Tuner, modes: list[Mode]) -> Answer:
    """`frame` whitens the density roughly. `modes` are those known, and the draws must visit any of like mass."""
    warmed = warm_up(target, frame, tuner)
    coarse, fine, fault = _refine(warmed, scale, tuner)
    difference = Difference.between(coarse, fine) if coarse else Difference()
    answer = _answer(fine, difference, tuner)
    if missed := evidence.missed_mode(modes, fine):
        answer.doubts.append(_describe_missed(missed, modes[0], scale))
    if fault:
        answer.doubts.append(f"Cannot vouch for this posterior: {fault.reason}. {_ADVICE[fault.mend]}")
    if not answer.doubts:
        answer.method.append(_describe_evidence(answer.solution["agreement"], tuner))
    answer.method.append(_describe_choices(warmed, fine, tuner))
    return answer


def _refuse_unsuitable(problem: Problem, beta: float, chains: int) -> None:
    target = problem.target
    if beta == BETA_FOR_MINIMISING or math.isinf(beta):
        raise BadInput(f"To sample, set {how_to_set_beta(problem)}.")
    if target.fixed_draw.gradient_rows or target.fixed_draw.objective_rows:
        raise BadInput(
            "solve cannot check a law whose loss is known only through draw(). "
            "Give the rows in problem.data, or define objective and exact_gradient."
        )
    if chains * target.dim > _MOST_CELLS:
        raise BadInput(
            f"solve samples at most {_MOST_CELLS // chains:,} parameters with {chains} chains, and this has "
            f"{target.dim:,}. Lower chains, or use `tsghmc run`."
        )


def _refine(warmed: WarmedUp, scale: Scale, tuner: Tuner) -> tuple[Draws | None, Draws, Fault | None]:
    """The last draws at two step sizes, and what is still wrong with them once the steps are spent."""
    step_size = min(_LONGEST_STEP, 8 / 3 * warmed.sampler.step_size)
    time = min(_FIRST_TIME, step_size * tuner.steps_left / 4)
    starts = warmed.z
    coarse = None
    # These draws only ever serve for comparison, so they take the batch of those at half the step.
    fine = Draws.take(warmed.sampler.with_step(step_size, 2 * HEATING), scale, starts, time)
    while fault := evidence.first_fault(coarse, fine):
        if fine.is_stable:
            time = fine.time
            starts = fine.end.theta
        next_step_size = fine.step_size / 2 if fault.mend is Mend.SHORTER_STEP else fine.step_size
        if fault.mend is Mend.NONE or tuner.steps_left < 1.05 * time / next_step_size:
            break
        if fault.mend is Mend.SHORTER_STEP:
            coarse = fine if fine.is_stable else None
            fine = Draws.take(fine.sampler.with_step(fine.step_size / 2), scale, starts, time)
        elif fault.mend is Mend.WEAKER_TAMING:
            coarse = None
            fine = Draws.take(dataclasses.replace(fine.sampler, reach=4 * fine.sampler.reach), scale, starts, time)
        elif coarse and coarse.time < fine.time * 0.75 and not Difference.between(coarse, fine).is_small:
            coarse = coarse.doubled()
            coarse = coarse if coarse.is_stable else None
        else:
            fine = fine.doubled()
    return coarse, fine, fault


def _answer(draws: Draws, difference: Difference, tuner: Tuner) -> Answer:
    table = draws.table
    names = draws.scale.names
    low, high = np.quantile(draws.values, [0.025, 0.975], axis=(0, 1))
    shown = {"mean": table["mean"], "sd": table["sd"], "low": low, "high": high}
    reading = draws.reading
    agreement = {
        "r_hat": np.fmax.reduce(table["r_hat"]),
        "ess": np.fmin.reduce(table["ess_bulk"]),
        "means": difference.means,
        "deviations": difference.deviations,
        "temperature": reading.temperatures.values[reading.furthest] if reading else math.nan,
    }
    answer = Answer(parameters=names)
    answer.solution = {
        "gradient": draws.sampler.estimator,
        "step_size": draws.step_size,
        "gradients": tuner.gradients,
        "posterior": {name: {key: column[i] for key, column in shown.items()} for i, name in enumerate(names)},
        "agreement": agreement,
    }
    answer.tables = {"posterior": table, "answer": {"parameter": names, **shown}}
    answer.arrays = {"trajectory": {"theta": draws.values}}
    return answer


def _describe_posterior(by_name: dict[str, dict[str, float]]) -> str:
    described = (
        f"{name} is {number(float(each['mean']))} ({number(float(each['low']))} to {number(float(each['high']))})"
        for name, each in by_name.items()
    )
    return f"By the posterior's means and 95% intervals, {listed(described, 4)}."


def _describe_evidence(agreement: dict[str, float], tuner: Tuner) -> str:
    return (
        f"No proof exists for a posterior, so the evidence is agreement. R-hat is at most {agreement['r_hat']:.3f} "
        f"over {tuner.chains} chains, and the draws are worth {agreement['ess']:,.0f} independent ones. Two step sizes "
        f"differ by {number(agreement['means'], 2)} deviations in a mean and {agreement['deviations']:.1%} in a "
        f"deviation. The temperature furthest from 1 is {agreement['temperature']:.2f}."
    )


def _describe_choices(warmed: WarmedUp, draws: Draws, tuner: Tuner) -> str:
    sampler = draws.sampler
    frame = "dense" if sampler.frame.axes.ndim == 2 else "diagonal"
    gradients = "exact gradients"
    if sampler.estimator != "exact":
        gradients = f"control variates on {sampler.target.batch.rows:,} weighted rows a step"
    return (
        f"It chose a {frame} frame{'' if warmed.has_settled else ' that never settled'}, {gradients}, and tamed BAOAB "
        f"at λ = {number(sampler.step_size, 2)}. The taming sets in {sampler.reach:.0f} deviations from the centre. "
        f"All the work was worth {tuner.gradients:,.0f} exact gradients."
    )


def _describe_missed(missed: Mode, main: Mode, scale: Scale) -> str:
    place = scale.of(missed.frame.centre[None])[0]
    where = listed((f"{name} = {number(float(value), 3)}" for name, value in zip(scale.names, place, strict=True)), 6)
    return (
        f"Cannot vouch for this posterior: the chains miss a mode at {where}, which has about "
        f"{number(math.exp(missed.log_mass - main.log_mass), 2)} times the mass of the main one. If the modes differ "
        "only in their labels, order the parameters. Otherwise sample each under a prior that rules out the other."
    )
