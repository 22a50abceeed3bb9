"""Control variates with a weight: H(θ) − w(H(θ̂) − h(θ̂)), where the anchor θ̂ is the minimiser."""

needs_anchor = True
gradients_an_estimate = 2
WEIGHT = params.get("weight", 0.5)


def estimate(s):
    find_gradient(s)  # H(θ), into s.gradient
    find_gradient_at_anchor(s)  # H(θ̂) from the same batch, into s.anchor.gradient
    for i in range(s.dim):
        for chain in range(s.lanes):
            batch_error = s.anchor.gradient[i, chain] - s.anchor_gradient[i, chain]
            s.gradient[i, chain] -= WEIGHT * batch_error
