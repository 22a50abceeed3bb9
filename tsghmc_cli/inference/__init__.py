"""Sampling and minimising with nothing to tune, and the checks of their answers. This is the library."""
