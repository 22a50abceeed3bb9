"""A PyMC or bambi model. PyMC gives the graphs, and those that the sampler needs are run in JAX."""
