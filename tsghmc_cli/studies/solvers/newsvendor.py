"""Order quantities from the first-order condition, and tSGHMC's own beside them."""

import numpy as np

from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.newsvendor import Newsvendor
from tsghmc_cli.problems.support.tail_risk import typical_size
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.solvers.tuner import Tuner, judge, minimise_by_coordinate

_DRAWN_PRODUCTS = 6


def _expected_costs(problem: Newsvendor, orders: np.ndarray) -> np.ndarray:
    """Of holding and shortage, by product."""
    if len(problem.table):
        unmet = np.array(
            [np.maximum(demand - order, 0).mean() for demand, order in zip(problem.table.T, orders, strict=True)]
        )
    else:
        z = (orders - problem.mean) / problem.std
        unmet = problem.std * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * (1 - problem.chance_of_enough(orders)))
    return problem.holding * (orders - problem.mean) + (problem.holding + problem.shortage) * unmet


def solve(problem: Newsvendor, tuner: Tuner) -> Answer:
    optimum, tabled, names = problem.minimum(), len(problem.table) > 0, problem.names
    assert optimum.theta is not None
    orders, start = optimum.theta, np.median(problem.table, axis=0) if tabled else problem.mean
    scales = np.array([typical_size(demand) for demand in problem.table.T]) if tabled else np.array(problem.std)
    # The cost of missing each product that varies by its usual deviation.
    scale = float(
        (scales * (problem.std > 0)) @ np.minimum(problem.holding, problem.shortage) or scales @ problem.holding
    )
    size = max(optimum.value, 1e-3 * scale)
    own = minimise_by_coordinate(problem.altered(batch=128), tuner, start, scales, optimum.value, size)
    costs, service = _expected_costs(problem, orders), problem.chance_of_enough(orders)

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    answer = Answer(
        solution={"rows": len(problem.table) or None, "order": by_name(orders), "expected_cost": costs.sum()}
    )
    answer.solution |= {"service_level": by_name(service), "tsghmc": {"order": by_name(own)}}
    answer.findings.append(
        f"These orders have an expected holding and shortage cost of {number(float(costs.sum()), 6)}, against "
        f"{number(float(_expected_costs(problem, problem.mean).sum()), 6)} for ordering the mean demand."
    )
    judge(answer, optimum.value, optimum.value, float(problem.values(own[None])[0]), scale, optimum.method)
    answer.notes.append("The service level is the chance that an order covers the demand.")
    if (orders < 0).any():
        answer.warnings.append(
            f"Demand can be negative here, and so is the order for {listed(np.array(names)[orders < 0])}."
        )
    beyond = len(problem.table) * np.minimum(problem.holding, problem.shortage) / (problem.holding + problem.shortage)
    if tabled and beyond.min() < 2:
        answer.warnings.append(
            f"With these costs, the order for {names[beyond.argmin()]} rests on the one or two most extreme of "
            f"{len(problem.table):,} rows. More history would change it."
        )
    table = {"product": names, "order": orders, "service_level": service, "expected_cost": costs, "tsghmc": own}
    answer.tables["answer"] = table
    low, high = (
        np.minimum(problem.mean - 3 * problem.std, orders - scales),
        np.maximum(problem.mean + 3 * problem.std, orders + scales),
    )
    grid = np.linspace(np.where(orders >= 0, np.maximum(low, 0), low), high, 200)
    chances = np.array([problem.chance_of_enough(point) for point in grid])
    answer.arrays["figure_data"] = {"order": grid.T[:_DRAWN_PRODUCTS], "chance": chances.T[:_DRAWN_PRODUCTS]}
    return answer
