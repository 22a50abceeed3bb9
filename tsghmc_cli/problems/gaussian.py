"""u = |θ|²/2: the standard normal law at β = 1."""

from tsghmc_cli.problems.support.radial import Radial


class Gaussian(Radial):
    a, b = 1.0, 0.0


PROBLEM = Gaussian
