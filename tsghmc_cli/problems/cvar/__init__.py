"""u = θ + E(X − θ)₊/(1 − q) + η|θ|^(2p+2)/(2p + 2). With η = 0, the minimiser is the VaR and the minimum the CVaR."""

from typing import Any

import numpy as np

from tsghmc_cli.compiled.packs import fma, packs, spread, where
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Batch, Inputs, Target, Work
from tsghmc_cli.messages import BadInput, listed, setting
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.problems.kernels import BISECTION_ROWS, drawn, mean_excess, penalty, penalty_factor, tail_sums
from tsghmc_cli.problems.losses import RiskSettings, read_losses, var_and_cvar, with_values_settled

TAIL, ETA, POWER = range(3)  # the indices in s.constants of 1 − q, η and p


def gradient(s: Points) -> None:
    weight = 1 / (s.constants[TAIL] * s.batch)
    eta = s.constants[ETA]
    p = s.constants[POWER]
    for c in packs(s.lanes):
        threshold = s.theta[0, c]
        total = spread(1.0)
        for b in range(s.batch):
            total = where(drawn(s, b, 0, c) > threshold, total - weight, total)
        factor = penalty_factor(s, c, eta, p) if p else spread(eta)
        s.gradient[0, c] = fma(factor, threshold, total)


def objective(s: Points) -> None:
    for c in packs(s.lanes):
        s.value[c] = s.theta[0, c] + penalty(s, c, s.constants[ETA], s.constants[POWER])
    for lane in range(s.lanes):
        s.value[lane] += mean_excess(s.coefficients, 0, s.theta[0, lane]) / s.constants[TAIL]


class Cvar(Problem):
    Settings = RiskSettings

    def __init__(self, settings: RiskSettings) -> None:
        super().__init__(with_values_settled(settings))
        self.losses, self.data = read_losses(settings, self.sources, ["Total"], may_pool=True)
        columns = self.data.names
        if len(columns) != 1:
            raise BadInput(
                f"cvar takes one column, and {self.sources.data_file} offers {len(columns)}: {listed(columns)}. "
                f"Choose one, as in {setting('columns', columns[-1])}, or spread the risk with problem=risk_allocation."
            )
        self.column = columns[0]
        self.names = ["threshold"]
        self.tail_sums = tail_sums(self.losses[:, 0])
        self.sorted_losses = self.tail_sums[0]
        self.target = self.make_target(settings.batch_size)

    def make_target(self, batch_size: int) -> Target:
        constants = np.array([1 - self.settings.level, self.settings.eta, self.settings.power])
        return Target(
            dim=1,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(constants, coefficients=self.tail_sums, table=self.losses),
            batch=Batch.of_table(batch_size),
            work=Work.usual(1, len(self.losses), objective_rows=BISECTION_ROWS),
        )

    def without_penalties(self) -> dict[str, Any]:
        return {"eta": 0}

    def minimum(self) -> Optimum:
        if self.settings.eta == 0:
            var, cvar = var_and_cvar(self.sorted_losses, self.settings.level)
            return Optimum(cvar, np.array([var]), exact=True, method="sorting")
        theta = np.array([self._penalised_threshold()])
        return Optimum(self.target.value(theta), theta, exact=True, method="sorting")

    def _penalised_threshold(self) -> float:
        """Between two losses the slope is a constant plus the penalty's. Take the first gap in which it reaches 0."""
        losses = self.sorted_losses
        losses_above = np.arange(len(losses), -1, -1)
        slopes = 1 - losses_above / (len(losses) * (1 - self.settings.level))
        roots = -np.sign(slopes) * (abs(slopes) / self.settings.eta) ** (1 / (2 * self.settings.power + 1))
        gap = np.argmax(roots <= np.append(losses, np.inf))
        return float(max(roots[gap], losses[gap - 1]) if gap else roots[0])


PROBLEM = Cvar
