"""u = t + E(⟨softmax(ω), X⟩ − t)₊/(1 − q) + η|θ|^(2p+2)/(2p + 2), with θ = (t, ω): the weights of least CVaR."""

from typing import Any

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp, maximum
from tsghmc_cli.compiled.packs import Span, fma, packs, slot, spread, where
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.support.base import Optimum, Problem, refuse_size
from tsghmc_cli.problems.support.kernels import drawn, penalty, penalty_slope
from tsghmc_cli.problems.support.tail_risk import RiskSettings, read_losses, var_and_cvar

TAIL, ETA, POWER = range(3)
MOST_ASSETS = 1000


@inline
def _softmax(s: Chains, c: Span) -> None:
    """The weights, into the first packs of the scratch space."""
    top, total = s.theta[1, c], spread(0.0)
    for i in range(1, s.columns):
        top = maximum(top, s.theta[i + 1, c])
    for i in range(s.columns):
        s.scratch[slot(i)] = exp(s.theta[i + 1, c] - top)
        total += s.scratch[slot(i)]
    scale = 1.0 / total
    for i in range(s.columns):
        s.scratch[slot(i)] *= scale


def gradient(s: Chains) -> None:
    assets, work, weight = s.columns, s.scratch, 1 / (s.constants[TAIL] * s.batch)
    row, in_tail = assets, 2 * assets  # where the drawn row, and each asset's losses in the tail, begin in `work`
    for c in packs(s.lanes):
        _softmax(s, c)
        threshold, tail_mass, tail_loss = s.theta[0, c], spread(0.0), spread(0.0)
        for b in range(s.batch):
            loss = spread(0.0)
            for i in range(assets):
                cell = drawn(s, b, i, c)
                work[slot(row + i)] = cell
                loss = fma(work[slot(i)], cell, loss)
            counted = where(loss > threshold, weight, 0.0)
            tail_mass += counted
            tail_loss = fma(counted, loss, tail_loss)
            for i in range(assets):
                earlier = work[slot(in_tail + i)] if b else spread(0.0)
                work[slot(in_tail + i)] = fma(counted, work[slot(row + i)], earlier)
        slope = penalty_slope(s, c, s.constants[ETA], s.constants[POWER])
        s.gradient[0, c] = fma(slope, threshold, 1.0 - tail_mass)
        for i in range(assets):
            s.gradient[i + 1, c] = fma(slope, s.theta[i + 1, c], work[slot(i)] * (work[slot(in_tail + i)] - tail_loss))


def objective(s: Chains) -> None:
    for c in packs(s.lanes):
        _softmax(s, c)
        threshold, total = s.theta[0, c], spread(0.0)
        for row in range(s.rows):
            excess = 0.0 - threshold
            for i in range(s.columns):
                excess = fma(s.scratch[slot(i)], s.table[row, i], excess)
            total += maximum(excess, 0.0)
        fine = penalty(s, c, s.constants[ETA], s.constants[POWER])
        s.value[c] = threshold + total / (s.rows * s.constants[TAIL]) + fine


def softmax(logits: np.ndarray) -> np.ndarray:
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


class RiskAllocation(Problem):
    Settings = RiskSettings
    solvable = True

    def __init__(self, settings: RiskSettings) -> None:
        super().__init__(settings)
        table, self.assets = read_losses(self, ["Building", "Contents", "Profits"])
        if len(self.assets) < 2:
            raise BadInput(
                f"risk_allocation needs two columns or more, and has only {self.assets[0]}. Use problem=cvar for one."
            )
        refuse_size("the number of problem.columns", len(self.assets), MOST_ASSETS, "assets")
        self.names = ["threshold", *(f"logit {name}" for name in self.assets)]
        self.table, self.batch = table, settings.batch_size
        self.constants = np.array([1 - settings.level, settings.eta, settings.power])
        self.dim, self.scratch_packs = len(self.assets) + 1, 3 * len(self.assets)
        self.gradient, self.objective = gradient, objective

    def without_penalties(self) -> dict[str, Any]:
        return {"eta": 0}

    def minimum(self) -> Optimum:
        from tsghmc_cli.problems.support.allocation import least_cvar, penalised_minimiser

        level = self.settings.level
        weights = least_cvar(self.table, level).weights
        var, cvar = var_and_cvar(self.table @ weights, level)
        if self.settings.eta == 0:
            logits = np.log(np.maximum(weights, 1e-18))
            return Optimum(cvar, np.append(var, logits - logits.mean()), True, "a linear programme")
        logits = np.log(weights + 0.01 / len(weights))
        starts = [np.append(var, logits - logits.mean()), np.zeros(self.dim)]
        tail, eta, power = self.constants
        found = np.array([penalised_minimiser(self.table, tail, eta, power, start) for start in starts])
        values = self.values(found)
        return Optimum(float(values.min()), found[values.argmin()], True, "Newton's method on ever finer smoothings")


PROBLEM = RiskAllocation
