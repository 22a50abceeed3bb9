"""A user's own model, and the back ends that run it."""
