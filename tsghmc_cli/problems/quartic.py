"""u = |θ|²/2 + |θ|⁴/4: strongly convex, with a cubic gradient."""

from tsghmc_cli.problems.support.radial import Radial


class Quartic(Radial):
    a, b = 1.0, 1.0


PROBLEM = Quartic
