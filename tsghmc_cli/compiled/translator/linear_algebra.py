"""Products, factors and systems of equations. Those of small matrices are written out, and the others go to LAPACK."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsghmc_cli.compiled.translator import lapack
from tsghmc_cli.compiled.translator.arrays import (
    Value,
    apply,
    graph_of,
    moved,
    product_by_runs,
    reduce,
    reshaped,
    transposed,
    where,
)
from tsghmc_cli.compiled.translator.graph import Untranslatable

_LARGE = 16  # rows of a matrix that is factored or solved with
_MOST_RUNS_OF_A_PRODUCT = 400
_MOST_IN_A_BATCH = 64  # matrices, for LAPACK


def dot_general(left: Value, right: Value, *, dimension_numbers: Any, **_: Any) -> Value:
    (left_summed, right_summed), (left_batch, right_batch) = dimension_numbers
    rows, row_shape = _as_matrices(left, left_batch, left_summed)
    columns, column_shape = _as_matrices(right, right_batch, right_summed)
    least, middle, _longest = sorted([*rows.shape[1:], columns.shape[1]])
    if graph_of(left, right) is None:
        product = rows @ transposed(columns)
    elif least * middle > _MOST_RUNS_OF_A_PRODUCT and least >= 8:
        (product,) = _one_by_one(lambda *pair: [lapack.product(*pair)], rows, transposed(columns))
    else:
        product = reduce("add", product_by_runs(rows[:, :, None], columns[:, None]), 3)
    return reshaped(product, *(left.shape[axis] for axis in left_batch), *row_shape, *column_shape)


def _as_matrices(value: Value, batch: Any, summed: Any) -> tuple[Value, list[int]]:
    """With the three axes batch, free and summed. Also the shape that the free one stands for."""
    free = [axis for axis in range(value.ndim) if axis not in (*batch, *summed)]
    sizes = [math.prod(value.shape[axis] for axis in axes) for axes in (batch, free, summed)]
    matrices = moved(lambda array: array.transpose([*batch, *free, *summed]).reshape(sizes), value)
    return matrices, [value.shape[axis] for axis in free]


def _one_by_one(function: Callable[..., Sequence[Value]], *matrices: Value) -> list[Value]:
    """Along any axes before the last two."""
    batch = matrices[0].shape[:-2]
    if not 0 < math.prod(batch) <= _MOST_IN_A_BATCH:
        raise Untranslatable("it factors many matrices")
    results = [function(*(each[index] for each in matrices)) for index in np.ndindex(*batch)]
    return [
        reshaped(moved(lambda *parts: np.stack(parts), *each), *batch, *each[0].shape)
        for each in zip(*results, strict=True)
    ]


def cholesky(matrix: Value) -> Value:
    """As in JAX, it is NaN throughout unless the matrix is positive definite."""
    size = matrix.shape[-1]
    if size >= _LARGE:
        factor, code = _one_by_one(lapack.cholesky, matrix)
        lower = moved(
            lambda entries, zero: np.where(np.tri(size, dtype=bool), np.asarray(entries), np.asarray(zero)), factor, 0.0
        )
        return where(code[..., None, None], math.nan, lower)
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
        a = transposed(a)
        lower = not lower
    order = slice(None, None, 1 if lower else -1)  # backwards, an upper triangle is a lower one
    a, b = a[..., order, order], (b if left_side else transposed(b))[..., order, :]
    if a.shape[-1] >= _LARGE:
        (solution,) = _one_by_one(lambda left, right: [lapack.solve_lower(left, right, unit_diagonal)], a, b)
    else:
        solution = _by_substitution(a, b, unit_diagonal)
    return solution[..., order, :] if left_side else transposed(solution[..., order, :])


def _by_substitution(lower: Value, b: Value, unit_diagonal: bool) -> Value:
    rows: list[Value] = []
    for i in range(lower.shape[-1]):
        rest = b[..., i, :]
        for j, solved in enumerate(rows):
            rest = rest - lower[..., i, j, None] * solved
        rows.append(rest if unit_diagonal else rest * (1.0 / lower[..., i, i, None]))
    return moved(lambda *each: np.stack(each, -2), *rows)


def eigh(matrix: Value, *, lower: bool, subset_by_index: Any, **_: Any) -> list[Value]:
    """The vectors and the values. LAPACK would print a complaint about a matrix that is not finite."""
    if subset_by_index not in (None, (0, matrix.shape[-1])):
        raise Untranslatable("it takes only some eigenvalues")
    is_finite = reduce("min", reshaped(abs(matrix) < math.inf, *matrix.shape[:-2], -1), matrix.ndim - 2)[..., None]
    vectors, values = _one_by_one(
        lapack.eigh, where(is_finite[..., None], matrix if lower else transposed(matrix), 0.0)
    )
    return [where(is_finite[..., None], vectors, math.nan), where(is_finite, values, math.nan)]


def lu(matrix: Value) -> list[Value]:
    """The factors, the swaps, and the order of the rows that those lead to."""
    factors, pivots = _one_by_one(lapack.lu, matrix)
    rows = np.arange(float(matrix.shape[-2]))
    order = np.broadcast_to(rows, matrix.shape[:-1])
    for i in range(pivots.shape[-1]):
        is_pivot = apply("eq", rows, pivots[..., i, None])
        picked = reduce("max", where(is_pivot, order, 0.0), matrix.ndim - 2)
        order = where(rows == i, picked[..., None], where(is_pivot, order[..., i, None], order))
    return [factors, pivots, order]
