"""Finds the sites that are written in non-centred form: a standard z, which the model only multiplies by a scale.

Where the data pins the product down, z and the scale lie on a thin, curved ridge. Knowing the scale lets the centring
of centring.py straighten it.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from tsghmc_cli.models.slices import variables_among, work_behind
from tsghmc_cli.models.xla import unnamed

_KEEP_THE_ENTRIES = ("mul", "reshape", "broadcast_in_dim", "squeeze", "convert_element_type")


@dataclass(frozen=True)
class Multiplier:
    closed: ClosedJaxpr  # the product, from z and then the sites that it `needs`
    needs: list[str]

    def at(self, values: Mapping[str, Any]) -> Any:
        """The size of the factor on each entry of z."""
        shape = self.closed.in_avals[0].shape
        (product,) = jaxpr_as_fun(self.closed)(jnp.ones(shape), *(values[name] for name in self.needs))
        return jnp.abs(product).reshape(shape)


def find_multipliers(
    closed: ClosedJaxpr, values: dict[str, Any], standard: Collection[str], of_priors: list[Any]
) -> dict[str, Multiplier]:
    """In the jaxpr of a run. `values` has the variable of each latent site, and `of_priors` those of their parameters.

    A site that enters a prior is left out, since its own multiplier could then depend on it.
    """
    readers = defaultdict(list)
    for equation in closed.jaxpr.eqns:
        for variable in variables_among(equation.invars):
            readers[variable].append(equation)
    _, in_priors = work_behind(closed, of_priors, values.values())
    found = {}
    for name in standard:
        product = z = values[name]
        while len(readers[product]) == 1 and _scales_each_entry(readers[product][0], product):
            (product,) = readers[product][0].outvars
        equations, read = work_behind(closed, [product], values.values())
        needs = [other for other, variable in values.items() if variable in read and other != name]
        if needs and z not in in_priors and read.isdisjoint(closed.jaxpr.invars):
            inputs = [z, *(values[other] for other in needs)]
            jaxpr = closed.jaxpr.replace(
                invars=inputs, outvars=[product], eqns=equations, debug_info=unnamed(closed.jaxpr)
            )
            found[name] = Multiplier(ClosedJaxpr(jaxpr, closed.consts), needs)
    return {name: each for name, each in found.items() if found.keys().isdisjoint(each.needs)}


def _scales_each_entry(equation: Any, variable: Any) -> bool:
    is_read_once = sum(each is variable for each in equation.invars) == 1
    keeps_entries = equation.primitive.name in _KEEP_THE_ENTRIES and equation.outvars[0].aval.size == variable.aval.size
    return is_read_once and keeps_entries
