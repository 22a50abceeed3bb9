"""Rounds of tSGHMC on an allocation, each preconditioned by the tail of the best portfolio so far."""

from collections.abc import Callable

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.problems.losses import typical_size, var_and_cvar
from tsghmc_cli.problems.risk_allocation import RiskAllocation, softmax, theta_for

_STEP_SIZES = (0.3, 0.1, 0.03)  # the first for three rounds, and then each in turn
_LOGIT_UNIT = 6.0  # the most that a logit moves for a unit step in the preconditioned coordinates
_MOST_ROWS_FOR_CURVATURE = 5000
_LEAST_WEIGHT = 1e-30  # far smaller ones make subnormal products, which are very slow


class AllocationSearch:
    """`theta` is the best point so far, and `value` the objective there."""

    def __init__(self, problem: RiskAllocation, runner: ChainRunner) -> None:
        self.problem = problem
        self.runner = runner
        self.losses = problem.losses
        self.settings = problem.settings
        self.tail = len(self.losses) * (1 - self.settings.level)  # rows
        self.value, self.theta = self._scored(np.zeros(problem.target.dim))

    @property
    def weights(self) -> np.ndarray:
        return softmax(self.theta[1:])

    def improve(self, until: Callable[[], bool]) -> None:
        for steps in self.runner.rounds(until):
            done = self.runner.runs
            portfolio = self.losses @ self.weights
            # Rows far from the tail add nothing but noise once the weights have settled. Early on, look again at all.
            target = self._target(portfolio, near_tail_only=done >= 2 and done not in (3, 7))
            # A short table has its optimum at a sharp corner, which gradient noise would blur.
            gradient = "exact" if target.work.exact_rows <= 8 * target.batch.rows else "stochastic"
            step_size = _STEP_SIZES[max(0, done - 2) % len(_STEP_SIZES)]
            descent = self.runner.descend(target, self._preconditioner(portfolio), step_size, steps, gradient)
            self._keep_if_better(descent.averages)
            self._keep_if_better(descent.ends)

    def _keep_if_better(self, by_chain: np.ndarray) -> None:
        """The CVaR is convex in the weights, so the chains' mean weights beat the typical chain's."""
        finite = by_chain[np.isfinite(by_chain).all(axis=1)]
        if not len(finite):
            return
        weights = np.maximum(softmax(finite[:, 1:]).mean(axis=0), _LEAST_WEIGHT)
        value, theta = self._scored(theta_for(finite[:, 0].mean(), weights))
        if value < self.value:
            self.value = value
            self.theta = theta

    def _scored(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective, and the point. Without a penalty, sorting gives the best threshold for any weights."""
        if self.settings.eta:
            return self.problem.target.value(theta), theta
        var, cvar = var_and_cvar(self.losses @ softmax(theta[1:]), self.settings.level)
        return cvar, np.append(var, theta[1:])

    def _target(self, portfolio: np.ndarray, near_tail_only: bool) -> Target:
        rows = self.losses
        near = max(5 * self.tail, self.tail + 6 * len(self.theta))
        if near_tail_only and near < len(rows) and not self.settings.eta:
            rows = rows[_worst(portfolio, near)]
        batch_size = int(np.clip(8 * len(rows) / self.tail, 32, 2048))  # about eight rows of the tail
        return self.problem.make_target(rows, self.tail / len(rows), batch_size)

    def _preconditioner(self, portfolio: np.ndarray) -> Preconditioner:
        dim = len(self.theta)
        near = _worst(portfolio, max(self.tail, 3 * dim))
        near = near[:: 1 + len(near) // _MOST_ROWS_FOR_CURVATURE]
        spread = typical_size(portfolio[near] - portfolio[near].min())
        loss_unit = max(spread, 1e-9 * float(abs(self.losses[near]).max()))
        beside_portfolio = self.losses[near] - portfolio[near, None]
        centre = self.theta
        if not self.settings.eta:
            centre = np.append(centre[0], np.log(self._revived_weights(portfolio, beside_portfolio, loss_unit)))

        # How a tail row's excess over the threshold moves with θ. Its second moment shapes both noise and curvature.
        gradients = np.column_stack([-np.ones(len(near)), softmax(centre[1:]) * beside_portfolio / loss_unit])
        curvature = gradients.T @ gradients / len(near) + np.eye(dim) / _LOGIT_UNIT**2
        units = np.append(loss_unit, np.ones(dim - 1))  # the threshold is a loss, and the logits are pure numbers
        of_penalty = self.settings.eta * (1 + 2 * self.settings.power) * max(centre @ centre, 1) ** self.settings.power
        curvature += np.diag(of_penalty * units**2 / loss_unit)
        return Preconditioner.from_curvature(centre, curvature / np.outer(units, units), unit=loss_unit)

    def _revived_weights(self, portfolio: np.ndarray, beside_portfolio: np.ndarray, loss_unit: float) -> np.ndarray:
        """A weight that has sunk to nothing has no gradient left. If its asset may help, lift it to where it shows."""
        distance = np.maximum(np.sqrt(np.mean(beside_portfolio**2, axis=0)), 1e-300)
        floor = np.minimum(0.1 / len(distance), 0.03 * loss_unit / distance)
        may_help = self.losses[_worst(portfolio, self.tail)].mean(axis=0) < self.value + 0.3 * loss_unit
        return np.maximum(self.weights, np.where(may_help, floor, _LEAST_WEIGHT))


def _worst(portfolio: np.ndarray, count: float) -> np.ndarray:
    """The rows with the largest losses, in no order."""
    count = min(len(portfolio), max(1, round(count)))
    return np.argpartition(-portfolio, count - 1)[:count]
