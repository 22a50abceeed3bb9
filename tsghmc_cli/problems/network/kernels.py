"""A network's gradient and objective: the mean of a loss over the rows, plus η|θ|^(2p+2)/(2p + 2).

They take one chain at a time, and the batch in tiles. A tile's lines are a row of ones, the table's columns, whose last
is the target, and then the units of each layer. On the way back, each unit's errors replace its activations.
Between a row's inputs and its target may stand what MIXED needs of its cell, and then its weight.
"""

import math
from typing import Any

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import clip, exp, log, maximum, rough_exp
from tsghmc_cli.compiled.layers import (
    LINE_VECTORS,
    TILE_VECTORS,
    VECTOR_BYTES,
    VECTORS_A_STEP,
    add_weight_gradients,
    copy_transposed,
    line,
    pass_back,
    pass_forward,
    viewed_as,
)
from tsghmc_cli.compiled.packs import WIDTH, Pack, Span, fma, packs, spread, where
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.structs import starting_at
from tsghmc_cli.problems.kernels import penalty, penalty_factor

LOSS, ETA, POWER, IS_WEIGHTED, OWN_LEAST_SD, CELL_COUNT, FIRST_CELL = range(7)  # their indices in s.constants
SQUARED_ERROR, NORMAL, CLASSES, MIXED = range(4)  # the losses. The last three are minus a log density
INPUTS, UNITS, WEIGHTS, BIASES, FIRST_GIVEN, FIRST_OUTPUT = range(6)  # the columns of s.coefficients, a row a layer
LEAST_SD = 0.003  # of NORMAL, whose two outputs are the mean and log(sd − LEAST_SD)
# MIXED is a normal and a histogram. Its outputs are the normal's mean, sd and weight, and then the histogram's tilts.
SD_RANGE = 0.5  # above the least. A wider normal could pass large values off as its noise
FIRST_LOG_ODDS = 4.0  # of the normal, at an output of 0
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
_LEAST_LOG_ODDS = -36.0  # lower ones change no sum, and lead to subnormal numbers, which are 100 times slower
_MOST_ROWS = TILE_VECTORS * VECTOR_BYTES // 4  # of a tile

Cells = np.ndarray  # of float32 or float64


def scratch_packs(dim: int, lines: int) -> int:
    """The size of what `_space` shares out."""
    return _MOST_ROWS // WIDTH + LINE_VECTORS * lines + 2 * (dim // WIDTH + 1)


@inline
def _space(s: Points, kind: Any) -> tuple[np.ndarray, Cells, Cells, Cells]:
    """The scratch space: where in the table each row of the tile starts, the tile, one chain's θ, and its sums."""
    tile = viewed_as(starting_at(s.scratch, _MOST_ROWS), kind)
    _, units, _, _, _, first_output = _layer(s, s.coefficient_rows - 1)
    theta = line(tile, first_output + units)
    return viewed_as(s.scratch, np.int64), tile, theta, starting_at(theta, s.dim + WIDTH)


@inline
def _layer(s: Points, layer: int) -> tuple[int, int, int, int, int, int]:
    of = s.coefficients
    return (
        int(of[layer, INPUTS]),
        int(of[layer, UNITS]),
        int(of[layer, WEIGHTS]),
        int(of[layer, BIASES]),
        int(of[layer, FIRST_GIVEN]),
        int(of[layer, FIRST_OUTPUT]),
    )


@inline
def _tile_rows(tile: Cells) -> int:
    return TILE_VECTORS * VECTOR_BYTES // tile.itemsize


@inline
def _padded(tile: Cells, count: int) -> int:
    """The products take whole steps of rows."""
    step = VECTORS_A_STEP * VECTOR_BYTES // tile.itemsize
    return (count + step - 1) // step * step


@inline
def _load_tile(s: Points, starts: np.ndarray, tile: Cells, lane: int, first: int, count: int, all_rows: bool) -> None:
    """Copy `count` rows of the batch, from row `first` on. The padding repeats the last."""
    columns = s.columns
    table = viewed_as(s.table, np.float64)
    uniforms = starting_at(s.uniforms, first)
    for k in range(count):
        starts[k] = (first + k if all_rows else int(uniforms[k, lane] * s.rows)) * columns
    padded = _padded(tile, count)
    for k in range(count, padded):
        starts[k] = starts[count - 1]
    whole = columns // WIDTH * WIDTH
    for column in range(0, whole, WIDTH):
        for k in range(0, padded, WIDTH):
            copy_transposed(starting_at(line(tile, 1 + column), k), starting_at(table, column), starting_at(starts, k))
    for column in range(whole, columns):
        own = line(tile, 1 + column)
        cells = starting_at(table, column)
        for k in range(padded):
            own[k] = cells[np.uint64(starts[k])]


