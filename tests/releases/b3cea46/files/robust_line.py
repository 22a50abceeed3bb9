"""A straight line under the Huber loss, fitted to rows (x, y) with heavy-tailed noise. Numba compiles it."""

import numpy as np

dim = 2
names = ["intercept", "slope"]
WIDTH = params.get("width", 1.0)  # where the loss turns from a square into a line: problem.params.width=2


def draw(rng, size):
    x = rng.standard_normal(size)
    return np.column_stack([x, 1 + 2 * x + rng.standard_t(3, size)])


def loss(theta, batch):
    size = np.abs(theta[0] + theta[1] * batch[:, 0] - batch[:, 1])
    return np.mean(np.where(size < WIDTH, size**2 / 2, WIDTH * (size - WIDTH / 2)))


def gradient(theta, batch):
    pull = np.clip(theta[0] + theta[1] * batch[:, 0] - batch[:, 1], -WIDTH, WIDTH)
    return np.array([np.mean(pull), np.mean(pull * batch[:, 0])])
