"""Samples any density ∝ exp(−βu) with nothing to tune, and spends more until the evidence holds."""

import copy
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference import causes, checks, mode_table
from tsghmc_cli.inference.beyond import Missed, missed_by
from tsghmc_cli.inference.draws import SamplingPhase
from tsghmc_cli.inference.evidence import KeptDraws
from tsghmc_cli.inference.faults import (
    MOST_DIVERGENT,
    Difference,
    Fault,
    Fix,
    error_at_ess,
    errors_of_sds,
    first_fault,
    missed_mode,
)
from tsghmc_cli.inference.gaussians import GaussianMixture
from tsghmc_cli.inference.jumps import Jump
from tsghmc_cli.inference.measures.posterior import estimates_for_people, interval
from tsghmc_cli.inference.modes import ModeFinder, ModeSearch
from tsghmc_cli.inference.runner import ChainRunner, held_to_jax
from tsghmc_cli.inference.transitions.hopping import Hopping
from tsghmc_cli.inference.warm_up import WarmedUp, warm_up_from
from tsghmc_cli.messages import BadInput, listed, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.results.answer import Answer

_MOST_CELLS = 10**8  # ess × parameters
_MOST_GROWTH = 4.0  # of a run, before it is looked at again
_MOST_HALVINGS = 4
_UNSURE_SD = 0.05  # its relative standard error, at the usual ESS
_SHOWN_STATISTICS = ("acceptance_rate", "diverging", "energy", "lp", "step_size", "n_steps")  # as ArviZ names them


def solve(model: Model, runner: ChainRunner, beta: float = 1.0) -> Answer:
    _refuse_unsuitable(model.target, runner.ess)
    with model.recentring() as centring:
        answer = _solve(model, runner, beta)
        answer.kept_draws = dataclasses.replace(answer.kept_draws, centring=copy.copy(centring))
    return answer


@held_to_jax
def _solve(model: Model, runner: ChainRunner, beta: float) -> Answer:
    search = ModeFinder(model, beta, runner).search()
    if not len(search.starts):
        raise BadInput(
            f"{model.origin}: the density or its gradient is not finite at any start. {model.why_not_finite()}"
        )
    answer = sample(model, search, runner)
    answer.shapes = model.shapes
    assert answer.points is not None
    uses_batches = answer.solution["gradient"] != "exact"
    wrong_gradient = checks.gradient_failures(model, answer.points[:3], uses_batches, runner.rng, bool(answer.failures))
    answer.failures = wrong_gradient or answer.failures
    answer.warnings += checks.start_warnings(search.starts)
    if answer.failures:
        del answer.method[:-1]  # the evidence, which no longer holds
    else:
        answer.findings.append(_describe_posterior(answer))
        answer.method.append(f"A search of {search.points_tried:,} points found no mode that the chains missed.")
    return answer


@dataclass(frozen=True)
class _Sampled:
    warmed: WarmedUp
    draws: SamplingPhase
    coarse: SamplingPhase | None  # BAOAB's at twice the step size
    fault: Fault | None  # what is still wrong, once more work is spent or would be in vain


def sample(model: Model, search: ModeSearch, runner: ChainRunner, is_log_concave: bool = False) -> Answer:
    outcome = _by_jumps(model, search, runner) if search.allows_jumps else None
    if outcome is None or outcome.fault:  # peaks in a funnel may be easier to cross than to fit
        without_jumps = _in_one_piece(model, search, runner)
        outcome = without_jumps if outcome is None or not without_jumps.fault else outcome
    draws, fault = outcome.draws, outcome.fault
    answer = _answer(draws, outcome.coarse, runner)
    missed = None if fault or is_log_concave else missed_by(draws)
    if missed and missed.is_grave:
        answer.failures.append(f"This posterior failed its checks: {causes.describe_missed(missed, model)}")
    elif fault:
        cause = causes.likely_cause(fault, draws, outcome.warmed, search)
        answer.failures.append(f"This posterior failed its checks: {fault.reason}. {cause}")
    else:
        answer.method.append(_describe_evidence(answer.solution, outcome))
        _add_remarks(answer, draws, outcome.warmed.transition.jump, missed)
    if not answer.failures:
        mode_table.add_to(answer, draws, search)
    answer.kept_draws = _for_the_evidence(draws, search)
    answer.method.append(_describe_choices(outcome, runner))
    return answer


