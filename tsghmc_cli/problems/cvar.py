"""u = θ + E(X − θ)₊/(1 − q) + η|θ|^(2p+2)/(2p + 2). With η = 0, the minimiser is the VaR and the minimum the CVaR."""

from typing import Any

import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.packs import fma, packs, spread, where
from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.problems.support.base import Optimum, Problem
from tsghmc_cli.problems.support.kernels import drawn, mean_excess, penalty, penalty_slope, tail_sums
from tsghmc_cli.problems.support.tail_risk import RiskSettings, read_losses, var_and_cvar

TAIL, ETA, POWER = range(3)


def gradient(s: Chains) -> None:
    weight, eta, p = 1 / (s.constants[TAIL] * s.batch), s.constants[ETA], s.constants[POWER]
    for c in packs(s.lanes):
        threshold, total = s.theta[0, c], spread(1.0)
        for b in range(s.batch):
            total = where(drawn(s, b, 0, c) > threshold, total - weight, total)
        s.gradient[0, c] = fma(penalty_slope(s, c, eta, p) if p else spread(eta), threshold, total)


def objective(s: Chains) -> None:
    for c in packs(s.lanes):
        s.value[c] = s.theta[0, c] + penalty(s, c, s.constants[ETA], s.constants[POWER])
    for lane in range(s.lanes):
        s.value[lane] += mean_excess(s.coefficients, 0, s.theta[0, lane]) / s.constants[TAIL]


class Cvar(Problem):
    Settings = RiskSettings
    solvable = True
    dim = 1

    def __init__(self, settings: RiskSettings) -> None:
        super().__init__(settings)
        self.table, names = read_losses(self, ["Total"])
        if len(names) != 1:
            raise BadInput(
                f"cvar takes one column, and {self.data_file} offers {len(names)}: {listed(names)}. "
                f"Choose one, as in problem.columns=[{names[-1]}], or spread the risk with problem=risk_allocation."
            )
        self.column, self.names, self.batch = names[0], ["threshold"], settings.batch_size
        self.constants = np.array([1 - settings.level, settings.eta, settings.power])
        self.coefficients = tail_sums(self.table[:, 0])
        self.gradient, self.objective = gradient, objective

    def rows_an_objective(self) -> int:
        return 20

    def without_penalties(self) -> dict[str, Any]:
        return {"eta": 0}

    def minimum(self) -> Optimum:
        level, eta, exponent = self.settings.level, self.settings.eta, 2 * self.settings.power + 1
        ordered = self.coefficients[0]
        if eta == 0:
            var, cvar = var_and_cvar(ordered, level)
            return Optimum(cvar, np.array([var]), True, "sorting")
        # Between two losses the slope is a constant plus the penalty's. Take the first piece on which it reaches 0.
        slopes = 1 - np.arange(len(ordered), -1, -1) / (len(ordered) * (1 - level))
        roots = -np.sign(slopes) * (abs(slopes) / eta) ** (1 / exponent)
        piece = np.argmax(roots <= np.append(ordered, np.inf))
        theta = np.array([max(roots[piece], ordered[piece - 1]) if piece else roots[0]])
        return Optimum(float(self.values(theta[None])[0]), theta, True, "sorting")


PROBLEM = Cvar
