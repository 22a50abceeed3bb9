"""u = mean (y − W₂ relu(W₁z + b₁) − b₂)² + η|θ|^(2p+2)/(2p + 2), with θ = (W₁ by rows, W₂, b₁, b₂).

A pack here holds eight rows of the batch for one chain. The batch passes in tiles of four packs, which keeps the
sums in registers and the tile in the first-level cache. Hidden units go in pairs, to share the loads of the tile;
an odd last unit is its own partner.
"""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import WIDTH, Pack, fma, gather, lane_sum, packs, slot, spread, where
from tsghmc_cli.compiled.structs import part
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.support.base import Problem, refuse_size
from tsghmc_cli.problems.support.data import TableSettings, open_table, standardise
from tsghmc_cli.problems.support.kernels import penalty, penalty_slope
from tsghmc_cli.settings.validation import Column, Count, NonNegative

HIDDEN, ETA, POWER = range(3)
TILE = 4 * WIDTH
Four = tuple[Pack, Pack, Pack, Pack]
Space = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@inline
def _space(s: Chains) -> Space:
    """The scratch space: a pack of sums for each weight, the tile by columns, its activations, and one chain's θ."""
    tile = part(s.scratch, WIDTH * s.dim)
    activations = part(tile, TILE * (s.columns + 1))
    return s.scratch, tile, activations, part(activations, TILE * int(s.constants[HIDDEN]))


@inline
def _four(array: np.ndarray, row: int) -> Four:
    return array[slot(4 * row)], array[slot(4 * row + 1)], array[slot(4 * row + 2)], array[slot(4 * row + 3)]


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
def _put(array: np.ndarray, row: int, x: Four) -> None:
    array[slot(4 * row)], array[slot(4 * row + 1)], array[slot(4 * row + 2)], array[slot(4 * row + 3)] = x


@inline
def _where_positive(x: Four, y: Four) -> Four:
    return (
        where(x[0] > 0.0, y[0], 0.0),
        where(x[1] > 0.0, y[1], 0.0),
        where(x[2] > 0.0, y[2], 0.0),
        where(x[3] > 0.0, y[3], 0.0),
    )


@inline
def _filled(value: float) -> Four:
    return spread(value), spread(value), spread(value), spread(value)


@inline
def _residuals(s: Chains, lane: int, first: int, all_rows: bool) -> Four:
    """Load the tile that begins at row `first` of the batch, and pass it forward. Past the batch's end they are 0."""
    _, tile, activations, theta = _space(s)
    inputs, hidden = s.columns - 1, int(s.constants[HIDDEN])
    count = min(TILE, (s.rows if all_rows else s.batch) - first)
    numbers, uniforms = part(tile, TILE * s.columns), part(s.uniforms, first)
    for k in range(count):  # the rows' numbers wait where their weights will stand
        numbers[k] = first + k if all_rows else uniforms[k, lane] * s.rows
    for k in range(count, TILE):
        numbers[k] = 0
    rows = _four(tile, s.columns)
    for j in range(s.columns):
        table = s.table
        _put(
            tile,
            j,
            (
                gather(table, rows[0], j),
                gather(table, rows[1], j),
                gather(table, rows[2], j),
                gather(table, rows[3], j),
            ),
        )
    output = _add_scaled(-1.0, _four(tile, inputs), _filled(theta[s.dim - 1]))
    for h in range(0, hidden, 2):
        g = min(h + 1, hidden - 1)
        one, other = _filled(theta[hidden * (inputs + 1) + h]), _filled(theta[hidden * (inputs + 1) + g])
        # An index that is a sum would be tested for its sign at every turn.
        ones_weights, others_weights = part(theta, h * inputs), part(theta, g * inputs)
        for j in range(inputs):
            z = _four(tile, j)
            one, other = _add_scaled(ones_weights[j], z, one), _add_scaled(others_weights[j], z, other)
        one, other = _where_positive(one, one), _where_positive(other, other)
        _put(activations, h, one)
        _put(activations, g, other)
        output = _add_scaled(theta[hidden * inputs + h], one, output)
        output = _add_scaled(theta[hidden * inputs + g] if g > h else 0.0, other, output)
    if count == TILE:
        return output
    for k in range(TILE):
        numbers[k] = k < count
    return _where_positive(_four(tile, s.columns), output)


