"""Whatever runs chains in order to find or choose something: a minimum, a step size, a frame."""
