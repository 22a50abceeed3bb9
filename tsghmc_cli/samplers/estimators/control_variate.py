"""H(θ) − H(θ̂) + h(θ̂), with one batch for both H. Near the anchor θ̂, which is the minimiser, their noise cancels."""

from tsghmc_cli.compiled.packs import packs
from tsghmc_cli.compiled.points import find_gradient
from tsghmc_cli.samplers.chains import Chains, find_gradient_at_anchor

needs_anchor = True
gradients_an_estimate = 2


def estimate(s: Chains) -> None:
    find_gradient(s)
    find_gradient_at_anchor(s)
    for k in packs(s.theta.size):
        s.gradient[k] += s.anchor_gradient[k] - s.anchor.gradient[k]
