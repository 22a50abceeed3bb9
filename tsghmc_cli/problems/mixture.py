"""Two modes: 0.3 N(−a, 1) + 0.7 N(a, 1) in the first coordinate, and a standard normal distribution in any others."""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp, log, maximum, squared_norm
from tsghmc_cli.compiled.packs import Pack, Span, absolute, packs
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.engine.target import Inputs, Target, Work
from tsghmc_cli.inference.measures.distributions import Density, Moments
from tsghmc_cli.models.model import refuse_size
from tsghmc_cli.problems.base import Optimum, Problem
from tsghmc_cli.validation import Count, NonNegative

A = 0  # its index in s.constants
_LEFT_SHARE = 0.3
_LOG_ODDS = math.log((1 - _LEFT_SHARE) / _LEFT_SHARE)


@inline
def _log_odds_of_right(s: Points, c: Span) -> Pack:
    return _LOG_ODDS + 2 * s.constants[A] * s.theta[0, c]


def gradient(s: Points) -> None:
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.gradient[i, c] = s.theta[i, c]
        s.gradient[0, c] -= s.constants[A] * (1.0 - 2.0 / (1.0 + exp(_log_odds_of_right(s, c))))


def objective(s: Points) -> None:
    a = s.constants[A]
    for c in packs(s.lanes):
        odds = _log_odds_of_right(s, c)
        of_left = squared_norm(s.theta, c) / 2 + a * (s.theta[0, c] + a / 2) - math.log(_LEFT_SHARE)
        s.value[c] = of_left - maximum(odds, 0.0) - log(1.0 + exp(0.0 - absolute(odds)))


@dataclass(frozen=True)
class MixtureSettings:
    dim: Count
    a: NonNegative


class Mixture(Problem):
    Settings = MixtureSettings

    def __init__(self, settings: MixtureSettings) -> None:
        super().__init__(settings)
        refuse_size("problem.dim", settings.dim)
        self.target = Target(
            dim=settings.dim,
            gradient=gradient,
            objective=objective,
            inputs=Inputs(constants=np.array([settings.a])),
            work=Work.usual(settings.dim + 5),
        )

    def _main_mode(self) -> float:
        """There, x equals a times the difference of the two components' shares."""
        x = a = self.settings.a
        for _ in range(200):
            x = a * math.tanh(_LOG_ODDS / 2 + a * x)
        return float(x)

    def minimum(self) -> Optimum:
        theta = np.append(self._main_mode(), np.zeros(self.target.dim - 1))
        return Optimum(self.target.value(theta), theta, exact=True, method="a fixed point")

    def moments(self, beta: float) -> Moments:
        a = self.settings.a
        x = np.unique([mode + np.linspace(-12, 12, 20_001) / math.sqrt(beta) for mode in (-a, self._main_mode())])
        first = Density(x, beta * np.logaddexp(-((x + a) ** 2) / 2, _LOG_ODDS - (x - a) ** 2 / 2))
        others = self.target.dim - 1
        return Moments(
            np.append(first.moment(1), np.zeros(others)), np.append(first.deviation, np.full(others, beta**-0.5))
        )


PROBLEM = Mixture
