"""Order quantities from the first-order condition, and tSGHMC's own beside them."""

import numpy as np

from tsghmc_cli.inference.descent import by_tsghmc_alone
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.exact_answers import add_gaps
from tsghmc_cli.problems.losses import typical_size
from tsghmc_cli.problems.newsvendor import Newsvendor, review, rule_solver
from tsghmc_cli.problems.newsvendor.rule import OrderingRule
from tsghmc_cli.results.answer import Answer

_BATCH_SIZE = 128
_DRAWN_PRODUCTS = 6


def solve(problem: Newsvendor | OrderingRule, runner: ChainRunner) -> Answer:
    answer = (
        rule_solver.solve(problem, runner) if isinstance(problem, OrderingRule) else _constant_orders(problem, runner)
    )
    if problem.sources.are_a_users:
        answer.warnings += review.cost_warnings(problem.settings)
    return answer


def _constant_orders(problem: Newsvendor, runner: ChainRunner) -> Answer:
    optimum = problem.minimum()
    orders = optimum.theta
    assert orders is not None
    spreads = _spreads(problem)
    scale = _cost_scale(problem, spreads)
    start = np.median(problem.history, axis=0) if problem.is_tabled else problem.mean
    runner.keep_short()
    own = by_tsghmc_alone(problem.make_target(_BATCH_SIZE), runner, np.array(start, float), scale)
    costs = _expected_costs(problem, orders)
    service = problem.chance_of_enough(orders)

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(problem.names, values.tolist(), strict=True))

    answer = Answer()
    answer.solution = {
        "rows": len(problem.history) or None,
        "order": by_name(orders),
        "expected_cost": costs.sum(),
        "service_level": by_name(service),
        "tsghmc": {"order": by_name(own)},
    }
    answer.tables["answer"] = {
        "product": problem.names,
        "order": orders,
        "service_level": service,
        "expected_cost": costs,
        "tsghmc": own,
    }
    answer.arrays["figure_data"] = _service_curves(problem, orders, spreads)
    each_order = (f"{number(order)} of {name}" for name, order in by_name(orders).items())
    answer.findings.append(f"Order {listed(each_order, 8)}.")
    answer.findings.append(
        f"These orders have an expected holding and shortage cost of {number(float(costs.sum()), 6)}, against "
        f"{number(float(_expected_costs(problem, problem.mean).sum()), 6)} for ordering the mean demand."
    )
    own_value = problem.target.value(own)
    add_gaps(answer, exact=optimum.value, bound=optimum.value, by_tsghmc=own_value, scale=scale, method=optimum.method)
    answer.notes.append("The service level is the chance that an order covers the demand.")
    answer.warnings += _warnings(problem, orders)
    return answer


def _spreads(problem: Newsvendor) -> np.ndarray:
    """How far each product's demand usually lies from its middle."""
    if problem.is_tabled:
        return np.array([typical_size(demand) for demand in problem.history.T])
    return np.array(problem.std)


def _cost_scale(problem: Newsvendor, spreads: np.ndarray) -> float:
    """The cost of missing each product that varies by its spread."""
    varying = np.where(problem.std > 0, spreads, 0.0)
    return float(varying @ np.minimum(problem.holding, problem.shortage) or spreads @ problem.holding)


def _expected_costs(problem: Newsvendor, orders: np.ndarray) -> np.ndarray:
    """Of holding and shortage, by product."""
    if problem.is_tabled:
        pairs = zip(problem.history.T, orders, strict=True)
        unmet = np.array([np.maximum(demand - order, 0).mean() for demand, order in pairs])
    else:
        z = (orders - problem.mean) / problem.std
        unmet = problem.std * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * (1 - problem.chance_of_enough(orders)))
    return problem.holding * (orders - problem.mean) + (problem.holding + problem.shortage) * unmet


def _warnings(problem: Newsvendor, orders: np.ndarray) -> list[str]:
    warnings = []
    if (orders < 0).any():
        negative = np.array(problem.names)[orders < 0]
        warnings.append(f"Demand can be negative here, and so is the order for {listed(negative)}.")
    rows = len(problem.history)
    rows_beyond_order = rows * np.minimum(problem.holding, problem.shortage) / (problem.holding + problem.shortage)
    if problem.is_tabled and rows_beyond_order.min() < 2:
        warnings.append(
            f"With these costs, the order for {problem.names[rows_beyond_order.argmin()]} rests on the one or two "
            f"most extreme of {rows:,} rows. More history would change it."
        )
    return warnings


def _service_curves(problem: Newsvendor, orders: np.ndarray, spreads: np.ndarray) -> dict[str, np.ndarray]:
    """For the first few products, the service level over a range of orders."""
    low = np.minimum(problem.mean - 3 * problem.std, orders - spreads)
    high = np.maximum(problem.mean + 3 * problem.std, orders + spreads)
    grid = np.linspace(np.where(orders >= 0, np.maximum(low, 0), low), high, 200)
    chances = np.array([problem.chance_of_enough(point) for point in grid])
    return {"order": grid.T[:_DRAWN_PRODUCTS], "chance": chances.T[:_DRAWN_PRODUCTS]}
