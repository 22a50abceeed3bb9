"""`predict` for networks."""

from collections.abc import Sequence

import numpy as np

from tsghmc_cli.messages import BadInput, listed, number, percent
from tsghmc_cli.problems.network.distributions import checked_shares
from tsghmc_cli.problems.network.ensemble import Ensemble
from tsghmc_cli.problems.network.reach import Reach
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result
from tsghmc_cli.tables.new_rows import read_new_rows
from tsghmc_cli.tables.reading import Role

OPTIONS = ("quantiles",)


def predict_rows(fitted: Result, path: str, quantiles: Sequence[str] = ()) -> Answer:
    assert fitted.reading
    (target,) = fitted.reading.with_role(Role.TARGET)
    if quantiles and target.levels:
        raise BadInput(f"{target.name} holds classes, which have no quantiles. Leave that out.")
    shares = checked_shares("quantiles", quantiles)
    table = read_new_rows(path, fitted.reading, with_target=True, takes_new_levels=True)
    arrays = fitted.arrays("networks")
    networks = Ensemble.from_arrays(arrays)
    columns = networks.predictions(table.values, target.levels or [], table.target, shares)

    answer = Answer(warnings=table.warnings, notes=table.notes, tables={"predictions": {"row": table.rows} | columns})
    predicted = columns["predicted"]
    rows = "1 row" if len(predicted) == 1 else f"{len(predicted):,} rows"
    if target.levels:
        classes, counts = np.unique(predicted, return_counts=True)
        tally = [f"{classes[k]} for {counts[k]:,}" for k in np.argsort(-counts, kind="stable")]
        answer.findings.append(f"Of {rows}, the likeliest {target.name} is {listed(tally, 6)}.")
    else:
        answer.findings.append(
            f"Over {rows}, the predicted {target.name} is {number(predicted.mean())} on average, with an sd of "
            f"{number(columns['sd'].mean(), 3)} for each."
        )
        answer.notes.append(f"Low and high bound 95% of the values that {target.name} may take, noise included.")
    if (is_known := ~np.isnan(table.target)).any():
        answer.findings.append(
            _describe_scores(
                {key: each[is_known] for key, each in columns.items()}, table.target[is_known], target.levels
            )
        )
    is_far = Reach(arrays["reach_rows"], float(arrays["reach_radius"])).is_beyond(table.values, networks.scaling)
    if is_far.any():
        answer.warnings.append(
            f"Row {listed(table.rows[is_far], 5)}: far from the rows of the fit. No held-out row has tested the "
            "networks there, so the true error may be larger than they say."
        )
    return answer


def _describe_scores(columns: dict[str, np.ndarray], actual: np.ndarray, classes: list[str] | None) -> str:
    if classes:
        is_right = columns["predicted"] == np.array(classes)[actual.astype(int)]
        error = f"{percent(is_right.mean())} are right"
    else:
        rmse = np.sqrt(np.mean((columns["predicted"] - actual) ** 2))
        covered = np.mean((columns["low"] <= actual) & (actual <= columns["high"]))
        error = f"the RMSE is {number(rmse, 3)}, the intervals hold {percent(float(covered))}"
    log_density = number(columns["log_density"].mean(), 3)
    return f"Against the {len(actual):,} actual values in the file, {error}, and the mean log density is {log_density}."
