"""Leimkuhler and Matthews's integrator: an Euler step whose noise is the mean of this draw and the last."""

import numpy as np

memory = 1  # rows kept between steps, for each coordinate


def step(s):
    sd = np.sqrt(s.step_size / (2 * s.beta))
    for i in range(s.dim):
        for chain in range(s.lanes):
            noise = s.noise[i, chain]
            s.theta[i, chain] += sd * (noise + s.memory[i, chain]) - s.step_size * s.drift[i, chain]
            s.memory[i, chain] = noise
