"""`predict` for a logistic regression: each row's chance, with its posterior interval."""

import numpy as np

from tsghmc_cli.messages import percent
from tsghmc_cli.problems.new_rows import NewFeatures, nothing_to_apply
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result

_MOST_DRAWS = 2000
_CELLS_AT_ONCE = 2**20


def predict_rows(fitted: Result, path: str) -> Answer:
    settings = fitted.config["problem"]
    if not settings["data"]:
        raise nothing_to_apply(fitted)
    rows = NewFeatures(fitted, path, (fitted.job_summary.parameters or [])[bool(settings["intercept"]) :])
    features = rows.with_intercept() if settings["intercept"] else rows.values
    draws = fitted.theta.reshape(-1, fitted.theta.shape[2])
    draws = draws[:: 1 + len(draws) // (_MOST_DRAWS + 1)]
    parts = []
    for part in np.array_split(features, 1 + len(features) * len(draws) // _CELLS_AT_ONCE):
        chances = 1 / (1 + np.exp(np.minimum(-part @ draws.T, 700)))
        parts.append([chances.mean(axis=1), *np.quantile(chances, [0.025, 0.975], axis=1)])
    columns = dict(zip(("predicted", "low", "high"), np.hstack(parts), strict=True))
    label = f"{rows.target.name} = {rows.target.levels[-1]}" if rows.target.levels else "the positive label"
    answer = rows.answer(columns, f"chance of {label}", percent)
    answer.notes.append("Low and high bound 95% of the posterior of each row's chance.")
    return answer
