"""Works out all of a traced function that depends on the data alone, and checks its indices on the way."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.compiled.translator import primitives


@dataclass
class StrayIndex(Exception):
    """JAX would clamp it in the value, and drop it in the gradient."""

    indices: np.ndarray  # all of its kind, as far as they are known
    length: int  # of the axis


def known_outputs(closed: Any, inputs: Sequence[Any], below_zero: bool = False) -> list[Any]:
    """None stands for an input, or an output, that is not known. `below_zero` also checks an array's near end."""
    return primitives.run(closed, inputs, functools.partial(_results, below_zero=below_zero))


def outputs_unless_they_read_a_stray(closed: Any) -> list[Any]:
    """Of a jaxpr with no inputs. An index out of range is harmless if what it picks is thrown away, as by a where."""
    try:
        return known_outputs(closed, [])
    except StrayIndex:
        clamped, poisoned = primitives.run(closed, []), _with_nan_for_strays(closed, [])
        if all(np.allclose(a, b, equal_nan=True) for a, b in zip(clamped, poisoned, strict=True)):
            return clamped
        raise


def _with_nan_for_strays(closed: Any, inputs: Sequence[Any]) -> list[Any]:
    def results(equation: Any, operands: list[Any]) -> list[Any]:
        parameters = equation.params
        if equation.primitive.name in primitives.CALLS:
            return _with_nan_for_strays(parameters.get("jaxpr") or parameters["call_jaxpr"], operands)
        if equation.primitive.name == "scan":
            return primitives.scan(operands, _with_nan_for_strays, **parameters)
        try:
            return _results(equation, operands, below_zero=False)
        except StrayIndex:
            if equation.outvars[0].aval.dtype.kind != "f":
                raise
            return [np.full(equation.outvars[0].aval.shape, np.nan)]

    return primitives.run(closed, inputs, results)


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