@inline
def _predict(s: Points, tile: Cells, theta: Cells, count: int) -> None:
    vectors = _padded(tile, count) * tile.itemsize // VECTOR_BYTES
    for layer in range(s.coefficient_rows):
        inputs, units, weights, biases, first_given, first_output = _layer(s, layer)
        outputs = line(tile, first_output)
        given = line(tile, first_given)
        relu = layer < s.coefficient_rows - 1
        pass_forward(
            outputs, given, starting_at(theta, weights), starting_at(theta, biases), units, inputs, vectors, relu
        )


@inline
def _normal_loss(outputs: Cells, target: Pack, k: Span) -> Pack:
    scales = line(outputs, 1)
    above_least = exp(scales[k])
    precision = 1.0 / (LEAST_SD + above_least)
    z = (outputs[k] - target) * precision
    outputs[k] = z * precision
    scales[k] = (1.0 - z * z) * (1.0 - LEAST_SD * precision)
    return 0.5 * z * z + log(LEAST_SD + above_least) + _HALF_LOG_TWO_PI


@inline
def _logistic(x: Pack) -> Pack:
    return 1.0 / (1.0 + rough_exp(clip(0.0 - x, _LEAST_LOG_ODDS / 2, -_LEAST_LOG_ODDS / 2)))


@inline
def _mixed_loss(s: Points, outputs: Cells, own: Cells, target: Pack, k: Span) -> Pack:
    """`own` has the five tilts of the row's cell, and then its density before tilting. Each cell has a share too."""
    t0, t1, t2, t3, t4 = line(outputs, 3), line(outputs, 4), line(outputs, 5), line(outputs, 6), line(outputs, 7)
    b0, b1, b2, b3, b4 = own[k], line(own, 1)[k], line(own, 2)[k], line(own, 3)[k], line(own, 4)[k]
    own_logit = t0[k] * b0 + t1[k] * b1 + t2[k] * b2 + t3[k] * b3 + t4[k] * b4
    total = e0 = e1 = e2 = e3 = e4 = spread(0.0)
    for cell in range(int(s.constants[CELL_COUNT])):
        of = starting_at(s.constants, FIRST_CELL + 6 * cell)
        logit = fma(t0[k], of[0], fma(t1[k], of[1], fma(t2[k], of[2], fma(t3[k], of[3], t4[k] * of[4] - own_logit))))
        odds = of[5] * rough_exp(clip(logit, _LEAST_LOG_ODDS, 300.0))
        total += odds
        e0, e1, e2, e3, e4 = (
            fma(odds, of[0], e0),
            fma(odds, of[1], e1),
            fma(odds, of[2], e2),
            fma(odds, of[3], e3),
            fma(odds, of[4], e4),
        )

    scales, mixing = line(outputs, 1), line(outputs, 2)
    wideness, weight = _logistic(scales[k]), _logistic(FIRST_LOG_ODDS + mixing[k])
    precision = 1.0 / (s.constants[OWN_LEAST_SD] + SD_RANGE * wideness)
    z = (outputs[k] - target) * precision
    share = 1.0 / total
    of_normal = weight * precision * rough_exp(maximum(-0.5 * z * z, -600.0) - _HALF_LOG_TWO_PI)
    density = of_normal + (1.0 - weight) * line(own, 5)[k] * share
    credit = where(of_normal > 1e-12 * density, of_normal / density, 0.0)  # the normal's. Less would be subnormal
    outputs[k] = credit * z * precision
    scales[k] = credit * (1.0 - z * z) * precision * SD_RANGE * wideness * (1.0 - wideness)
    mixing[k] = weight - credit
    rest = 1.0 - credit
    t0[k], t1[k], t2[k] = rest * (e0 * share - b0), rest * (e1 * share - b1), rest * (e2 * share - b2)
    t3[k], t4[k] = rest * (e3 * share - b3), rest * (e4 * share - b4)
    return 0.0 - log(density)


