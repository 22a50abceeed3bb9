"""The allocation's gradient and objective. Row 0 of θ is the threshold, and the rest are the logits."""

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp, maximum
from tsghmc_cli.compiled.packs import Span, fma, packs, slot, spread, where
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.problems.kernels import drawn, penalty, penalty_factor

TAIL, ETA, POWER = range(3)  # the indices in s.constants of 1 − q, η and p
SCRATCH_PACKS_AN_ASSET = 3  # the weights, then the drawn row, then each asset's losses in the tail


@inline
def _fill_weights(s: Points, c: Span) -> None:
    """The softmax of the logits, into the first packs of the scratch space."""
    top = s.theta[1, c]
    for i in range(1, s.columns):
        top = maximum(top, s.theta[i + 1, c])
    total = spread(0.0)
    for i in range(s.columns):
        s.scratch[slot(i)] = exp(s.theta[i + 1, c] - top)
        total += s.scratch[slot(i)]
    scale = 1.0 / total
    for i in range(s.columns):
        s.scratch[slot(i)] *= scale


def gradient(s: Points) -> None:
    assets = s.columns
    work = s.scratch
    row = assets  # where the drawn row begins in `work`
    in_tail = 2 * assets
    row_weight = 1 / (s.constants[TAIL] * s.batch)
    for c in packs(s.lanes):
        _fill_weights(s, c)
        threshold = s.theta[0, c]
        tail_mass = spread(0.0)
        tail_loss = spread(0.0)
        for b in range(s.batch):
            loss = spread(0.0)
            for i in range(assets):
                cell = drawn(s, b, i, c)
                work[slot(row + i)] = cell
                loss = fma(work[slot(i)], cell, loss)
            counted = where(loss > threshold, row_weight, 0.0)
            tail_mass += counted
            tail_loss = fma(counted, loss, tail_loss)
            for i in range(assets):
                earlier = work[slot(in_tail + i)] if b else spread(0.0)
                work[slot(in_tail + i)] = fma(counted, work[slot(row + i)], earlier)
        factor = penalty_factor(s, c, s.constants[ETA], s.constants[POWER])
        s.gradient[0, c] = fma(factor, threshold, 1.0 - tail_mass)
        for i in range(assets):
            by_logit = work[slot(i)] * (work[slot(in_tail + i)] - tail_loss)
            s.gradient[i + 1, c] = fma(factor, s.theta[i + 1, c], by_logit)


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        _fill_weights(s, c)
        threshold = s.theta[0, c]
        total = spread(0.0)
        for row in range(s.rows):
            excess = 0.0 - threshold
            for i in range(s.columns):
                excess = fma(s.scratch[slot(i)], s.table[row, i], excess)
            total += maximum(excess, 0.0)
        risk = threshold + total / (s.rows * s.constants[TAIL])
        s.value[c] = risk + penalty(s, c, s.constants[ETA], s.constants[POWER])
