"""Refuses new rows that a NumPyro model would misread, although it treats the fit's own rows as before."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs
from tsghmc_cli.models.numpyro.data import replaced
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.joining import Joining
from tsghmc_cli.models.numpyro.runs import Seen
from tsghmc_cli.models.numpyro.wrapped_indices import counts_from_the_end


def refuse_indices_from_the_end(joining: Joining, arguments: dict[str, Any], draw: Arrays, asked: list[str]) -> None:
    """Only a code that is negative, or below all of the fit's, can be one."""
    for name, new in joining.new.items():
        codes, old = np.asarray(new), np.asarray(joining.model.arguments[name])
        if codes.dtype.kind not in "if" or (codes % 1).any() or codes.min() >= max(0, old.min()):
            continue
        if counts_from_the_end(joining.model, arguments, draw, asked, name):
            raise BadInput(
                f"{joining.source}: {name} holds {codes.min():.0f}, from which the model gets a negative index. That "
                "would count from the end, and pick another group. Give a new group a code above those of the fit."
            )


def refuse_reordering(joining: Joining, arguments: dict[str, Any], draw: Arrays, seen: dict[str, Seen]) -> None:
    """Number the new rows in an observed column, and see in which order its site has them."""
    model = joining.model
    for column in [*joining.new, *joining.absent]:
        old, values = np.asarray(model.arguments[column]), np.asarray(arguments[column])
        if values.ndim != 1 or values.dtype.kind not in "bif" or len(values) < len(old) + 2:
            continue
        holders = [name for name in model.sites.observed if _have_the_same_entries(seen[name].value, values)]
        if not holders:
            continue
        numbers = np.arange(len(values) - len(old)) + 2  # unlike any 0 or 1 that the site held before
        try:
            numbered = runs.look(model, replaced(arguments, column, np.append(old, numbers)), draw)
        except BadInput:  # it is an index too
            continue
        for name in holders:
            found = numbered[name].value[len(old) :]
            holds_them = _have_the_same_entries(found, numbers) and (found != seen[name].value[len(old) :]).any()
            if holds_them and (found != numbers).any():
                raise BadInput(
                    f"The model reorders the rows of {joining.source}, so its predictions would belong to other rows. "
                    "Sort them in the same way first."
                )


def refuse_replaced_rows(joining: Joining, draw: Arrays, before: dict[str, Seen]) -> None:
    """An argument that is no column replaces the fit's. If it holds rows, they could mean something else then."""
    model = joining.model
    lengths = {length for name in model.sites.observed for length in before[name].terms.shape if length > 1}
    for name, new in joining.others.items():
        old = model.arguments.get(name)
        if isinstance(old, Mapping | tuple):
            parts = old.values() if isinstance(old, Mapping) else old
            if any(lengths & set(getattr(each, "shape", ())) for each in parts):
                raise BadInput(
                    f"{name} holds several columns of the fit, which cannot be joined to new rows. Give the model "
                    "each column as an argument of its own."
                )
        elif hasattr(old, "shape") and not np.array_equal(np.asarray(old), new) and _mixes(model, name, draw, before):
            raise BadInput(
                f"The model works something out from the whole of {name}, such as its mean, and that would change "
                "with the new values. Do that before you give the data."
            )


def _mixes(model: ModelFunction, name: str, draw: Arrays, before: dict[str, Seen]) -> bool:
    """As when the times of a panel are centred. The last of them must change only the terms at that place."""
    values = np.array(model.arguments[name])
    if values.dtype.kind not in "if" or not values.ndim:
        return False
    length = values.shape[-1]
    along = [site for site in model.sites.observed if before[site].terms.shape.count(length) == 1]
    if not along:
        return False
    values[..., -1] += 1
    try:
        nudged = runs.look(model, replaced(model.arguments, name, values), draw)
    except BadInput:
        return False
    return any(_changed_before_the_end(before[site].terms, nudged[site].terms, length) for site in along)


def _changed_before_the_end(old: np.ndarray, new: np.ndarray, length: int) -> bool:
    if old.shape != new.shape:
        return False
    is_same = np.isclose(old, new, equal_nan=True)
    return not np.delete(is_same, -1, axis=old.shape.index(length)).all()


def _have_the_same_entries(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.array_equal(np.sort(first), np.sort(second), equal_nan=True)