@inline
def _class_loss(outputs: Cells, classes: int, target: Pack, k: Span) -> Pack:
    largest = outputs[k]
    for label in range(1, classes):
        largest = maximum(largest, line(outputs, label)[k])
    total = spread(0.0)
    shortfall = spread(0.0)
    for label in range(classes):
        own = line(outputs, label)
        shortfall = where(target == label, largest - own[k], shortfall)
        odds = exp(maximum(own[k] - largest, _LEAST_LOG_ODDS))
        own[k] = odds
        total += odds
    share = 1.0 / total
    for label in range(classes):
        own = line(outputs, label)
        own[k] = own[k] * share - where(target == label, 1.0, 0.0)
    return log(total) + shortfall


@inline
def _score(s: Points, tile: Cells, count: int) -> None:
    """Replace the outputs by the loss's derivatives, and the target by the loss."""
    _, units, _, _, _, first_output = _layer(s, s.coefficient_rows - 1)
    outputs = line(tile, first_output)
    target = line(tile, s.columns)
    if s.constants[LOSS] == SQUARED_ERROR:
        for k in packs(count):
            error = outputs[k] - target[k]
            outputs[k] = 2.0 * error
            target[k] = error * error
    elif s.constants[LOSS] == NORMAL:
        for k in packs(count):
            target[k] = _normal_loss(outputs, target[k], k)
    elif s.constants[LOSS] == MIXED:
        of_cells = line(tile, 1 + int(s.coefficients[0, INPUTS]))
        for k in packs(count):
            target[k] = _mixed_loss(s, outputs, of_cells, target[k], k)
    else:
        for k in packs(count):
            target[k] = _class_loss(outputs, units, target[k], k)
    if s.constants[IS_WEIGHTED]:
        weights = line(tile, s.columns - 1)
        for k in packs(count):
            target[k] *= weights[k]
            for unit in range(units):
                line(outputs, unit)[k] *= weights[k]
    for unit in range(units):
        own = line(outputs, unit)
        for k in range(count, _padded(tile, count)):
            own[k] = 0.0


@inline
def _add_gradient(s: Points, tile: Cells, theta: Cells, sums: Cells, count: int) -> None:
    vectors = _padded(tile, count) * tile.itemsize // VECTOR_BYTES
    for layer in range(s.coefficient_rows - 1, -1, -1):
        inputs, units, weights, biases, first_given, first_output = _layer(s, layer)
        errors = line(tile, first_output)
        given = line(tile, first_given)
        add_weight_gradients(starting_at(sums, weights), errors, given, units, inputs, vectors)
        add_weight_gradients(starting_at(sums, biases), tile, errors, 1, units, vectors)
        if layer:
            pass_back(given, errors, starting_at(theta, weights), units, inputs, vectors)


@inline
def _fill_gradient(s: Points, kind: Any) -> None:
    starts, tile, theta, sums = _space(s, kind)
    for k in packs(_tile_rows(tile)):
        tile[k] = 1.0
    for c in packs(s.lanes):
        factor = penalty_factor(s, c, s.constants[ETA], s.constants[POWER])
        for i in range(s.dim):
            s.gradient[i, c] = factor * s.theta[i, c]
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i] = s.theta[i, lane]
        for k in packs(s.dim):
            sums[k] = 0.0
        for first in range(0, s.batch, _tile_rows(tile)):
            count = min(_tile_rows(tile), s.batch - first)
            _load_tile(s, starts, tile, lane, first, count, s.exact != 0)
            _predict(s, tile, theta, count)
            _score(s, tile, count)
            _add_gradient(s, tile, theta, sums, count)
        share = 1 / s.batch
        for i in range(s.dim):
            s.gradient[i, lane] += share * sums[i]


def gradient(s: Points) -> None:
    _fill_gradient(s, np.float64)


def single_gradient(s: Points) -> None:
    _fill_gradient(s, np.float32)


def objective(s: Points) -> None:
    starts, tile, theta, _ = _space(s, np.float64)
    for c in packs(s.lanes):
        s.value[c] = penalty(s, c, s.constants[ETA], s.constants[POWER])
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i] = s.theta[i, lane]
        total = 0.0
        for first in range(0, s.rows, _tile_rows(tile)):
            count = min(_tile_rows(tile), s.rows - first)
            _load_tile(s, starts, tile, lane, first, count, s.rows > 0)
            _predict(s, tile, theta, count)
            _score(s, tile, count)
            losses = line(tile, s.columns)
            for k in range(count):
                total += losses[k]
        s.value[lane] += total / s.rows
