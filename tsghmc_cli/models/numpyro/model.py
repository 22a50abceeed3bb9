"""An ordinary NumPyro model as a target."""

import importlib.util
import math
from typing import Any

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.latent.model import LatentModel
from tsghmc_cli.models.model import Terms
from tsghmc_cli.models.numpyro.coordinates import NumpyroCoordinates
from tsghmc_cli.models.numpyro.fitted import FittedModel
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.misreadings import refuse_misreadings


class NumpyroModel(FittedModel, LatentModel):
    """`batch_size` replaces a plate's own subsample_size, and `init` has starting values for some sites."""

    def __init__(self, function: ModelFunction, terms: Terms, batch_size: int | None = None, init: Any = None) -> None:
        super().__init__(function)
        sites = function.sites
        self.terms = terms
        self.warnings: list[str] = sites.warnings
        self.notes: list[str] = sites.notes
        _refuse_what_cannot_be_sampled(function)
        refuse_misreadings(function)
        self.compile(NumpyroCoordinates(function), function.path, init, sites.rows, batch_size or sites.batch_size)

    def log_prior_constant(self) -> float:
        flat = [name for name, each in self.sites.latent.items() if each.is_flat]
        if flat := flat + [name for name, each in self.sites.discrete.items() if each.is_masked]:
            raise BadInput(
                f"{self.origin} has no evidence, since the prior of {listed(flat)} is flat or masked, and so has no "
                "scale to weigh the likelihood by. Give it a proper prior."
            )
        return 0.0


def _refuse_what_cannot_be_sampled(function: ModelFunction) -> None:
    sites = function.sites
    if endless := [name for name, each in sites.discrete.items() if not each.count]:
        raise BadInput(
            f"{function.origin}: {listed(endless)} is discrete and not observed, and has too many values to sum over. "
            "Give it its data, or a distribution with a few values, such as Categorical."
        )
    if not sum(math.prod(each.free_shape) for each in sites.latent.values()):
        raise BadInput(
            f"{function.origin}: the model has no continuous parameter. Give it one with numpyro.sample(name, prior)."
        )
    if sites.discrete and importlib.util.find_spec("funsor") is None:
        raise BadInput(f'To sum out {listed(sites.discrete)}, install the numpyro extra: pip install ".[numpyro]".')
