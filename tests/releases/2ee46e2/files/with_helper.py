"""A model that imports a module beside it, reads a file as it loads, and calls a function that calls itself."""

from pathlib import Path

import numpy as np
from shapes import power

dim = 2
CENTRE = np.loadtxt(Path(__file__).with_name("centre.txt"))
SHIFT = np.random.normal(size=2)


def factorial(n):
    return 1.0 if n < 2 else n * factorial(n - 1)


def loss(theta, batch):
    return np.sum(power(theta - CENTRE - SHIFT, 2)) / factorial(params.get("order", 2))


def gradient(theta, batch):
    return 2 * (theta - CENTRE - SHIFT) / factorial(params.get("order", 2))
