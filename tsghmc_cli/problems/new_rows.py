"""What the predicting.py files of the problems with features have in common."""

from collections.abc import Callable

import numpy as np

from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.result import Result
from tsghmc_cli.tables.new_rows import read_new_rows
from tsghmc_cli.tables.reading import ColumnReading, Encoding, Reading, Role


class NewFeatures:
    """The rows of a file, read as the fit's were. `values` has a column for each of `names`, in that order."""

    def __init__(self, fitted: Result, path: str, names: list[str]) -> None:
        reading = fitted.reading or _reading_from_names(fitted, names)
        self.target = reading.with_role(Role.TARGET)[0]
        self._table = table = read_new_rows(path, reading)
        self.values = table.values[:, [table.names.index(name) for name in names]]

    def with_intercept(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.values)), self.values])

    def answer(self, columns: dict[str, np.ndarray], what: str, shown: Callable[[float], str] = number) -> Answer:
        """`what` is the meaning of the column "predicted"."""
        predicted = columns["predicted"]
        least, mean, most = (shown(float(value)) for value in (predicted.min(), predicted.mean(), predicted.max()))
        finding = f"Over {len(predicted):,} rows, the {what} runs from {least} to {most}, and its mean is {mean}."
        return Answer(
            findings=[finding if len(predicted) > 1 else f"The {what} is {mean}."],
            warnings=self._table.warnings,
            notes=self._table.notes,
            tables={"predictions": {"row": self._table.rows, **columns}},
        )


def nothing_to_apply(fitted: Result) -> BadInput:
    return BadInput(
        f"{fitted.folder} holds an answer for {fitted.job_summary.problem} that has no features to apply. "
        "predict takes a model that was fitted to a table of features and a target, or one with observed sites."
    )


def _reading_from_names(fitted: Result, names: list[str]) -> Reading:
    """For a result without reading.json. Its features are all numbers."""
    settings = fitted.config["problem"]
    decimal = None if settings.get("decimal", "auto") == "auto" else settings["decimal"]
    columns = [ColumnReading(name, Role.VALUE, Encoding.NUMBER, decimal=decimal) for name in names]
    target = ColumnReading(str((fitted.solution or {}).get("target") or settings["target"]), Role.TARGET)
    return Reading(str(settings["data"]), [*columns, target], missing=settings["missing"])
