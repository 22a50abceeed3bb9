"""The weights of least CVaR: tSGHMC gets close, and a small linear programme round its answer proves the optimum."""

from typing import Any

import numpy as np

from tsghmc_cli.inference.runner import NEAR_ENOUGH, ChainRunner
from tsghmc_cli.messages import BadInput, announcing, listed, percent
from tsghmc_cli.problems.exact_answers import add_gaps
from tsghmc_cli.problems.losses import (
    cvar_of,
    describe_tail,
    loss_format,
    short_tail_warnings,
    typical_size,
    var_and_cvar,
)
from tsghmc_cli.problems.risk_allocation import RiskAllocation, softmax
from tsghmc_cli.problems.risk_allocation.exact import CertifiedWeights, least_cvar
from tsghmc_cli.problems.risk_allocation.search import AllocationSearch
from tsghmc_cli.results.answer import Answer

_ROUNDS_BEFORE_THE_BOUND = 5
_HELD_OUT = 0.25


def solve(problem: RiskAllocation, runner: ChainRunner) -> Answer:
    losses = problem.losses
    level = problem.settings.level
    scale = _calmest_scale(losses)
    search, best = _search_and_certify(problem, runner, scale)
    shares = _risk_shares(losses, best.weights, level)
    equal_cvar = cvar_of(losses.mean(axis=1), level)

    answer = Answer()
    answer.solution = {
        "rows": len(losses),
        "level": level,
        **_described(problem, best.weights),
        "tsghmc": _described(problem, search.weights) if search else None,
        "risk_share": dict(zip(problem.assets, shares.tolist(), strict=True)),
        "equal_weights_cvar": equal_cvar,
    }
    largest_first = np.argsort(-best.weights, kind="stable")
    answer.tables["answer"] = {
        "asset": np.array(problem.assets, object)[largest_first],
        "weight": best.weights[largest_first],
        "risk_share": shares[largest_first],
        "tsghmc": search.weights[largest_first] if search else np.full(len(shares), np.nan),
    }
    answer.findings += _findings(problem, answer)
    with announcing("Testing on held-out rows."):
        _add_held_out_test(answer, problem, best.weights, runner.rng)
    answer.findings.append(describe_tail(problem.settings))
    method = "a linear programme, whose dual proves it optimal"
    if problem.settings.eta:
        method = "Newton's method on the penalised objective"
        answer.notes.append(
            "With problem.eta the objective is not convex, so the gap is to the best local minimum found, not to a "
            "proven bound. The held-out test is without the penalty."
        )
    own_value = search.value if search else None
    add_gaps(answer, exact=best.cvar, bound=best.bound, by_tsghmc=own_value, scale=scale, method=method)
    if not search:
        answer.method.append("tSGHMC did not run, since its softmax cannot keep to limits.")
    answer.warnings += short_tail_warnings(len(losses), level)
    return answer


def _findings(problem: RiskAllocation, answer: Answer) -> list[str]:
    solution = answer.solution
    shown = loss_format(problem.settings)
    table = answer.tables["answer"]
    held = [
        f"{percent(weight)} in {asset}"
        for asset, weight in zip(table["asset"], table["weight"], strict=True)
        if weight > 5e-5
    ]
    within = " within your limits" if problem.settings.has_limits else ""
    return [
        f"The least risky mix{within} has {listed(held, 6)}.",
        f"In the worst {percent(1 - solution['level'], 6)} of {solution['rows']:,} rows{problem.data.reading.period}, "
        f"it loses {shown(solution['cvar'])} on average (the CVaR), against {shown(solution['equal_weights_cvar'])} "
        f"for equal weights. Its VaR is {shown(solution['var'])}, and its mean return is "
        f"{shown(solution['mean_return'])} a row.",
    ]