def _by_jumps(model: Model, search: ModeSearch, runner: ChainRunner) -> _Sampled | None:
    """On half of the budget."""
    whole = runner.iterations
    runner.iterations = (runner.steps + whole) // 2
    try:
        hopping, z = Hopping.warmed_up(model.target, search.modes, runner)
        outcome = _refine(WarmedUp(hopping, z, has_settled=True), model)
    finally:
        runner.iterations = whole
    return outcome and _unless_a_mode_is_missed(outcome, hopping.mixture)


def _in_one_piece(model: Model, search: ModeSearch, runner: ChainRunner) -> _Sampled:
    """With one preconditioner for all the chains."""
    outcome = _refine(warm_up_from(model, search, runner), model)
    outcome = outcome or _refine(warm_up_from(model, search, runner, may_take_batches=False), model)
    assert outcome
    is_comparable = len(search.modes) > 1 and not model.recentres  # or else θ has changed its meaning since the search
    return _unless_a_mode_is_missed(outcome, GaussianMixture(search.modes)) if is_comparable else outcome


def _unless_a_mode_is_missed(outcome: _Sampled, mixture: GaussianMixture) -> _Sampled:
    return dataclasses.replace(outcome, fault=outcome.fault or missed_mode(outcome.draws, mixture))


def _for_the_evidence(draws: SamplingPhase, search: ModeSearch) -> KeptDraws:
    transition, gradients = draws.transition, draws.runner.gradients
    if not isinstance(transition, Hopping):
        return KeptDraws(draws.some_theta, [transition.preconditioner], np.ones(1), gradients, has_every_mode=True)
    gaussians = [mode.preconditioner for mode in transition.mixture.modes]
    return KeptDraws(draws.some_theta, gaussians, transition.mixture.weights, gradients, search.is_complete)


def _refuse_unsuitable(target: Target, ess: int) -> None:
    if target.fixed_draw.gradient_rows or target.fixed_draw.objective_rows:
        raise BadInput(
            "solve cannot check a distribution whose loss is known only through draw(). "
            "Give the rows in problem.data, or define objective and exact_gradient."
        )
    if ess * target.dim > _MOST_CELLS:
        raise BadInput(
            f"The limit is {_MOST_CELLS // ess:,} parameters at an ESS of {ess:,}, and this has {target.dim:,}. "
            "Lower ess."
        )


def _refine(warmed: WarmedUp, model: Model) -> _Sampled | None:
    """None if batches would need so short a step that HMC is cheaper."""
    transition = warmed.transition
    runner = transition.runner
    takes_batches = not transition.is_exact
    transition = transition.for_first_draws()
    starts = warmed.z
    coarse = None
    for halvings in range(_MOST_HALVINGS + 1):
        if takes_batches and transition.is_exact:
            return None
        draws = SamplingPhase(transition, model, starts)
        while (fault := first_fault(draws, coarse)) and fault.fix is Fix.LONGER_RUN and _is_in_reach(fault, draws):
            lagging = coarse if coarse and not fault.parameter and coarse.transitions < draws.transitions else draws
            spare = 0.1 * math.log10(max(10, draws.width))  # the worst of many is often another at the next look
            lagging.lengthen(min((1 + spare) * max(fault.factor, 1.05), _MOST_GROWTH))
        is_spent = runner.steps_left < 2 * draws.steps or (transition.is_exact and not warmed.has_settled)
        if fault is None or fault.fix is not Fix.SHORTER_STEP or is_spent or halvings == _MOST_HALVINGS:
            break
        if draws.is_stable:
            starts = draws.end.theta
        coarse = draws if takes_batches and draws.is_stable else None
        transition = draws.transition.with_shorter_step()
    return _Sampled(warmed, draws, coarse, fault)


def _is_in_reach(fault: Fault, draws: SamplingPhase) -> bool:
    """A first, short run can look far worse than it is."""
    left = draws.runner.steps_left
    return left > draws.steps / 10 and (draws.steps < left / 100 or (fault.factor - 1) * draws.steps < 2 * left)


