"""An ordering rule: tSGHMC finds it, and a small linear programme round its answer bounds the gap and closes it."""

import numpy as np

from tsghmc_cli.inference.descent import by_tsghmc_alone
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import announcing, listed, number, percent
from tsghmc_cli.problems.exact_answers import add_gaps
from tsghmc_cli.problems.losses import quantile_rank
from tsghmc_cli.problems.newsvendor.exact_rule import best_rule, mean_cost, standardising_axes
from tsghmc_cli.problems.newsvendor.rule import OrderingRule
from tsghmc_cli.results.answer import Answer

_HELD_OUT = 0.25
_MOST_DRAWN = 150  # held-out rows in the figure
_MOST_TERMS = 8  # of the rule, in a sentence


def solve(problem: OrderingRule, runner: ChainRunner) -> Answer:
    own = _by_tsghmc(problem, runner)
    with announcing("Bounding the gap."):
        best = best_rule(problem.rows, problem.holding, problem.shortage, own)
    coefficients = problem.to_original @ best.theta
    own_coefficients = problem.to_original @ own
    demand = problem.rows[:, -1]
    constant = _best_constant(problem, demand)
    constant_cost = mean_cost(demand - constant, problem.holding, problem.shortage)
    service = float(np.mean(problem.rows[:, :-1] @ best.theta >= demand - 1e-9 * abs(demand).max()))

    answer = Answer()
    answer.solution = {
        "rows": len(demand),
        "target": problem.data.target_name,
        "coefficients": dict(zip(problem.names, coefficients, strict=True)),
        "expected_cost": best.cost,
        "service_level": service,
        "least_order": 0.0 if demand.min() >= 0 else None,
        "constant_order": constant,
        "constant_cost": constant_cost,
        "tsghmc": {"coefficients": dict(zip(problem.names, own_coefficients, strict=True))},
    }
    answer.tables["answer"] = {"parameter": problem.names, "coefficient": coefficients, "tsghmc": own_coefficients}
    answer.findings.append(
        f"For the demand in the column {problem.data.target_name}, order {_as_sum(problem.names, coefficients)}. "
        f"That covers the demand in {percent(service)} of {len(demand):,} rows{problem.data.reading.period}."
    )
    with announcing("Testing on held-out rows."):
        _add_held_out_test(answer, problem, best.theta, runner.rng)
    own_cost = problem.target.value(own)
    method = "tSGHMC, finished by a small linear programme whose dual proves it optimal"
    scale = max(1e-3 * constant_cost, 1e-12)
    add_gaps(answer, exact=best.cost, bound=best.bound, by_tsghmc=own_cost, scale=scale, method=method)
    answer.notes.append(
        "A term such as day=Sat is 1 in rows of that level, and else 0. `tsghmc predict` applies the rule."
    )
    return answer


def _by_tsghmc(problem: OrderingRule, runner: ChainRunner) -> np.ndarray:
    """From least squares on."""
    features, demand = problem.rows[:, :-1], problem.rows[:, -1]
    axes = standardising_axes(features)
    start = axes @ (axes.T @ (demand @ features)) / len(demand)
    start[0] += _best_constant(problem, demand - features @ start)
    return by_tsghmc_alone(problem.target, runner, start, problem.target.value(start))


def _best_constant(problem: OrderingRule, demand: np.ndarray) -> float:
    rank = quantile_rank(len(demand), problem.shortage / (problem.holding + problem.shortage))
    return float(np.partition(demand, rank)[rank])


def _as_sum(names: list[str], coefficients: np.ndarray) -> str:
    pairs = list(zip(names, coefficients.tolist(), strict=True))
    terms = [
        f"{'−' if value < 0 else '+'} {number(abs(value), 3)} × {name}" for name, value in pairs[1 : 1 + _MOST_TERMS]
    ]
    rest = " + …" if len(pairs) > 1 + _MOST_TERMS else ""
    return " ".join([number(pairs[0][1]), *terms]) + rest


def _add_held_out_test(answer: Answer, problem: OrderingRule, guess: np.ndarray, rng: np.random.Generator) -> None:
    """Fit again without some rows, and cost both kinds of order on those: the latest, if the rows have dates."""
    count = int(_HELD_OUT * len(problem.rows))
    in_time = problem.data.reading.order == "date"
    is_held = np.arange(len(problem.rows)) >= len(problem.rows) - count
    if not in_time:
        is_held = rng.permutation(is_held)
    known = problem.rows[~is_held]
    seen = standardising_axes(known[:, :-1])
    guess = seen @ np.linalg.lstsq(seen, guess)[0]  # it must bring along nothing that only the held-out rows show
    theta = best_rule(known, problem.holding, problem.shortage, guess).theta
    demand = problem.rows[is_held, -1]
    orders = np.maximum(
        (problem.rows[:, :-1] @ theta)[is_held], -np.inf if answer.solution["least_order"] is None else 0
    )
    constant = _best_constant(problem, known[:, -1])
    cost, constant_cost = (mean_cost(demand - each, problem.holding, problem.shortage) for each in (orders, constant))
    answer.solution["held_out"] = {"rows": count, "cost": cost, "constant_cost": constant_cost}
    answer.arrays["figure_data"] = {
        "demand": demand[-_MOST_DRAWN:],
        "rule": orders[-_MOST_DRAWN:],
        "constant": np.array(constant),
    }
    saving = f": {percent(1 - cost / constant_cost, 2)} less" if cost < constant_cost else ""
    answer.findings.append(
        f"On {'the last' if in_time else 'a random'} {count:,} rows, a rule fitted without them costs {number(cost)} a "
        f"row, against {number(constant_cost)} for always ordering {number(constant)}{saving}."
    )
    if cost >= constant_cost:
        features = listed(problem.names[1:], 4)
        answer.warnings.append(f"A constant order did as well on the held-out rows, so {features} may only add noise.")
