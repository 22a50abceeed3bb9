"""Products, Cholesky factors and triangular systems, written out entry by entry. That suits small matrices."""

import math
from typing import Any

import numpy as np

from tsghmc_cli.compiled.translator.arrays import Value, apply, graph_of, moved, reduce, where


def dot_general(left: Value, right: Value, *, dimension_numbers: Any, **_: Any) -> Value:
    (left_summed, right_summed), (left_batch, right_batch) = dimension_numbers
    rows, row_shape = _as_matrices(left, left_batch, left_summed)
    columns, column_shape = _as_matrices(right, right_batch, right_summed)
    if graph_of(left, right) is None:
        product = rows @ _transposed(columns)
    else:
        product = reduce("add", rows[:, :, None] * columns[:, None], 3)
    shape = [*(left.shape[axis] for axis in left_batch), *row_shape, *column_shape]
    return moved(lambda array: array.reshape(shape), product)


def _as_matrices(value: Value, batch: Any, summed: Any) -> tuple[Value, list[int]]:
    """With the three axes batch, free and summed. Also the shape that the free one stands for."""
    free = [axis for axis in range(value.ndim) if axis not in (*batch, *summed)]
    sizes = [math.prod(value.shape[axis] for axis in axes) for axes in (batch, free, summed)]
    matrices = moved(lambda array: array.transpose([*batch, *free, *summed]).reshape(sizes), value)
    return matrices, [value.shape[axis] for axis in free]


def _transposed(matrices: Value) -> Value:
    return moved(lambda array: np.swapaxes(array, -1, -2), matrices)


def cholesky(matrix: Value) -> Value:
    """As in JAX, it is NaN throughout unless the matrix is positive definite."""
    size = matrix.shape[-1]
    columns: list[Value] = []
    is_definite: Value = 1.0
    for j in range(size):
        rest = matrix[..., j:, j]
        for earlier in columns:
            rest = rest - earlier[..., j:] * earlier[..., j : j + 1]
        pivot = rest[..., :1]
        is_definite = apply("and", is_definite, pivot > 0.0)
        above = np.zeros((*matrix.shape[:-2], j))
        columns.append(moved(lambda *parts: np.concatenate(parts, -1), above, rest * (1.0 / apply("sqrt", pivot))))
    return where(is_definite[..., None], moved(lambda *each: np.stack(each, -1), *columns), math.nan)


def triangular_solve(
    a: Value, b: Value, *, left_side: bool, lower: bool, transpose_a: bool, unit_diagonal: bool, **_: Any
) -> Value:
    """x with ax = b, or on the right side xa = b, which is the same for the transposes."""
    if transpose_a == left_side:
        a = _transposed(a)
        lower = not lower
    if not left_side:
        b = _transposed(b)
    size = a.shape[-1]
    rows: dict[int, Value] = {}
    for i in range(size) if lower else reversed(range(size)):
        rest = b[..., i, :]
        for j, solved in rows.items():
            rest = rest - a[..., i, j, None] * solved
        rows[i] = rest if unit_diagonal else rest * (1.0 / a[..., i, i, None])
    solution = moved(lambda *each: np.stack(each, -2), *(rows[i] for i in range(size)))
    return solution if left_side else _transposed(solution)
