"""What the PyTorch and Optax optimisers are both held to: the engine's steps, and a known distribution."""

import numpy as np

from tests.helpers import chains_of

START = np.array([3.0, -2.0, 0.5, 1.0, -4.0])
RATE = 0.02
STEPS = 60
# The name, its keywords, and the same for the engine.
CASES = [
    ("tsghmc", {"gamma": 2.0, "r": 1.5, "m": 1.0, "taming_level": 3.0}, "γ=2 r=1.5 m=1 hparams.taming_level=3"),
    ("tsghmc", {"update": "explicit"}, "r=0.5 m=0 hparams.taming_level=500 hparams.update=explicit"),
    ("tsghmc", {"taming": "clip", "taming_level": 4.0, "m": 1.0}, "algorithm.taming=clip algorithm.params.clip=4"),
    ("tsghmc", {"taming": "none"}, "algorithm.taming=none"),
    ("tusla", {"r": 1.0}, "r=1"),
]


def engines_end(name, words):
    """On u = |θ|²/2 + |θ|⁴/4, without noise."""
    run = f"problem=quartic problem.dim=5 algorithm={name} λ={RATE} β=inf chains=1 iterations={STEPS}"
    return chains_of(*f"{run} hparams.update=semi_implicit {words}".split(), f"init={START.tolist()}").end.theta[0]


def quartic(square):
    return square / 2 + square**2 / 4


def stationary_variance(name, rate, beta, gamma=1.0):
    """Of each coordinate on u = |θ|²/2, for the untamed steps, with their bias."""
    if name == "tusla":
        return 1 / beta / (1 - rate / 2)
    return 1 / beta * (1 - rate * gamma / 2) / (1 - rate * gamma / 2 - rate**2 / 4)
