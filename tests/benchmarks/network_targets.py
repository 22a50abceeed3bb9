"""Networks on generated tables whose truth is known: their intervals and means, and how often the verdict errs."""

import warnings

import numpy as np
from scipy import special

from tests.awkward_targets import TARGETS, inputs, judged
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table
from tsghmc_cli.sklearn import NetworkClassifier, NetworkRegressor

SEEDS = range(100, sized(103, 101))
VERDICTS = range(sized(20, 1))
OPTIONS = sized({}, {"iterations": 200})


def of_a_target(draw, seed):
    rng = np.random.default_rng(seed)
    x = inputs(rng, 2000)
    y = draw(rng, x)
    model = NetworkRegressor(**OPTIONS).fit(x, y)
    score, mean, true_mean = judged(model, draw, rng)
    return model.status_ == "ok", score, max(0, abs(mean - 1) - abs(y.mean() / true_mean - 1))


def is_ok(kind, draw, seed):
    rng = np.random.default_rng(seed)
    x = inputs(rng, 2000)
    return kind(**OPTIONS).fit(x, draw(rng, x)).status_ == "ok"


def main():
    warnings.simplefilter("ignore")
    rows = []
    for name, draw in sized(TARGETS, {"zeros": TARGETS["zeros"]}).items():
        passed, scores, biases = np.transpose([of_a_target(draw, seed) for seed in SEEDS])
        rows.append(
            [
                name,
                f"{passed.sum():.0f} of {len(SEEDS)}",
                f"{scores.min():.2f} to {scores.max():.2f}",
                f"{biases.max():.1%}",
            ]
        )
    table("Tables of 2,000 rows", ["target", "ok", "interval score over the truth's", "bias beyond the sample's"], rows)
    kinds = {
        "a class of 3%, never the likeliest": (
            NetworkClassifier,
            lambda rng, x: rng.random(2000) < special.expit(1.3 * x[:, 0] - 4.2),
        ),
        "classes that no column explains": (NetworkClassifier, lambda rng, _: rng.random(2000) < 0.3),
        "a skewed number that no column explains": (NetworkRegressor, lambda rng, _: rng.lognormal(size=2000)),
    }
    rows = [
        [name, f"{sum(is_ok(*each, seed) for seed in VERDICTS)} of {len(VERDICTS)}"] for name, each in kinds.items()
    ]
    table("The verdict", ["target", "ok"], rows)
