"""An integrator and a taming that use each documented field and declaration."""

import numpy as np

velocity = True
extra_noise = True
needs_objective = True
memory = 2
needs = ("radius", "wall")


def tame(s):
    for chain in range(s.lanes):
        for i in range(s.dim):
            size = abs(s.theta[i, chain]) ** s.r / s.taming_level + s.epsilon + s.radius / s.wall
            s.drift[i, chain] = s.m * s.theta[i, chain] + s.gradient[i, chain] / (1 + size)


def start(s):
    s.memory[: s.dim] = s.drift


def lead(s):
    s.theta[:] += s.step_size * (s.velocity - 0.1 * s.gradient)


def step(s):
    kick = np.sqrt(s.step_size / s.beta) * (s.noise + s.extra_noise)
    pull = s.drift + s.ssav_alpha * s.memory[: s.dim] + s.value / (s.ssav_c + s.iteration)
    s.velocity[:] += kick - s.step_size * (s.gamma * s.velocity + pull)
    s.memory[: s.dim] = s.memory[s.dim :]
    s.memory[s.dim :] = s.drift
