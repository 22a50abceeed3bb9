"""A taming that shortens each chain's gradient to a length of at most L."""

import numpy as np


def tame(s):
    for chain in range(s.lanes):
        length = 0.0
        for i in range(s.dim):
            length += s.gradient[i, chain] ** 2
        factor = min(1.0, s.taming_level / np.sqrt(length))
        for i in range(s.dim):
            s.drift[i, chain] = factor * s.gradient[i, chain]
