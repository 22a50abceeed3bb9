"""Tells whether each `numpyro.factor` belongs to the prior or to the rows, and which sites make up one row."""

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs
from tsghmc_cli.models.numpyro.data import as_data
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.joining import RowArguments


def row_groups(model: ModelFunction, draw: Arrays, terms: Arrays, weights: Arrays) -> dict[str, list[str]]:
    """The sites that make up the log likelihood. Those of one group have a term for each of the same rows."""
    sites = model.sites
    groups: dict[str, list[str]] = {}

    def groups_with_the_rows_of(name: str) -> list[list[str]]:
        own = set(filter(None, sites.dims[name]))
        return [
            members
            for first, members in groups.items()
            if terms[first].shape == terms[name].shape
            and (not own or own == set(filter(None, sites.dims[first])) or not any(sites.dims[first]))
        ]

    for name in sites.observed:  # two sites share rows if each row counts in only one, as censored rows may
        sharing = [
            each for each in groups_with_the_rows_of(name) if not any((weights[m] * weights[name]).any() for m in each)
        ]
        (sharing[0] if sharing else groups.setdefault(name, [])).append(name)
    for name in sites.factors:
        sharing = groups_with_the_rows_of(name) if terms[name].size > 1 else []
        if is_of_the_prior(model, name, draw):
            continue
        if terms[name].size == 1 or len(sharing) > 1:
            raise BadInput(
                f"the factor {name} depends on the data, and it cannot be told which rows it belongs to. Give "
                "numpyro.factor a term for each row, in the plate of those rows. Write a prior as a distribution."
            )
        (sharing[0] if sharing else groups.setdefault(name, [])).append(name)
    return groups


def is_of_the_prior(model: ModelFunction, name: str, draw: Arrays) -> bool:
    """It is if it reads no data, other than as indices, and stays as it is when the data gains a row."""
    if model.sites.factors[name].reads_data:
        return False
    rows = RowArguments(model, runs.look(model, model.arguments, draw))
    before = runs.look(model, model.arguments, {})
    for arguments in rows.with_one_repeated():
        try:
            after = runs.look(model, as_data(arguments), {})
        except BadInput:
            continue
        has_same_parameters = all(after[each].value.shape == draw[each].shape for each in draw)
        return not has_same_parameters or np.array_equal(before[name].terms, after[name].terms)
    return True
