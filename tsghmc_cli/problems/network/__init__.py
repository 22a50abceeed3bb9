"""A posterior over ReLU networks for a table: u is minus its logarithm, over the number of rows."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from tsghmc_cli.messages import BadInput, listed, setting
from tsghmc_cli.problems.base import Problem
from tsghmc_cli.problems.network.architecture import Architecture, Precision
from tsghmc_cli.problems.network.scaling import Scaling
from tsghmc_cli.problems.reading import Example, FeatureSettings, open_table
from tsghmc_cli.tables.reading import Role
from tsghmc_cli.tables.request import Use
from tsghmc_cli.validation import Count, OneOrMore

_MOST_CLASSES = 1000
_FEW_VALUES = 5

Moderate = Annotated[float, Field(ge=1e-3, le=1e3, description="a number from 0.001 to 1000")]


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a user may choose about the networks, from the command line or from scikit-learn."""

    hidden: Count | OneOrMore[Count]
    prior_scale: Moderate | None
    temperature: Moderate
    precision: Precision

    @property
    def layers(self) -> list[int]:
        return self.hidden if isinstance(self.hidden, list) else [self.hidden]

    def prior_sd(self, architecture: Architecture) -> float:
        """Under a wide prior, log odds run into the hundreds, and the networks are sure of rows that they get wrong."""
        return self.prior_scale or (0.5 if architecture.classifies else 1.0)


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(Design, FeatureSettings):
    missing: Literal["keep", "refuse", "drop"]  # type: ignore[assignment]


class Network(Problem):
    Settings = NetworkSettings

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__(settings)
        if settings.data and settings.target is None:
            raise BadInput("Name the column to predict with problem.target=NAME.")
        predicted = "compressive_strength" if settings.target is None else settings.target
        example = Example("concrete.csv")
        data = self.data = open_table(
            settings, self.sources, example, target=predicted, use=Use.FEATURES, may_classify=True, takes_dates=True
        )
        self.classes = data.reading.with_role(Role.TARGET)[0].levels or []
        self._review_target()
        order = np.arange(len(data.rows))
        scaling = Scaling.of(data.values, None if self.classes else data.target, order)
        self.architecture = Architecture.predicting(scaling.width, settings.layers, len(self.classes), "problem.hidden")
        rows = scaling.table(data.values, data.target, order)
        prior_sd = settings.prior_sd(self.architecture)
        self.target = self.architecture.posterior(rows, settings.batch_size, prior_sd, settings.precision)
        if settings.temperature != 1:
            beta = len(rows) / settings.temperature
            self.only_for_solve = f"problem.temperature is for solve. Leave it out, and set task=sample β={beta:g}."

    def _review_target(self) -> None:
        data = self.data
        place = f"{data.file}, column {data.target_name}"
        values = np.unique(data.target)
        if len(values) == 1:
            raise BadInput(f"{place}: every row has the same value, so there is nothing to predict.")
        if len(self.classes) > min(_MOST_CLASSES, len(data.rows) / 2):
            raise BadInput(
                f"{place}: its {len(data.rows):,} rows hold {len(self.classes):,} classes, such as "
                f"{listed(self.classes, 3)}. The limit is {_MOST_CLASSES:,}, with two rows a class on average. "
                "Merge some, or name another problem.target."
            )
        if not self.classes and len(values) <= _FEW_VALUES:
            self.sources.warnings.append(
                f"{data.target_name} takes only {len(values)} values, but is predicted as a number. "
                f"If they stand for classes, set {setting('categorical', data.target_name)}."
            )


PROBLEM = Network
