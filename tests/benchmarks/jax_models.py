"""Losses in JAX, as a user would write them. This is a model file: `problem.params.name` chooses one."""

import jax.numpy as jnp

INPUTS, HIDDEN = 8, 300
DIMENSIONS = {"quartic": 10, "cvar": 1, "network": HIDDEN * (INPUTS + 2) + 1}


def quartic(theta, batch):
    square = theta @ theta
    return square / 2 + square**2 / 4


def cvar(theta, batch):
    return theta[0] + jnp.mean(jnp.maximum(batch[:, 0] - theta[0], 0)) / 0.05 + 5e-4 * theta[0] ** 2


def network(theta, batch):
    first, second, bias, last = jnp.split(theta, [HIDDEN * INPUTS, HIDDEN * (INPUTS + 1), HIDDEN * (INPUTS + 2)])
    predicted = jnp.tanh(batch[:, :INPUTS] @ first.reshape(INPUTS, HIDDEN) + bias) @ second / HIDDEN + last
    return jnp.mean((predicted - batch[:, INPUTS]) ** 2)


if "params" in globals():
    loss = globals()[params["name"]]  # noqa: F821
    dim = DIMENSIONS[params["name"]]  # noqa: F821
