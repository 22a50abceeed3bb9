"""The part of a jaxpr that some of its variables depend on."""

from collections.abc import Collection
from typing import Any

from jax.extend.core import ClosedJaxpr, Literal

_INDEXING = ("gather", "dynamic_slice", "scatter", "scatter-add", "dynamic_update_slice")


def work_behind(closed: ClosedJaxpr, results: list[Any], given: Collection[Any]) -> tuple[list[Any], set[Any]]:
    """The equations that lead from the `given` variables to these, and all the variables that they read."""
    given = set(given)
    read = set(variables_among(results))
    equations = []
    for equation in reversed(closed.jaxpr.eqns):
        if any(variable in read and variable not in given for variable in equation.outvars):
            equations.append(equation)
            read.update(variables_among(equation.invars))
    return equations[::-1], read


def variables_among(atoms: list[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def reads_data(closed: ClosedJaxpr, results: list[Any], given: Collection[Any]) -> bool:
    """Whether a constant array enters them as numbers, and not only as indices."""
    equations, read = work_behind(closed, results, given)
    data = {each for each in closed.jaxpr.constvars if each in read and each.aval.size > 1}
    for equation in equations:
        if not data.isdisjoint(
            variables_among(equation.invars[:1] if equation.primitive.name in _INDEXING else equation.invars)
        ):
            data.update(equation.outvars)
    return not data.isdisjoint(variables_among(results))
