"""How well networks predict rows that they have not seen, beside simpler models."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from tsghmc_cli.problems.calibration import Calibration, by_bins
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.ensemble import LEVEL, Chances, Ensemble, NormalMixture

_FOLDS = 5  # one of which is held out
_MOST_ROWS = 5000
_MOST_LINEAR_ROWS = 20_000
_LEAST_DISTINCT = 50  # rows, below which repeats are the design of the table
_MOST_DIFFERING = 0.05  # of the rows with repeated inputs, in their target, if the rest are to count as copies
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, LEVEL)
_RESAMPLES = 400
_CLASS_PRIOR_SCALE = 3.0  # of the linear model
_POWERS = np.exp(np.arange(-10, 11) / 10)
_POWER_PRIOR_SCALE = 0.15
_TOLERATED_GAP = 0.15  # that is 3.6 points at 95%, and 7.6 at 50%


@dataclass(frozen=True, eq=False)
class Scores:
    """Of one model, with an entry for each row."""

    losses: np.ndarray  # squared errors, or 1 for a wrong class and 0 for the right one
    log_densities: np.ndarray
    is_covered: np.ndarray  # by the 95% interval, or by the likeliest classes that together have that chance
    calibration: Calibration
    classifies: bool

    @classmethod
    def of(cls, distribution: NormalMixture | Chances, actual: np.ndarray) -> "Scores":
        if isinstance(distribution, Chances):
            chances = np.exp(distribution.logs)
            is_right = chances.argmax(axis=1) == actual
            logs = distribution.log_density(actual)
            likelier = (chances * (distribution.logs > logs[:, None])).sum(axis=1)
            return cls(1.0 - is_right, logs, likelier < LEVEL, by_bins(chances.max(axis=1), is_right), True)
        widths = abs(2 * distribution.share_below(actual) - 1)  # of the narrowest central interval that holds the row
        observed = [float(np.mean(widths <= level)) for level in _LEVELS]
        calibration: Calibration = {
            "rows": [len(actual)] * len(_LEVELS),
            "predicted": list(_LEVELS),
            "observed": observed,
        }
        return cls(
            (distribution.mean() - actual) ** 2, distribution.log_density(actual), widths <= LEVEL, calibration, False
        )

    def means(self) -> dict[str, float]:
        loss = float(self.losses.mean())
        error = {"accuracy": 1 - loss} if self.classifies else {"rmse": loss**0.5}
        return error | {"log_density": float(self.log_densities.mean()), "coverage": float(self.is_covered.mean())}


def chosen(order: np.ndarray, target: np.ndarray, classifies: bool) -> np.ndarray:
    """Those of these shuffled rows to hold out. Every class gives its share, and keeps at least one row."""
    strata = target[order] if classifies else np.zeros(len(order))
    by_stratum = np.argsort(strata, kind="stable")
    is_first = np.diff(strata[by_stratum], prepend=-1) > 0
    is_held = np.zeros(len(order), bool)
    is_held[by_stratum[~is_first][1::_FOLDS]] = True
    return order[is_held][:_MOST_ROWS]


def originals(inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each row, the first of which it is a copy. A copy among the fitted rows would give a held-out one away.

    Where equal inputs often come with different targets, they are separate observations, and each is its own original.
    """
    of_inputs = pd.util.hash_pandas_object(pd.DataFrame(inputs), index=False).to_numpy()
    _, firsts, groups = np.unique(of_inputs, return_index=True, return_inverse=True)
    repeats = len(target) - len(firsts)
    are_copies = (
        len(firsts) >= _LEAST_DISTINCT and np.sum(target != target[firsts[groups]]) <= _MOST_DIFFERING * repeats
    )
    return firsts[groups] if are_copies else np.arange(len(target))


def calibrated(distribution: NormalMixture | Chances, actual: np.ndarray) -> tuple[float, NormalMixture | Chances]:
    """The best power for these rows' distribution, and each row's distribution at the power that the other rows choose.

    A Laplace prior on the logarithm keeps the power at 1 until the rows show a need.
    """
    logs = np.array([distribution.raised_to(power).log_density(actual) for power in _POWERS])
    gains = np.clip(logs - distribution.log_density(actual), -distribution.MOST_GAIN, distribution.MOST_GAIN)
    totals = gains.sum(axis=1) - abs(np.log(_POWERS)) / _POWER_PRIOR_SCALE
    of_the_others = _POWERS[(totals[:, None] - gains).argmax(axis=0)]
    return float(_POWERS[totals.argmax()]), distribution.raised_to(of_the_others)


def simpler_models(like: Ensemble, rows: np.ndarray) -> dict[str, Ensemble]:
    """A linear model and a constant, each as a network with no hidden layer. `rows` are scaled and shuffled."""
    sizes = like.architecture.sizes
    architecture = Architecture((sizes[0], sizes[-1]), like.architecture.loss)
    weights = np.zeros((sizes[-1], sizes[0]))
    some = rows[:_MOST_LINEAR_ROWS]
    if architecture.classifies:
        counts = np.bincount(rows[:, -1].astype(int), minlength=sizes[-1]) + 0.5
        constant = np.append(weights, np.log(counts / counts.sum()))
        target = architecture.posterior(some, 1, _CLASS_PRIOR_SCALE, "double")
        options = {"maxiter": 100}
        found = optimize.minimize(
            target.value,
            constant,
            jac=lambda theta: target.gradients(theta[None])[0],
            method="L-BFGS-B",
            options=options,
        )
        linear = found.x
    else:
        constant = np.append(weights, [rows[:, -1].mean(), np.log(rows[:, -1].std())])
        design = np.column_stack([some[:, :-1], np.ones(len(some))])
        hat = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T)
        coefficients = hat @ some[:, -1]
        left_out_errors = (some[:, -1] - design @ coefficients) / (1 - np.einsum("ij,ji->i", design, hat))
        weights[0] = coefficients[:-1]
        linear = np.append(weights, [coefficients[-1], np.log(np.mean(left_out_errors**2)) / 2])
    thetas = {"linear": linear, "constant": constant}
    return {
        name: dataclasses.replace(like, architecture=architecture, theta=each[None]) for name, each in thetas.items()
    }


def is_positive_beyond_chance(gains: np.ndarray) -> bool:
    """By the bootstrap. A t-test would miss a gain that a few wild rows dominate."""
    resampled = np.random.default_rng(0).choice(gains, (_RESAMPLES, len(gains)))
    return bool(np.quantile(resampled.mean(axis=1), 0.025) > 0)


def worst_miscalibration(calibration: Calibration) -> tuple[float, float] | None:
    """The predicted and observed share of the group that is furthest off, if that is both large and beyond chance."""
    rows, predicted, observed = (np.array(calibration[key]) for key in ("rows", "predicted", "observed"))
    count = np.round(rows * observed)
    tails = np.minimum(special.bdtr(count, rows, predicted), special.bdtr(rows - count, rows, 1 - predicted))
    gaps = abs(observed - predicted) / np.sqrt(0.01 + predicted * (1 - predicted))
    gaps[tails > 0.001] = 0
    worst = gaps.argmax()
    return (predicted[worst], observed[worst]) if gaps[worst] > _TOLERATED_GAP else None