@inline
def _pass_back(s: Chains, error: Four, h: int, counted: bool) -> Four:
    """Add to the sums of unit h's output weight and bias. Returns the error where the unit is active."""
    sums, _, activations, _ = _space(s)
    w2 = int(s.constants[HIDDEN]) * (s.columns - 1) + h
    b1 = w2 + int(s.constants[HIDDEN])
    active = _four(activations, h)
    passed = _where_positive(active, error)
    if counted:
        sums[slot(w2)] = _add_products(error, active, sums[slot(w2)])
        sums[slot(b1)] += (passed[0] + passed[1]) + (passed[2] + passed[3])
    return passed


def gradient(s: Chains) -> None:
    sums, tile, _, theta = _space(s)
    inputs, hidden = s.columns - 1, int(s.constants[HIDDEN])
    w2, b1 = hidden * inputs, hidden * (inputs + 1)
    for c in packs(s.lanes):
        slope = penalty_slope(s, c, s.constants[ETA], s.constants[POWER])
        for i in range(s.dim):
            s.gradient[i, c] = slope * s.theta[i, c]
    for lane in range(s.chains):
        for i in range(s.dim):
            theta[i], sums[slot(i)] = s.theta[i, lane], 0.0
        for first in range(0, s.batch, TILE):
            error = _residuals(s, lane, first, s.exact != 0)
            sums[slot(s.dim - 1)] += (error[0] + error[1]) + (error[2] + error[3])
            for h in range(0, hidden, 2):
                g = min(h + 1, hidden - 1)
                one, other = _pass_back(s, error, h, h < hidden), _pass_back(s, error, g, g > h)
                for j in range(inputs):
                    z, here, there = _four(tile, j), slot(h * inputs + j), slot(g * inputs + j)
                    sums[here], sums[there] = _add_products(one, z, sums[here]), _add_products(other, z, sums[there])
        scale = 2 / s.batch
        for h in range(hidden):
            s.gradient[w2 + h, lane] += scale * lane_sum(sums[slot(w2 + h)])
            through = scale * theta[w2 + h]
            s.gradient[b1 + h, lane] += through * lane_sum(sums[slot(b1 + h)])
            own = part(s.gradient, h * inputs)
            for j in range(inputs):
                own[j, lane] += through * lane_sum(sums[slot(h * inputs + j)])
        s.gradient[s.dim - 1, lane] += scale * lane_sum(sums[slot(s.dim - 1)])


def objective(s: Chains) -> None:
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


@dataclass(frozen=True, kw_only=True)
class RegressionSettings(TableSettings):
    target: Column | None
    hidden: Count
    eta: NonNegative
    power: NonNegative


class Regression(Problem):
    Settings = RegressionSettings
    solvable = True
    chain_by_chain = True

    def __init__(self, settings: RegressionSettings) -> None:
        super().__init__(settings)
        if settings.data and settings.target is None:
            raise BadInput("Name the column to predict with problem.target=NAME.")
        target = "compressive_strength" if settings.target is None else settings.target
        self.data = open_table(self, "concrete.csv", target=target)
        self.table = np.ascontiguousarray(standardise(np.column_stack([self.data.values, self.data.target]))[0])
        self.inputs, self.hidden, self.batch = len(self.data.names), settings.hidden, settings.batch_size
        self.dim = self.hidden * (self.inputs + 2) + 1
        refuse_size("problem.hidden", self.dim)
        self.constants = np.array([self.hidden, settings.eta, settings.power], float)
        self.scratch_packs = self.dim + 4 * (self.inputs + 2 + self.hidden) + self.dim // WIDTH + 1
        self.gradient, self.objective = gradient, objective

    def seconds_a_row(self) -> float:
        return 5e-11 * self.dim

    def layers(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        w1, w2, b1, b2 = np.split(theta, self.hidden * (self.inputs + np.arange(3)))
        return {"W1": w1.reshape(self.hidden, self.inputs), "W2": w2, "b1": b1, "b2": b2}

    def start(self, rng: np.random.Generator, chains: int) -> np.ndarray:
        """Glorot's start: weights of variance 2/(fan in + fan out), and biases of 0."""
        variances = [2 / (self.inputs + self.hidden), 2 / (self.hidden + 1), 0.0]
        counts = [self.hidden * self.inputs, self.hidden, self.hidden + 1]
        return super().start(rng, chains) * np.sqrt(np.repeat(variances, counts)) + 0.0


PROBLEM = Regression
