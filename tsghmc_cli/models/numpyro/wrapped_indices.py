"""Finds a new row's code that a model would turn into a negative index, and so into another group."""

import math
import re
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.known_values import StrayIndex, known_outputs
from tsghmc_cli.models.model import Arrays
from tsghmc_cli.models.numpyro import runs, terms
from tsghmc_cli.models.numpyro.data import recoded
from tsghmc_cli.models.numpyro.function import ModelFunction


def counts_from_the_end(
    model: ModelFunction, arguments: dict[str, Any], draw: Arrays, asked: Collection[str], column: str
) -> bool:
    """Of the column's least code. A far lower one falls off the array, and by how far shows what is subtracted."""
    codes = np.asarray(arguments[column])
    least = int(codes.min())

    def results(code: int, below_zero: bool = False) -> list[Any]:
        changed = recoded(arguments, column, codes == least, code)
        return known_outputs(trace(lambda: _results(model, changed, draw, asked)), [], below_zero)

    sizes = [math.prod(getattr(each, "shape", ())) for each in (codes, *arguments.values(), *draw.values())]
    drop = 2 * max(sizes) + 3
    with model.calling():
        stray = _index_that_falls_off(lambda: results(least - drop, below_zero=True))
        if stray is None:
            return False
        index, length = stray
        if index + drop >= 0:
            return False
        try:  # a model that provides for the code gives it something else than the group that it would wrap round to
            pairs = zip(results(least), results(least + length), strict=True)
            return all(first is None or np.allclose(first, second, equal_nan=True) for first, second in pairs)
        except (IndexError, StrayIndex, ValueError):
            return True


def _index_that_falls_off(run: Callable[[], Any]) -> tuple[int, int] | None:
    """With the length of its axis."""
    try:
        run()
    except StrayIndex as stray:
        return int(stray.indices.min()) - stray.length, stray.length  # JAX has added the length to it
    except Exception as error:  # NumPy's IndexError, unless the model cannot take such a number for another reason
        if found := re.match(r"index (-\d+) is out of bounds .* size (\d+)", str(error)):
            return int(found[1]), int(found[2])
    return None


def _results(model: ModelFunction, arguments: dict[str, Any], draw: Arrays, asked: Collection[str]) -> list[Any]:
    """The parameters of every distribution, and the deterministic sites that are asked for."""
    found = []
    for name, site in runs.run(model, arguments, runs.given(draw)).items():
        if site["type"] == "sample":
            found += jax.tree.leaves(terms.family_of(site))
        elif name in asked:
            found.append(site["value"])
    return list(map(jnp.asarray, found))
