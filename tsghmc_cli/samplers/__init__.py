"""A sampler is three components: a gradient estimator, a taming and an integrator. Each is one file."""
