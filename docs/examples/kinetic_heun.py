"""Heun's method for the kinetic Langevin equation: an Euler step, corrected by the drift where that step ends."""

import numpy as np

velocity = True
gradients_a_step = 2
memory = 2  # the velocity and the force at the start of the step


def whole_step(s):
    h, d = s.step_size, s.dim
    sd = np.sqrt(2 * s.gamma * h / s.beta)
    find_drift(s)
    for i in range(d):
        for chain in range(s.lanes):
            s.memory[i, chain] = s.velocity[i, chain]
            s.memory[d + i, chain] = -s.gamma * s.velocity[i, chain] - s.drift[i, chain]
            s.theta[i, chain] += h * s.velocity[i, chain]
            s.velocity[i, chain] += h * s.memory[d + i, chain] + sd * s.noise[i, chain]
    find_drift(s)
    for i in range(d):
        for chain in range(s.lanes):
            force = -s.gamma * s.velocity[i, chain] - s.drift[i, chain]
            s.theta[i, chain] += h / 2 * (s.velocity[i, chain] - s.memory[i, chain])
            s.velocity[i, chain] += h / 2 * (force - s.memory[d + i, chain])
