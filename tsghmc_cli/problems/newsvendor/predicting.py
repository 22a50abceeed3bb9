"""`predict` for an ordering rule."""

import numpy as np

from tsghmc_cli.problems.new_rows import NewFeatures, nothing_to_apply
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result


def predict_rows(fitted: Result, path: str) -> Answer:
    solution = fitted.solution or {}
    if "coefficients" not in solution:
        raise nothing_to_apply(fitted)
    rows = NewFeatures(fitted, path, list(solution["coefficients"])[1:])
    orders = rows.with_intercept() @ list(solution["coefficients"].values())
    if solution["least_order"] is not None:
        orders = np.maximum(orders, solution["least_order"])
    return rows.answer({"predicted": orders}, f"order of {rows.target.name}")
