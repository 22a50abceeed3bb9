"""The network's gradient and objective.

A pack here holds eight rows of the batch for one chain. The batch passes in tiles of four packs, which keeps the
sums in registers and the tile in the first-level cache. Hidden units go in pairs, to share the loads of the tile;
an odd last unit is its own partner.

With `single`, a pack holds sixteen rows in float32. Each kernel fixes that flag, so it costs nothing as it runs.
"""

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import WIDTH, Pack, fma, gather, lane_sum, packs, slot, spread, where
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.singles import add_singles, fma_singles, folded, narrowed, singles_where_positive, twice
from tsghmc_cli.compiled.structs import starting_at
from tsghmc_cli.problems.kernels import penalty, penalty_slope

HIDDEN, ETA, POWER = range(3)  # their places in s.constants. The last column of s.table is the target
TILE = 4 * WIDTH  # cells of a column, each of which holds one row, or two in float32
Four = tuple[Pack, Pack, Pack, Pack]  # one number for each row of a tile
Space = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def scratch_packs(dim: int, inputs: int, hidden: int) -> int:
    """The size of what `_space` shares out."""
    return dim + 4 * (inputs + 3 + hidden) + dim // WIDTH + 1


@inline
def _space(s: Points) -> Space:
    """The scratch space: a pack of sums for each weight, the tile by columns, its activations, and one chain's θ."""
    tile = starting_at(s.scratch, WIDTH * s.dim)
    activations = starting_at(tile, TILE * (s.columns + 2))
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
def _narrowed(first: Four, second: Four) -> Four:
    return (
        narrowed(first[0], first[1]),
        narrowed(first[2], first[3]),
        narrowed(second[0], second[1]),
        narrowed(second[2], second[3]),
    )


@inline
def _cell(number: float, single: bool) -> float:
    return float(twice(number)) if single else number


@inline
def _fma(a: Pack, b: Pack, c: Pack, single: bool) -> Pack:
    return fma_singles(a, b, c) if single else fma(a, b, c)


@inline
def _add(a: Pack, b: Pack, single: bool) -> Pack:
    return add_singles(a, b) if single else a + b


@inline
def _gate(x: Pack, y: Pack, single: bool) -> Pack:
    return singles_where_positive(x, y) if single else where(x > 0.0, y, 0.0)


@inline
def _total(pack: Pack, single: bool) -> float:
    return float(lane_sum(folded(pack) if single else pack))


@inline
def _add_scaled(scale: float, x: Four, total: Four, single: bool) -> Four:
    return (
        _fma(scale, x[0], total[0], single),
        _fma(scale, x[1], total[1], single),
        _fma(scale, x[2], total[2], single),
        _fma(scale, x[3], total[3], single),
    )


@inline
def _add_products(x: Four, y: Four, total: Pack, single: bool) -> Pack:
    total = _fma(x[0], y[0], total, single)
    total = _fma(x[1], y[1], total, single)
    total = _fma(x[2], y[2], total, single)
    return _fma(x[3], y[3], total, single)


@inline
def _add_all(x: Four, total: Pack, single: bool) -> Pack:
    return _add(total, _add(_add(x[0], x[1], single), _add(x[2], x[3], single), single), single)


@inline
def _where_positive(x: Four, y: Four, single: bool) -> Four:
    """y where x is above 0, and 0 elsewhere."""
    return _gate(x[0], y[0], single), _gate(x[1], y[1], single), _gate(x[2], y[2], single), _gate(x[3], y[3], single)


@inline
def _tile_rows(single: bool) -> int:
    return 2 * TILE if single else TILE


@inline
def _load_tile(s: Points, lane: int, first: int, count: int, all_rows: bool, single: bool) -> None:
    """Copy `count` rows of the batch, from row `first` on. The columns after the tile's last hold their numbers."""
    tile = _space(s)[1]
    numbers = starting_at(tile, TILE * s.columns)
    uniforms = starting_at(s.uniforms, first)
    for k in range(count):
        numbers[k] = first + k if all_rows else uniforms[k, lane] * s.rows
    for k in range(count, _tile_rows(single)):
        numbers[k] = 0
    rows = _four(tile, s.columns)
    more_rows = _four(tile, s.columns + 1)
    for j in range(s.columns):
        cells = _gathered(s.table, rows, j)
        _put(tile, j, _narrowed(cells, _gathered(s.table, more_rows, j)) if single else cells)


@inline
def _pass_forward(s: Points, single: bool) -> Four:
    """The prediction minus the target, for each row of the tile. It leaves the activations in the scratch space."""
    _, tile, activations, theta = _space(s)
    inputs = s.columns - 1
    hidden = int(s.constants[HIDDEN])
    w2 = hidden * inputs  # where W₂ begins in θ
    b1 = w2 + hidden
    output = _add_scaled(_cell(-1.0, single), _four(tile, inputs), _filled(theta[s.dim - 1]), single)
    for unit in range(0, hidden, 2):
        partner = min(unit + 1, hidden - 1)
        one = _filled(theta[b1 + unit])
        other = _filled(theta[b1 + partner])
        # An index that is a sum would be tested for its sign at every turn.
        ones_weights = starting_at(theta, unit * inputs)
        others_weights = starting_at(theta, partner * inputs)
        for j in range(inputs):
            z = _four(tile, j)
            one = _add_scaled(ones_weights[j], z, one, single)
            other = _add_scaled(others_weights[j], z, other, single)
        one = _where_positive(one, one, single)
        other = _where_positive(other, other, single)
        _put(activations, unit, one)
        _put(activations, partner, other)
        output = _add_scaled(theta[w2 + unit], one, output, single)
        output = _add_scaled(theta[w2 + partner] if partner > unit else 0.0, other, output, single)
    return output


