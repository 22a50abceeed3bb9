"""Tells whether each `numpyro.factor` belongs to the prior or to the rows, and which sites make up one row."""

import contextlib

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs
from tsghmc_cli.models.numpyro.data import as_data, replaced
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
        if is_of_the_prior(model, name, draw):
            continue
        sharing = groups_with_the_rows_of(name) if terms[name].size > 1 else []
        if len(sharing) == 1:
            is_clear = _shares_rows(model, name, sharing[0][0], draw)
        else:
            is_clear = not sharing and terms[name].size > 1 and (not sites.observed or follows_rows(model, name, draw))
        if not is_clear:
            raise BadInput(
                f"the factor {name} depends on the data, and it cannot be told which rows it belongs to. Give "
                "numpyro.factor a term for each row, in the plate of those rows. Write a prior as a distribution."
            )
        (sharing[0] if sharing else groups.setdefault(name, [])).append(name)
    return groups


def is_of_the_prior(model: ModelFunction, name: str, draw: Arrays) -> bool:
    """It is if it reads no data, other than as indices, and does not follow the rows."""
    return not model.sites.factors[name].reads_data and not follows_rows(model, name, draw)


def follows_rows(model: ModelFunction, name: str, draw: Arrays) -> bool:
    """Whether a factor changes when the data gains rows. If it reads no data, it may follow new parameters instead.

    Data that is in no argument cannot gain any. A factor on it shows itself by more terms than there are parameters.
    """
    rows = RowArguments(model, runs.look(model, model.arguments, draw))
    reads_data = model.sites.factors[name].reads_data
    before = runs.look(model, model.arguments, {})
    if reads_data and before[name].terms.size > sum(each.size for each in draw.values()):
        return True
    for arguments in rows.with_rows_repeated():
        try:
            after = runs.look(model, as_data(arguments), {})
        except BadInput:
            continue
        has_same_parameters = all(after[each].value.shape == draw[each].shape for each in draw)
        is_changed = not np.array_equal(before[name].terms, after[name].terms)
        return is_changed and (has_same_parameters or reads_data)
    return False


def _shares_rows(model: ModelFunction, factor: str, site: str, draw: Arrays) -> bool:
    """Their lengths are equal, which may be chance. It is unclear if, in no plate, each reads only its own columns."""
    if any(model.sites.dims[factor]) and any(model.sites.dims[site]):
        return True
    before = runs.look(model, model.arguments, draw)
    readers = []
    for column in RowArguments(model, before).columns:
        with contextlib.suppress(BadInput):
            turned = replaced(model.arguments, column, np.roll(np.asarray(model.arguments[column]), 1, axis=0))
            after = runs.look(model, turned, draw)
            readers.append(
                {name for name in (factor, site) if not np.array_equal(before[name].terms, after[name].terms)}
            )
    return {factor, site} in readers or {factor} not in readers
