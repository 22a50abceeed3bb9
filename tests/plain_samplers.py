"""The other samplers on the one-dimensional quartic, u = θ²/2 + θ⁴/4, in plain NumPy.

Each is written from its formula in docs/algorithms.md, at γ = β = m = 1, and shares no code with the product.
A step takes the state (θ, ν, ρ), the step size h and a generator. ρ is SSAV's auxiliary variable.
"""

import numpy as np

RADIUS = 5
WALL = 125
ALPHA = 0.5
C = 3


def gradient(x):
    return x + x * x * x


def tamed_as_tklmc(x):
    f = gradient(x) - x / 2
    return x / 2 + np.where(abs(f) <= 1, f, 2 * f / (1 + abs(f)))


def tamed_by_radius(x):
    return x + np.clip(RADIUS - abs(x), 0, 1) * (gradient(x) - x) + WALL * np.clip(abs(x) - RADIUS + 2, 0, 1) * x


def mtula(x, v, rho, h, rng):
    drift = gradient(x) / np.sqrt(1 + h * (x * x) ** 2)
    return x - h * drift + np.sqrt(2 * h) * rng.standard_normal(len(x)), v, rho


def theopoula(x, v, rho, h, rng):
    g = gradient(x)
    drift = g / (1 + np.sqrt(h) * abs(g)) * (1 + np.sqrt(h) / (0.1 + abs(g)))
    return x - h * drift + np.sqrt(2 * h) * rng.standard_normal(len(x)), v, rho


def exponential(drift):
    def step(x, v, rho, h, rng):
        e = np.exp(-h)
        covariance = [[1 - e**2, (1 - e) ** 2], [(1 - e) ** 2, 2 * h - 3 + 4 * e - e**2]]
        for_v, for_x = np.linalg.cholesky(covariance) @ rng.standard_normal((2, len(x)))
        g = drift(x)
        return x + (1 - e) * v - (h - 1 + e) * g + for_x, e * v - (1 - e) * g + for_v, rho

    return step


def tobabo(x, v, rho, h, rng):
    c = np.exp(-h / 2)
    first, second = np.sqrt(1 - c**2) * rng.standard_normal((2, len(x)))
    w = c * v + first - h / 2 * tamed_by_radius(x)
    x = x + h * w
    return x, c * (w - h / 2 * tamed_by_radius(x)) + second, rho


def p(x):
    square = x * x
    return np.sqrt(square / 2 + square**2 / 4 + C - ALPHA * square)


def ssav(x, v, rho, h, rng):
    z = x + h * v / 2
    q = (gradient(z) - 2 * ALPHA * z) / p(z)
    # The midpoint velocity solves w = ν − (h/2)(2α(θ + hw/2) + (ρ + hqw/4)q), which in one dimension is a division.
    w = (v - h * ALPHA * x - h / 2 * rho * q) / (1 + ALPHA * h**2 / 2 + h**2 * q**2 / 8)
    e = np.exp(-h)
    return x + h * w, e * (2 * w - v) + np.sqrt(1 - e**2) * rng.standard_normal(len(x)), rho + h / 2 * q * w


STEPS = {
    "mtula": mtula,
    "theopoula": theopoula,
    "klmc": exponential(gradient),
    "tklmc": exponential(tamed_as_tklmc),
    "tse": exponential(tamed_by_radius),
    "tobabo": tobabo,
    "ssav": ssav,
}


def mean_square(name, h, rng, chains=12_000, burn_in=10, horizon=50):
    """The long-run E θ², and its standard error over the chains."""
    x = 0.7 * rng.standard_normal(chains)
    state = x, np.zeros(chains), p(x)
    for _ in range(round(burn_in / h)):
        state = STEPS[name](*state, h, rng)
    steps = round(horizon / h)
    means = np.zeros(chains)
    for _ in range(steps):
        state = STEPS[name](*state, h, rng)
        means += state[0] ** 2 / steps
    return means.mean(), means.std() / np.sqrt(chains)
