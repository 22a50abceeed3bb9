"""A local minimiser of the allocation's objective with its penalty, which no linear programme can express."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from tsghmc_cli.problems.losses import RiskSettings, typical_size


def penalised_minimiser(losses: np.ndarray, settings: RiskSettings, start: np.ndarray) -> np.ndarray:
    """Follow the minimiser over (t, ω) as the smoothing sharpens to 1e-10 of the losses' size."""
    row_weight = 1 / ((1 - settings.level) * len(losses))
    theta = start
    for width in typical_size(losses.mean(axis=1)) * np.geomspace(0.1, 1e-10, 10):
        smoothed = _Smoothed(losses, row_weight, settings.eta, settings.power, width)
        theta = minimize(
            smoothed.value_and_gradient,
            theta,
            method="trust-exact",
            jac=True,
            hess=smoothed.hessian,
            options={"gtol": 1e-10, "maxiter": 60},
        ).x
    return theta


@dataclass(frozen=True)
class _Smoothed:
    """The objective with a softplus of this width in place of (·)₊."""

    losses: np.ndarray
    row_weight: float
    eta: float
    power: float
    width: float

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        weights = softmax(theta[1:])
        square = theta @ theta
        excess = (self.losses @ weights - theta[0]) / self.width
        mass = self.row_weight * expit(excess)
        by_asset = mass @ self.losses
        risk = theta[0] + self.row_weight * self.width * np.logaddexp(0, excess).sum()
        penalty = self.eta * square ** (self.power + 1) / (2 * self.power + 2)
        gradient = np.append(1 - mass.sum(), weights * (by_asset - by_asset @ weights))
        return risk + penalty, gradient + self.eta * square**self.power * theta

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        weights = softmax(theta[1:])
        portfolio = self.losses @ weights
        in_tail = expit((portfolio - theta[0]) / self.width)

        # The softplus bends at the rows near the threshold.
        bend = in_tail * (1 - in_tail)
        near = bend > 1e-18
        gradients = np.column_stack([-np.ones(near.sum()), weights * (self.losses[near] - portfolio[near, None])])
        hessian = gradients.T * (self.row_weight / self.width * bend[near]) @ gradients

        # So does the softmax, at every row of the tail.
        pull = self.row_weight * weights * (in_tail @ self.losses - in_tail @ portfolio)
        hessian[1:, 1:] += np.diag(pull) - np.outer(pull, weights) - np.outer(weights, pull)

        square = max(theta @ theta, 1e-300)
        of_penalty = np.eye(len(theta)) + 2 * self.power * np.outer(theta, theta) / square
        return hessian + self.eta * square**self.power * of_penalty
