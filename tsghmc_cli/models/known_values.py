"""Works out all of a traced function that depends on the data alone, and checks its indices on the way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.extend.core import Literal

from tsghmc_cli.compiled.translator import primitives


@dataclass
class StrayIndex(Exception):
    """JAX would clamp it in the value, and drop it in the gradient."""

    indices: np.ndarray  # all of its kind, as far as they are known
    length: int  # of the axis


def known_outputs(closed: Any, inputs: Sequence[Any], below_zero: bool = False) -> list[Any]:
    """None stands for an input, or an output, that is not known. `below_zero` also checks an array's near end."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, map(primitives.as_known, getattr(closed, "consts", ())), strict=True))
    values |= dict(zip(jaxpr.invars, inputs, strict=True))

    def read(variable: Any) -> Any:
        return primitives.as_known(variable.val) if isinstance(variable, Literal) else values[variable]

    with np.errstate(all="ignore"):
        for equation in jaxpr.eqns:
            results = _results(equation, [read(variable) for variable in equation.invars], below_zero)
            values.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _results(equation: Any, operands: list[Any], below_zero: bool) -> list[Any]:
    name = equation.primitive.name
    if name in primitives.CALLS:
        return known_outputs(equation.params.get("jaxpr") or equation.params["call_jaxpr"], operands, below_zero)
    for axis, indices, window in _indices(equation, operands, below_zero):
        length = equation.invars[0].aval.shape[axis]
        if indices is None or window != 1:
            continue
        if np.any(indices >= length) or (below_zero and np.any(indices < 0)):
            raise StrayIndex(np.ravel(indices), length)
    if name == "scan":
        _check_turns(equation, operands, below_zero)
    if equation.effects or any(operand is None for operand in operands):
        return [None] * len(equation.outvars)
    return primitives.results_of(equation, operands)


def _indices(equation: Any, operands: list[Any], in_any_mode: bool) -> list[tuple[int, Any, int]]:
    """Each axis that is indexed, with its indices and how many entries each takes. A stated mode is the user's will."""
    name = equation.primitive.name
    parameters = equation.params
    if name == "dynamic_slice":
        return list(zip(range(len(operands) - 1), operands[1:], parameters["slice_sizes"], strict=True))
    if name == "gather" and (in_any_mode or parameters["mode"].name == "PROMISE_IN_BOUNDS") and operands[1] is not None:
        axes = parameters["dimension_numbers"].start_index_map
        return [(axis, operands[1][..., k], parameters["slice_sizes"][axis]) for k, axis in enumerate(axes)]
    is_of_parameters = name.startswith("scatter") and operands[2] is None  # JAX's own functions drop known updates
    if is_of_parameters and parameters["mode"].name != "CLIP" and operands[1] is not None:
        axes = parameters["dimension_numbers"].scatter_dims_to_operand_dims
        return [(axis, operands[1][..., k], 1) for k, axis in enumerate(axes)]
    return []


def _check_turns(equation: Any, operands: list[Any], below_zero: bool) -> None:
    """The turn at which each sequence of whole numbers is greatest, or least."""
    constants, carried = primitives.scan_counts(equation.params)
    sequences = operands[constants + carried :]
    kinds = [variable.aval.dtype for variable in equation.invars[constants + carried :]]
    for sequence, kind in zip(sequences, kinds, strict=True):
        if sequence is not None and str(kind).startswith("int") and sequence.size:
            turn = (-sequence if below_zero else sequence).reshape(len(sequence), -1).max(axis=1).argmax()
            at_turn = [None if each is None else each[turn] for each in sequences]
            known_outputs(equation.params["jaxpr"], [*operands[:constants], *[None] * carried, *at_turn], below_zero)
