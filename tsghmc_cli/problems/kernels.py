"""What the kernels of several targets need: drawn rows, penalties and tail means."""

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import power, squared_norm
from tsghmc_cli.compiled.packs import Pack, Span, fma, gather, prefetch, slot, spread
from tsghmc_cli.compiled.points import Points

BISECTION_ROWS = 20  # `mean_excess` costs about as much as reading this many rows
_CELLS_IN_CACHE = 2**17
_CELLS_A_LINE = 8  # of the cache


@inline
def drawn(s: Points, b: int, column: int, c: Span) -> Pack:
    """A cell of the batch's b-th row. For an exact gradient, the batch is the whole table."""
    if s.exact:
        return spread(s.table[b, column])
    return gather(s.table, s.uniforms[b, c] * s.rows, column)


@inline
def ask_for_next_row(s: Points, b: int, c: Span) -> None:
    """A long table is not in the processor's caches, and waiting for each row would take most of the time."""
    if b + 1 < s.uniform_rows and s.rows * s.columns > _CELLS_IN_CACHE:
        rows = s.uniforms[b + 1, c] * s.rows
        for column in range(0, s.columns, _CELLS_A_LINE):
            prefetch(s.table, rows, column)
        prefetch(s.table, rows, s.columns - 1)


@inline
def mean_normal(s: Points, i: int, c: Span) -> Pack:
    """The batch mean of the i-th coordinate of a standard normal draw; 0 for an exact gradient."""
    if s.exact:
        return spread(0.0)
    return s.normals[i, c] if s.batch == 1 else s.normals[i, c] / np.sqrt(s.batch)


@inline
def penalty(s: Points, c: Span, eta: float, p: float) -> Pack:
    """η|θ|^(2p+2) / (2p + 2)."""
    return eta / (2 * p + 2) * power(squared_norm(s.theta, c), p + 1) if eta else spread(0.0)


@inline
def penalty_factor(s: Points, c: Span, eta: float, p: float) -> Pack:
    """The penalty's gradient is this times θ."""
    return eta * power(squared_norm(s.theta, c), p) if eta else spread(0.0)


def tail_sums(column: np.ndarray) -> np.ndarray:
    """Two rows for `mean_excess`: the sorted values, and at each the sum of the excesses over it."""
    ordered = np.sort(column)
    steps = np.diff(ordered) * np.arange(len(ordered) - 1, 0, -1)
    return np.array([ordered, np.append(np.cumsum(steps[::-1])[::-1], 0.0)])


@inline
def mean_excess(sums: np.ndarray, row: int, x: float) -> float:
    """E(X − x)₊ by bisection, from `tail_sums` in rows `row` and `row + 1`."""
    count = sums.shape[1]
    low = 0
    high = count
    while low < high:
        middle = (low + high) >> 1
        if sums[row, middle] <= x:
            low = middle + 1
        else:
            high = middle
    if low == count:
        return 0.0
    return (sums[row + 1, low] + (sums[row, low] - x) * (count - low)) / count


@inline
def plus_drawn_row_times_theta(s: Points, start: Pack, b: int, c: Span) -> Pack:
    """`start` + ⟨x, θ⟩ for the batch's row x. The row stays in the scratch space, for `add_kept_row_to_gradient`."""
    row = s.scratch
    total = start
    for i in range(s.dim):
        row[slot(i)] = drawn(s, b, i, c)
        total = fma(row[slot(i)], s.theta[i, c], total)
    return total


@inline
def add_kept_row_to_gradient(s: Points, weight: Pack, c: Span) -> None:
    row = s.scratch
    for i in range(s.dim):
        s.gradient[i, c] = fma(weight, row[slot(i)], s.gradient[i, c])
