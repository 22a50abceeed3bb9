"""Heun's method for the overdamped equation: an Euler step, corrected by the drift where that step ends."""

import numpy as np

gradients_a_step = 2
memory = 1  # holds the first drift while the second is found
WEIGHT = params.get("weight", 0.5)  # of the second drift


def whole_step(s):
    sd = np.sqrt(2 * s.step_size / s.beta)
    find_drift(s)
    for i in range(s.dim):
        for chain in range(s.lanes):
            s.memory[i, chain] = s.drift[i, chain]
            s.theta[i, chain] += sd * s.noise[i, chain] - s.step_size * s.drift[i, chain]
    find_drift(s)
    for i in range(s.dim):
        for chain in range(s.lanes):
            s.theta[i, chain] -= WEIGHT * s.step_size * (s.drift[i, chain] - s.memory[i, chain])
