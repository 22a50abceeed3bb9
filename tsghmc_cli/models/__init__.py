"""A user's model as a target: a JAX function, a NumPyro model, or a Python file."""
