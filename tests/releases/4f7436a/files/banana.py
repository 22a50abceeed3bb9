"""A curved valley, written as a loss alone. JAX differentiates it, so this needs the autodiff extra."""

import jax.numpy as jnp

dim = 2
minimum = 0.0


def loss(theta, batch):
    return jnp.square(theta[0] - 1) / 2 + jnp.square(theta[1] - theta[0] ** 2) / 2
