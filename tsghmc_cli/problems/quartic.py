"""u = |θ|²/2 + |θ|⁴/4: strongly convex, with a cubic gradient."""

from tsghmc_cli.problems.radial import Radial


class Quartic(Radial):
    a = 1.0
    b = 1.0


PROBLEM = Quartic
