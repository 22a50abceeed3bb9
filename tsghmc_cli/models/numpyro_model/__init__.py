"""An ordinary NumPyro model as a target, in coordinates without constraints."""
