"""u = |θ|²/2: the standard normal distribution at β = 1."""

from tsghmc_cli.problems.radial import Radial


class Gaussian(Radial):
    a = 1.0
    b = 0.0


PROBLEM = Gaussian
