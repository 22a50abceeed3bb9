"""The network's gradient and objective.

A pack here holds eight rows of the batch for one chain. The batch passes in tiles of four packs, which keeps the
sums in registers and the tile in the first-level cache. Hidden units go in pairs, to share the loads of the tile;
an odd last unit is its own partner.
"""

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import WIDTH, Pack, fma, gather, lane_sum, packs, slot, spread, where
from tsghmc_cli.compiled.structs import starting_at
from tsghmc_cli.targets.kernels import penalty, penalty_slope
from tsghmc_cli.targets.points import Points

HIDDEN, ETA, POWER = range(3)  # their places in s.constants. The last column of s.table is the target
TILE = 4 * WIDTH
Four = tuple[Pack, Pack, Pack, Pack]  # one number for each row of a tile
Space = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def scratch_packs(dim: int, inputs: int, hidden: int) -> int:
    """The size of what `_space` shares out."""
    return dim + 4 * (inputs + 2 + hidden) + dim // WIDTH + 1


@inline
def _space(s: Points) -> Space:
    """The scratch space: a pack of sums for each weight, the tile by columns, its activations, and one chain's θ."""
    tile = starting_at(s.scratch, WIDTH * s.dim)
    activations = starting_at(tile, TILE * (s.columns + 1))
    theta = starting_at(activations, TILE * int(s.constants[HIDDEN]))
    return s.scratch, tile, activations, theta


@inline
def _four(array: np.ndarray, row: int) -> Four:
    return array[slot(4 * row)], array[slot(4 * row + 1)], array[slot(4 * row + 2)], array[slot(4 * row + 3)]


@inline
def _put(array: np.ndarray, row: int, x: Four) -> None:
    array[slot(4 * row)] = x[0]
    array[slot(4 * row + 1)] = x[1]
    array[slot(4 * row + 2)] = x[2]
    array[slot(4 * row + 3)] = x[3]


@inline
def _filled(value: float) -> Four:
    return spread(value), spread(value), spread(value), spread(value)


@inline
def _gathered(table: np.ndarray, rows: Four, column: int) -> Four:
    return (
        gather(table, rows[0], column),
        gather(table, rows[1], column),
        gather(table, rows[2], column),
        gather(table, rows[3], column),
    )


@inline
def _add_scaled(scale: float, x: Four, total: Four) -> Four:
    return (
        fma(scale, x[0], total[0]),
        fma(scale, x[1], total[1]),
        fma(scale, x[2], total[2]),
        fma(scale, x[3], total[3]),
    )


@inline
def _add_products(x: Four, y: Four, total: Pack) -> Pack:
    return fma(x[3], y[3], fma(x[2], y[2], fma(x[1], y[1], fma(x[0], y[0], total))))


@inline
def _sum(x: Four) -> Pack:
    return (x[0] + x[1]) + (x[2] + x[3])


@inline
def _where_positive(x: Four, y: Four) -> Four:
    """y where x is above 0, and 0 elsewhere."""
    return (
        where(x[0] > 0.0, y[0], 0.0),
        where(x[1] > 0.0, y[1], 0.0),
        where(x[2] > 0.0, y[2], 0.0),
        where(x[3] > 0.0, y[3], 0.0),
    )


@inline
def _load_tile(s: Points, lane: int, first: int, count: int, all_rows: bool) -> None:
    """Copy `count` rows of the batch, from row `first` on. The column after the tile's last holds their numbers."""
    tile = _space(s)[1]
    numbers = starting_at(tile, TILE * s.columns)
    uniforms = starting_at(s.uniforms, first)
    for k in range(count):
        numbers[k] = first + k if all_rows else uniforms[k, lane] * s.rows
    for k in range(count, TILE):
        numbers[k] = 0
    rows = _four(tile, s.columns)
    for j in range(s.columns):
        _put(tile, j, _gathered(s.table, rows, j))


@inline
def _pass_forward(s: Points) -> Four:
    """The prediction minus the target, for each row of the tile. It leaves the activations in the scratch space."""
    _, tile, activations, theta = _space(s)
    inputs = s.columns - 1
    hidden = int(s.constants[HIDDEN])
    w2 = hidden * inputs  # where W₂ begins in θ
    b1 = w2 + hidden
    output = _add_scaled(-1.0, _four(tile, inputs), _filled(theta[s.dim - 1]))
    for unit in range(0, hidden, 2):
        partner = min(unit + 1, hidden - 1)
        one = _filled(theta[b1 + unit])
        other = _filled(theta[b1 + partner])
        # An index that is a sum would be tested for its sign at every turn.
        ones_weights = starting_at(theta, unit * inputs)
        others_weights = starting_at(theta, partner * inputs)
        for j in range(inputs):
            z = _four(tile, j)
            one = _add_scaled(ones_weights[j], z, one)
            other = _add_scaled(others_weights[j], z, other)
        one = _where_positive(one, one)
        other = _where_positive(other, other)
        _put(activations, unit, one)
        _put(activations, partner, other)
        output = _add_scaled(theta[w2 + unit], one, output)
        output = _add_scaled(theta[w2 + partner] if partner > unit else 0.0, other, output)
    return output