@inline
def _residuals(s: Points, lane: int, first: int, all_rows: bool, single: bool) -> Four:
    """Of the tile that begins at row `first` of the batch. Past the batch's end they are 0."""
    count = min(_tile_rows(single), (s.rows if all_rows else s.batch) - first)
    _load_tile(s, lane, first, count, all_rows, single)
    output = _pass_forward(s, single)
    if count == _tile_rows(single):
        return output
    tile = _space(s)[1]
    marks = starting_at(tile, TILE * s.columns)
    for k in range(_tile_rows(single)):
        marks[k] = k < count
    is_in_batch = _four(tile, s.columns)
    if single:
        is_in_batch = _narrowed(is_in_batch, _four(tile, s.columns + 1))
    return _where_positive(is_in_batch, output, single)


@inline
def _pass_back_unit(s: Points, error: Four, unit: int, counted: bool, single: bool) -> Four:
    """Add to the sums of a unit's output weight and bias. Returns the error where the unit is active."""
    sums, _, activations, _ = _space(s)
    w2 = int(s.constants[HIDDEN]) * (s.columns - 1) + unit
    b1 = w2 + int(s.constants[HIDDEN])
    active = _four(activations, unit)
    passed = _where_positive(active, error, single)
    if counted:
        sums[slot(w2)] = _add_products(error, active, sums[slot(w2)], single)
        sums[slot(b1)] = _add_all(passed, sums[slot(b1)], single)
    return passed


@inline
def _pass_back(s: Points, error: Four, single: bool) -> None:
    """Add the tile to the sums of every weight. Those of the first layer still lack their factor W₂."""
    sums, tile, _, _ = _space(s)
    inputs = s.columns - 1
    hidden = int(s.constants[HIDDEN])
    sums[slot(s.dim - 1)] = _add_all(error, sums[slot(s.dim - 1)], single)
    for unit in range(0, hidden, 2):
        partner = min(unit + 1, hidden - 1)
        one = _pass_back_unit(s, error, unit, unit < hidden, single)
        other = _pass_back_unit(s, error, partner, partner > unit, single)
        for j in range(inputs):
            z = _four(tile, j)
            here = slot(unit * inputs + j)
            there = slot(partner * inputs + j)
            # Both are read before either is written, since a unit may be its own partner.
            ones_sum = _add_products(one, z, sums[here], single)
            others_sum = _add_products(other, z, sums[there], single)
            sums[here] = ones_sum
            sums[there] = others_sum


@inline
def _add_sums_to_gradient(s: Points, lane: int, single: bool) -> None:
    sums = _space(s)[0]
    inputs = s.columns - 1
    hidden = int(s.constants[HIDDEN])
    w2 = hidden * inputs
    b1 = w2 + hidden
    scale = 2 / s.batch
    for unit in range(hidden):
        s.gradient[w2 + unit, lane] += scale * _total(sums[slot(w2 + unit)], single)
        through = scale * s.theta[w2 + unit, lane]
        s.gradient[b1 + unit, lane] += through * _total(sums[slot(b1 + unit)], single)
        own = starting_at(s.gradient, unit * inputs)
        for j in range(inputs):
            own[j, lane] += through * _total(sums[slot(unit * inputs + j)], single)
    s.gradient[s.dim - 1, lane] += scale * _total(sums[slot(s.dim - 1)], single)


@inline
def _fill_gradient(s: Points, single: bool) -> None:
    sums, _, _, theta = _space(s)
    for c in packs(s.lanes):
        slope = penalty_slope(s, c, s.constants[ETA], s.constants[POWER])
        for i in range(s.dim):
            s.gradient[i, c] = slope * s.theta[i, c]
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i] = _cell(s.theta[i, lane], single)
            sums[slot(i)] = 0.0
        for first in range(0, s.batch, _tile_rows(single)):
            _pass_back(s, _residuals(s, lane, first, s.exact != 0, single), single)
        _add_sums_to_gradient(s, lane, single)


def gradient(s: Points) -> None:
    _fill_gradient(s, np.bool_(False))


def single_gradient(s: Points) -> None:
    _fill_gradient(s, np.bool_(True))


def objective(s: Points) -> None:
    single = np.bool_(False)
    theta = _space(s)[3]
    for c in packs(s.lanes):
        s.value[c] = penalty(s, c, s.constants[ETA], s.constants[POWER])
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i] = s.theta[i, lane]
        total = spread(0.0)
        for first in range(0, s.rows, TILE):
            error = _residuals(s, lane, first, s.rows > 0, single)
            total = _add_products(error, error, total, single)
        s.value[lane] += lane_sum(total) / s.rows