def _answer(draws: SamplingPhase, coarse: SamplingPhase | None, runner: ChainRunner) -> Answer:
    table = draws.table
    names = draws.model.reported_names
    low, high = interval(draws.values)
    shown = {"mean": table["mean"], "sd": table["sd"], "low": low, "high": high}
    mixing = {"r_hat": table["r_hat"], "ess": table["ess_bulk"]}
    compared = [coarse.chain_moments, draws.chain_moments] if coarse else np.array_split(draws.chain_moments, 2, axis=1)
    difference = Difference.between(*compared)
    transition = draws.transition
    answer = Answer(parameters=names, first_draw=0, points=transition.preconditioner.to_original(draws.end.theta))
    answer.solution = {
        "sampler": transition.name,
        "gradient": transition.estimator,
        "step_size": transition.step_size,
        "gradients": runner.gradients,
        "divergences": draws.divergences,
        "posterior": {
            name: {key: column[i] for key, column in (shown | mixing).items()} for i, name in enumerate(names)
        },
        "agreement": {
            "r_hat": np.fmax.reduce(table["r_hat"]),
            "ess": np.fmin.reduce(table["ess_bulk"]),
            "means": difference.means,
            "deviations": difference.deviations,
            "temperature": _temperature(draws),
        },
    }
    statistics = {name: draws.statistics[name] for name in _SHOWN_STATISTICS if name in draws.statistics}
    statistics["diverging"] = statistics.get("diverging", np.zeros(draws.values.shape[:2])) > 0
    statistics.setdefault("step_size", np.full(draws.values.shape[:2], transition.step_size))
    answer.tables = {"posterior": table, "answer": {"parameter": names, **shown}}
    answer.arrays = {"trajectory": {"theta": draws.values}, "sample_stats": statistics}
    return answer


def _add_remarks(answer: Answer, draws: SamplingPhase, jump: Jump | None, missed: Missed | None) -> None:
    """On draws that passed their checks."""
    if jump:
        answer.warnings.append(f"{causes.describe_jump(jump, draws.model)} Metropolis's test keeps the draws exact.")
    elif (outside := np.mean(draws.statistics.get("outside", 0.0))) > MOST_DIVERGENT / 10:
        answer.warnings.append(
            f"The density was not finite at {outside:.1%} of the proposals, and is taken to be 0 there."
        )
    if draws.divergences:
        answer.notes.append(
            f"{draws.divergences:,} of {draws.transitions * len(draws.values):,} transitions diverged, which is under "
            f"the limit of {MOST_DIVERGENT:.0%}."
        )
    is_unsure = errors_of_sds(draws.reported_moments) > error_at_ess(_UNSURE_SD, draws.runner.ess)
    if missed:
        is_unsure |= draws.table["parameter"] == draws.model.names[missed.coordinate]
    if is_unsure.any():
        names = listed(draws.table["parameter"][is_unsure], 4)
        answer.warnings.append(
            f"Heavy tails make the mean and the sd of {names} unreliable. Read the interval instead."
        )


def _temperature(draws: SamplingPhase) -> float:
    """HMC's mean over the preconditioner's axes, or the one of BAOAB's that is furthest from 1."""
    if "temperature" in draws.statistics:
        return float(draws.statistics["temperature"].mean())
    return float(draws.reading.temperatures.values[draws.reading.furthest]) if draws.reading else math.nan


def _describe_posterior(answer: Answer) -> str:
    described = (
        "{parameter} is {mean} ({low} to {high})".format(**row)
        for row in estimates_for_people(answer.tables["answer"], answer.tables["posterior"])
    )
    return f"By the posterior's means and 95% intervals, {listed(described, 4)}."


def _describe_evidence(solution: dict, outcome: _Sampled) -> str:
    agreement = solution["agreement"]
    evidence = (
        f"No proof exists for a posterior, so the evidence is agreement. R-hat is at most {agreement['r_hat']:.3f} "
        f"over {len(outcome.draws.values)} chains, and the draws are worth {agreement['ess']:,.0f} independent ones."
    )
    if outcome.coarse is None:
        return evidence
    return (
        f"{evidence} Two step sizes differ by {number(agreement['means'], 2)} sd in a mean and "
        f"{agreement['deviations']:.1%} in an sd. The temperature furthest from 1 is {agreement['temperature']:.2f}."
    )


def _describe_choices(outcome: _Sampled, runner: ChainRunner) -> str:
    transition = outcome.draws.transition
    return (
        f"It ran {transition.describe()}, at λ = {number(transition.step_size, 2)}."
        f"{'' if outcome.warmed.has_settled else ' The warm-up never settled.'} "
        f"All the work was worth {runner.gradients:,.0f} exact gradients."
    )
