"""u = |θ|⁴/4 − |θ|²/2: not convex, and least on the unit sphere."""

from tsghmc_cli.problems.radial import Radial


class DoubleWell(Radial):
    a = -1.0
    b = 1.0


PROBLEM = DoubleWell
