"""A random walk that accepts or rejects each move, so that its draws have no bias from the step."""

import numpy as np

needs_objective = True  # gives s.value and find_value
needs_uniform = True  # gives s.uniform
memory = 1  # holds θ while a move is on trial
step_statistics = ("acceptance",)
WIDTH = params.get("width", 1.0)


def whole_step(s):
    find_value(s)
    before = s.value.copy()
    for i in range(s.dim):
        for chain in range(s.lanes):
            s.memory[i, chain] = s.theta[i, chain]
            s.theta[i, chain] += WIDTH * s.noise[i, chain]
    find_value(s)
    for chain in range(s.lanes):
        accepted = s.uniform[chain] < np.exp(s.beta * (before[chain] - s.value[chain]))
        s.statistics[0, chain] = accepted
        if not accepted:
            for i in range(s.dim):
                s.theta[i, chain] = s.memory[i, chain]
