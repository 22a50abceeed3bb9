"""Draws from a model's prior, and of the data that it then predicts."""

from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs, terms
from tsghmc_cli.models.numpyro.factors import follows_rows
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.running import FIRST_VALUE, Site


def prior_draws(model: ModelFunction, count: int, rng: np.random.Generator) -> Arrays:
    """Of every site, along the first axis. Each is drawn given those before it, and so is each step of a scan."""
    seen = runs.look(model, model.arguments, {})
    if flat := [name for name, each in model.sites.latent.items() if each.is_flat]:
        raise BadInput(
            f"{model.origin}: the prior of {listed(flat)} is flat or masked. Give it a proper one to draw from."
        )
    somewhere = {name: seen[name].value for name in model.sites.latent}
    if factors := [name for name in model.sites.factors if not follows_rows(model, name, somewhere)]:
        raise BadInput(
            f"{model.origin}: the factor {listed(factors)} does not follow the rows of the data, so it may be part of "
            "the prior, which can then not be drawn site by site. Write it as a distribution, or call `sample` on the "
            "model without its observations."
        )
    names = [name for name, each in seen.items() if each.kind != "factor"]

    def at_one(arrays: dict[str, Any]) -> dict[str, Any]:
        def value_of(site: Site) -> Any:
            return terms.with_entries_drawn(site, 0.0, True, runs.key_for(site, arrays[""][names.index(site["name"])]))

        sites = runs.run(model, model.arguments, value_of)
        return {name: sites[name]["value"] + sites[name].get("infer", {}).get(FIRST_VALUE, 0) for name in names}

    seeds = {"": runs.seeds(rng, count, len(names))}
    return runs.AtEachDraw(model, at_one, seeds)(seeds)
