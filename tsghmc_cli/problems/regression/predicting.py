"""`predict` for the fitted network."""

from tsghmc_cli.problems.new_rows import NewFeatures
from tsghmc_cli.problems.regression.solver import apply_network
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result


def predict_rows(fitted: Result, path: str) -> Answer:
    network = fitted.arrays("network")
    rows = NewFeatures(fitted, path, network["inputs"].tolist())
    return rows.answer({"predicted": apply_network(network, rows.values)}, f"predicted {rows.target.name}")
