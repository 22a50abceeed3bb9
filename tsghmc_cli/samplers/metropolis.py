"""What the integrators that accept or reject have in common. `s.memory` holds the point that is on trial against."""

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.functions import exp
from tsghmc_cli.compiled.packs import Pack, Span, packs, where
from tsghmc_cli.samplers.chains import Chains

MEMORY = 3  # θ, its drift, and in one more row its value


@inline
def remember(s: Chains) -> None:
    for c in packs(s.lanes):
        for i in range(s.dim):
            s.memory[i, c] = s.theta[i, c]
            s.memory[s.dim + i, c] = s.drift[i, c]
        s.memory[2 * s.dim, c] = s.value[c]


@inline
def accept_or_go_back(s: Chains, c: Span, log_odds_of_proposal: Pack) -> None:
    """That is the log density of proposing the way back, less that of the way there. A NaN is rejected."""
    before = s.memory[2 * s.dim, c]
    is_accepted = s.uniform[c] < exp(s.beta * (before - s.value[c]) + log_odds_of_proposal)
    for i in range(s.dim):
        s.theta[i, c] = where(is_accepted, s.theta[i, c], s.memory[i, c])
        s.drift[i, c] = where(is_accepted, s.drift[i, c], s.memory[s.dim + i, c])
    s.value[c] = where(is_accepted, s.value[c], before)
    s.statistics[0, c] = where(is_accepted, 1.0, 0.0)
