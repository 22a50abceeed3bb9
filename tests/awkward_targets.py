"""Generators of tables whose targets are not normal round their mean. Each draws targets for the inputs `x`."""

import numpy as np
from scipy import special


def inputs(rng, rows):
    return np.column_stack([rng.normal(size=(rows, 4)), rng.random(rows) < 0.2])


def tariff(rng, x, pays_more):
    surprises = (rng.random(len(x)) < 0.1) * rng.uniform(5e3, 2e4, len(x))
    return 9000 + 2000 * np.tanh(x[:, 0]) + 15000 * pays_more + rng.normal(0, 40, len(x)) + surprises


TARGETS = {
    "normal": lambda rng, x: 10 + np.sin(2 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.3, len(x)),
    "skewed": lambda rng, x: np.exp(x[:, 0] + rng.normal(size=len(x))),
    "gamma": lambda rng, x: rng.gamma(2, 100 * np.exp(0.5 * x[:, 0] - 0.3 * x[:, 1])),
    "heavy tails": lambda rng, x: 20 + 3 * x[:, 0] + x[:, 1] ** 2 + rng.standard_t(2.5, len(x)),
    "zeros": lambda rng, x: (
        (rng.random(len(x)) < special.expit(2 * x[:, 0])) * rng.gamma(4, 250 * np.exp(0.4 * x[:, 1]))
    ),
    "rare claims": lambda rng, x: (rng.random(len(x)) < special.expit(x[:, 0] - 2.5)) * rng.exponential(900, len(x)),
    "a cap": lambda rng, x: np.clip(70 + 25 * x[:, 0] + rng.normal(0, 12, len(x)), 0, 100),
    "counts": lambda rng, x: 1.0 * rng.poisson(np.exp(0.5 + 0.7 * x[:, 0])),
    "spread counts": lambda rng, x: 1.0 * rng.poisson(rng.gamma(1, np.exp(1.5 + 0.6 * x[:, 0] + 0.3 * x[:, 1]))),
    "surprises": lambda rng, x: tariff(rng, x, x[:, 4]),
    "surprises and a step": lambda rng, x: tariff(rng, x, x[:, 1] > 0.8),
}


def interval_score(low, high, actual, level=0.95):
    """Gneiting and Raftery's: the width, and a charge for each miss."""
    return np.mean(high - low + 2 / (1 - level) * (np.maximum(low - actual, 0) + np.maximum(actual - high, 0)))


def judged(model, draw, rng, rows=1500, draws=400):
    """On new inputs: the interval score over the true distribution's, and the mean prediction over the true mean."""
    x = inputs(rng, rows)
    truth = np.array([draw(rng, x) for _ in range(2 * draws)])
    best = interval_score(*np.quantile(truth[:draws], [0.025, 0.975], axis=0), truth[draws:])
    return (
        interval_score(*model.predict_interval(x).T, truth[draws:]) / best,
        model.predict(x).mean() / truth.mean(),
        truth.mean(),
    )