def _calmest_scale(losses: np.ndarray) -> float:
    """The typical size of the calmest column that varies."""
    sample = losses[:: 1 + len(losses) // 20_000]
    sizes = [typical_size(column) for column in sample.T if np.ptp(column)]
    return min(sizes) if sizes else typical_size(sample)


def _search_and_certify(
    problem: RiskAllocation, runner: ChainRunner, scale: float
) -> tuple[AllocationSearch | None, CertifiedWeights]:
    """A few rounds give the exact method its guess. tSGHMC then goes on until it is near that method's bound."""
    if problem.settings.has_limits:
        if problem.settings.eta:
            raise BadInput("Limits on an allocation need problem.eta=0, since only then can the answer be proved.")
        with announcing("Solving the linear programme."):
            return None, least_cvar(problem.losses, problem.settings.level, limits=problem.limits)
    if not problem.settings.eta:
        runner.keep_short()
    search = AllocationSearch(problem, runner)
    search.improve(until=lambda: runner.runs >= _ROUNDS_BEFORE_THE_BOUND)
    if problem.settings.eta:
        best = _best_local_minimum(problem, search)
    else:
        best = least_cvar(problem.losses, problem.settings.level, search.weights)

    def is_near() -> bool:
        return search.value - best.bound <= NEAR_ENOUGH * max(abs(best.bound), 1e-3 * scale)

    if not is_near():
        search.improve(until=is_near)
    return search, best


def _best_local_minimum(problem: RiskAllocation, search: AllocationSearch) -> CertifiedWeights:
    """With a penalty there is no bound, so the best value found stands in for one."""
    optimum = problem.minimum()
    assert optimum.theta is not None
    if search.value < optimum.value:
        return CertifiedWeights(search.weights, search.value, search.value)
    return CertifiedWeights(softmax(optimum.theta[1:]), optimum.value, optimum.value)


def _described(problem: RiskAllocation, weights: np.ndarray) -> dict[str, Any]:
    var, cvar = var_and_cvar(problem.losses @ weights, problem.settings.level)
    return {
        "var": var,
        "cvar": cvar,
        "mean_return": -float(problem.losses.mean(axis=0) @ weights),
        "weights": dict(zip(problem.assets, weights.tolist(), strict=True)),
    }


def _risk_shares(losses: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Each asset's part of the mean loss in the tail. Rows that tie at the VaR share what is left of the tail."""
    portfolio = losses @ weights
    var, cvar = var_and_cvar(portfolio, level)
    if abs(cvar) <= 1e-12 * abs(losses[0]).max():
        return np.full(len(weights), np.nan)
    tied = abs(portfolio - var) <= 1e-9 * abs(portfolio).max()
    mass = ((portfolio > var) & ~tied) / (len(losses) * (1 - level))
    mass[tied] = (1 - mass.sum()) / tied.sum()
    return weights * (mass @ losses) / cvar + 0.0  # the sum turns −0 into 0


def _add_held_out_test(answer: Answer, problem: RiskAllocation, guess: np.ndarray, rng: np.random.Generator) -> None:
    """Fit again without some rows, and score the weights on those: the latest, if the rows have an order in time."""
    losses = problem.losses
    level = problem.settings.level
    count = int(_HELD_OUT * len(losses))
    if count * (1 - level) < 1:
        answer.solution["held_out"] = None
        answer.warnings.append("There are too few rows to hold some out, so the weights are untested on new data.")
        return
    in_time = problem.settings.values != "losses"
    held_out = np.arange(len(losses)) >= len(losses) - count
    if not in_time:
        held_out = rng.permutation(held_out)
    weights = least_cvar(losses[~held_out], level, guess, problem.limits).weights
    fitted = cvar_of((losses @ weights)[held_out], level)
    equal = cvar_of(losses.mean(axis=1)[held_out], level)
    shown = loss_format(problem.settings)
    answer.solution["held_out"] = {"rows": count, "cvar": fitted, "equal_weights_cvar": equal}
    answer.findings.append(
        f"On {'the last' if in_time else 'a random'} {count:,} rows, weights fitted without them have a CVaR of "
        f"{shown(fitted)}, against {shown(equal)} for equal weights."
    )
    if fitted > equal:
        answer.warnings.append("Equal weights did better on the held-out rows: the fitted weights may follow noise.")