@inline
def _residuals(s: Points, lane: int, first: int, all_rows: bool) -> Four:
    """Of the tile that begins at row `first` of the batch. Past the batch's end they are 0."""
    count = min(TILE, (s.rows if all_rows else s.batch) - first)
    _load_tile(s, lane, first, count, all_rows)
    output = _pass_forward(s)
    if count == TILE:
        return output
    tile = _space(s)[1]
    is_in_batch = starting_at(tile, TILE * s.columns)
    for k in range(TILE):
        is_in_batch[k] = k < count
    return _where_positive(_four(tile, s.columns), output)


@inline
def _pass_back_unit(s: Points, error: Four, unit: int, counted: bool) -> Four:
    """Add to the sums of a unit's output weight and bias. Returns the error where the unit is active."""
    sums, _, activations, _ = _space(s)
    w2 = int(s.constants[HIDDEN]) * (s.columns - 1) + unit
    b1 = w2 + int(s.constants[HIDDEN])
    active = _four(activations, unit)
    passed = _where_positive(active, error)
    if counted:
        sums[slot(w2)] = _add_products(error, active, sums[slot(w2)])
        sums[slot(b1)] += _sum(passed)
    return passed


@inline
def _pass_back(s: Points, error: Four) -> None:
    """Add the tile to the sums of every weight. Those of the first layer still lack their factor W₂."""
    sums, tile, _, _ = _space(s)
    inputs = s.columns - 1
    hidden = int(s.constants[HIDDEN])
    sums[slot(s.dim - 1)] += _sum(error)
    for unit in range(0, hidden, 2):
        partner = min(unit + 1, hidden - 1)
        one = _pass_back_unit(s, error, unit, unit < hidden)
        other = _pass_back_unit(s, error, partner, partner > unit)
        for j in range(inputs):
            z = _four(tile, j)
            here = slot(unit * inputs + j)
            there = slot(partner * inputs + j)
            # Both are read before either is written, since a unit may be its own partner.
            ones_sum = _add_products(one, z, sums[here])
            others_sum = _add_products(other, z, sums[there])
            sums[here] = ones_sum
            sums[there] = others_sum


@inline
def _add_sums_to_gradient(s: Points, lane: int) -> None:
    sums, _, _, theta = _space(s)
    inputs = s.columns - 1
    hidden = int(s.constants[HIDDEN])
    w2 = hidden * inputs
    b1 = w2 + hidden
    scale = 2 / s.batch
    for unit in range(hidden):
        s.gradient[w2 + unit, lane] += scale * lane_sum(sums[slot(w2 + unit)])
        through = scale * theta[w2 + unit]
        s.gradient[b1 + unit, lane] += through * lane_sum(sums[slot(b1 + unit)])
        own = starting_at(s.gradient, unit * inputs)
        for j in range(inputs):
            own[j, lane] += through * lane_sum(sums[slot(unit * inputs + j)])
    s.gradient[s.dim - 1, lane] += scale * lane_sum(sums[slot(s.dim - 1)])


def gradient(s: Points) -> None:
    sums, _, _, theta = _space(s)
    for c in packs(s.lanes):
        slope = penalty_slope(s, c, s.constants[ETA], s.constants[POWER])
        for i in range(s.dim):
            s.gradient[i, c] = slope * s.theta[i, c]
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i] = s.theta[i, lane]
            sums[slot(i)] = 0.0
        for first in range(0, s.batch, TILE):
            _pass_back(s, _residuals(s, lane, first, s.exact != 0))
        _add_sums_to_gradient(s, lane)


def objective(s: Points) -> None:
    theta = _space(s)[3]
    for c in packs(s.lanes):
        s.value[c] = penalty(s, c, s.constants[ETA], s.constants[POWER])
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i] = s.theta[i, lane]
        total = spread(0.0)
        for first in range(0, s.rows, TILE):
            error = _residuals(s, lane, first, s.rows > 0)
            total = _add_products(error, error, total)
        s.value[lane] += lane_sum(total) / s.rows
