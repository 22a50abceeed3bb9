"""What a NumPyro model says once it has been fitted: the methods of `Model` that take its draws."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.models.arguments import from_memory
from tsghmc_cli.models.model import Arrays, Model, Predicted
from tsghmc_cli.models.numpyro import runs, table
from tsghmc_cli.models.numpyro.discrete import DiscreteSampler, summed_log_density
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.likelihood import Observations, replicated
from tsghmc_cli.models.numpyro.new_rows import NewRows
from tsghmc_cli.models.numpyro.predicting import Prediction
from tsghmc_cli.models.numpyro.prior import prior_draws
from tsghmc_cli.models.numpyro.running import FIRST_VALUE
from tsghmc_cli.models.running_summary import thinned_for
from tsghmc_cli.models.sites import by_chain, split


class FittedModel(Model):
    """It has no target, so making one compiles nothing."""

    language = "numpyro"
    origin: str
    shapes: dict[str, list[int]]

    def __init__(self, function: ModelFunction) -> None:
        self.function = function
        self.sites = sites = function.sites
        self.origin = function.origin
        self.arguments = function.given
        self.parameters = function.parameters
        self.shapes = {name: list(shape) for name, shape in sites.shapes.items()}
        self.dims = sites.dims
        self.observed = sites.observed
        self.plates = sites.plates
        self.discrete_cells = sum(each.count * math.prod(each.shape) for each in sites.discrete.values())
        self.uses_data = self.has_likelihood = bool(sites.observed or sites.factors)
        self._found_observations: Observations | None = None

    def sample_prior(self, count: int, seed: int) -> Arrays:
        return prior_draws(self.function, count, np.random.default_rng(seed))

    def log_joint(self, draw: np.ndarray) -> float:
        model = self.function
        values = _first(self._continuous(draw))
        return float(
            runs.in_numpy(model, model.arguments, lambda: summed_log_density(model, model.arguments, values, {}))
        )

    def observed_data(self, draws: np.ndarray | None) -> Arrays:
        return self._observations(draws).values

    def observation_count(self, draws: np.ndarray) -> int:
        observations = self._observations(draws)
        written_out = sum(each.size for each in observations.values.values())
        return max(written_out, sum(observations.terms[name].size for name in (*self.observed, *self.sites.factors)))

    def log_likelihood(self, draws: np.ndarray) -> Arrays:
        observations = self._observations(draws)
        try:
            if not observations.groups:
                return {}
        except BadInput as error:
            raise BadInput(f"{self.origin} has no log likelihood for each row: {error}") from None
        return by_chain(observations.log_likelihood(self._continuous(draws)), draws)

    def replicated_data(self, draws: np.ndarray, seed: int) -> Arrays:
        found = self._at_the_fits_rows(draws, self.observed, np.random.default_rng(seed))
        return by_chain(self._observations(draws).of_counted_rows(found), draws)

    def discrete_draws(self, draws: np.ndarray, seed: int) -> Arrays:
        found = self._latent(draws, np.random.default_rng(seed))
        return by_chain({name: found[name] + each.first for name, each in self.sites.discrete.items()}, draws)

    def predict(self, draws: np.ndarray, data: Any, sites: Sequence[str] | None, seed: int) -> Predicted:
        rng = np.random.default_rng(seed)
        if data is None:
            return Predicted(by_chain(self._at_the_fits_rows(draws, sites or self.observed, rng), draws), [])
        prediction = self._prediction(draws, *from_memory(self.function.function, data), sites, "data", rng)
        rows = prediction.rows
        runs.refuse_if_too_large(
            math.prod(draws.shape[:2]), sum(rows.seen[name].value[rows.new_part(name)].size for name in rows.asked)
        )
        return Predicted(by_chain(runs.joined(prediction.batches()), draws), rows.warnings)

    def predict_table(
        self,
        draws: np.ndarray,
        columns: dict[str, Any],
        available: list[str],
        sites: Sequence[str] | None,
        source: str,
        seed: int,
    ) -> Predicted:
        count = max((np.size(each) for each in columns.values()), default=1)
        draws = thinned_for(count, draws)
        prediction = self._prediction(draws, columns, available, sites, source, np.random.default_rng(seed))
        rows = prediction.rows
        targets = sites or [name for name in rows.asked if name in rows.is_free][-1:] or rows.asked[-1:]
        return Predicted(table.prediction_columns(prediction, list(targets)), rows.warnings)

    def _prediction(
        self,
        draws: np.ndarray,
        given: dict[str, Any],
        available: list[str],
        sites: Sequence[str] | None,
        source: str,
        rng: np.random.Generator,
    ) -> Prediction:
        latent = self._latent(draws, rng)
        return Prediction(NewRows(self.function, given, available, sites, _first(latent), source), latent, rng)

    def _at_the_fits_rows(self, draws: np.ndarray, names: Sequence[str], rng: np.random.Generator) -> Arrays:
        model = self.function
        observed = [name for name in names if name in self.observed]

        def at_one(arrays: dict[str, Any]) -> dict[str, Any]:
            sites = runs.run(model, model.arguments, runs.given(arrays))
            if unknown := [name for name in names if name not in sites or name in self.sites.factors]:
                raise BadInput(f"{self.origin} has no site {unknown[0]}. {suggest(unknown[0], sites)}")
            values = {name: sites[name]["value"] + sites[name].get("infer", {}).get(FIRST_VALUE, 0) for name in names}
            return values | replicated(sites, observed, arrays[""])

        inputs = self._latent(draws, rng) | {"": runs.seeds(rng, math.prod(draws.shape[:2]), len(observed))}
        return runs.AtEachDraw(model, at_one, inputs)(inputs)

    def _continuous(self, draws: np.ndarray) -> Arrays:
        """Along one axis, for all chains."""
        sites = split(draws.reshape(-1, draws.shape[-1]), self.shapes)
        return {name: sites[name] for name in self.sites.latent}

    def _latent(self, draws: np.ndarray, rng: np.random.Generator) -> Arrays:
        continuous = self._continuous(draws)
        if not self.sites.discrete:
            return continuous
        sampler = DiscreteSampler(self.function, self.function.arguments, self.sites.discrete, continuous)
        return continuous | sampler.draw(continuous, rng)

    def _observations(self, draws: np.ndarray | None) -> Observations:
        """They are the same at any draw, and finding them takes a run of the model."""
        if self._found_observations is None:
            self._found_observations = Observations(
                self.function, {} if draws is None else _first(self._continuous(draws))
            )
        return self._found_observations


def _first(arrays: Arrays) -> Arrays:
    return {name: each[0] for name, each in arrays.items()}
