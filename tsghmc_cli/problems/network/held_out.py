"""How well networks predict rows that they have not seen, beside simpler models."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from tsghmc_cli.problems.calibration import Calibration, by_bins
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.distributions import LEVEL, Chances, Columns, Distribution, NumberDistribution, Support
from tsghmc_cli.problems.network.ensemble import Ensemble
from tsghmc_cli.problems.network.histogram import Histogram
from tsghmc_cli.problems.network.scaling import Scaling

_FOLDS = 5  # one of which is held out
_MOST_ROWS = 5000
_MOST_LINEAR_ROWS = 20_000
_SHUFFLES = 199
_DRAWS_IN_ALL = 200_000
_CLEAR_GAIN = 0.02
_MOST_COST = 1.05
_ROWS_A_RANGE = 40
_MOST_RANGES = 8
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, LEVEL)
_RESAMPLES = 400
_CLASS_PRIOR_SCALE = 3.0  # of the linear model
_POWERS = np.exp(np.arange(-10, 11) / 10)
_POWER_PRIOR_SCALE = 0.15
_TOLERATED_GAP = 0.15  # that is 3.6 points at 95%, and 7.6 at 50%


@dataclass(frozen=True, eq=False)
class Scores:
    """Of one model, with an entry for each row."""

    losses: np.ndarray  # by a proper score of the whole distribution: the CRPS, or the log loss of classes
    errors: np.ndarray  # of the mean, or 1 for a wrong class and 0 for the right one
    log_densities: np.ndarray
    is_covered: np.ndarray  # by the 95% interval, or by the likeliest classes that together have that chance
    calibration: Calibration
    shuffled_losses: np.ndarray  # their mean, for each of many shuffles of the targets
    columns: Columns  # of a number's prediction

    @classmethod
    def of(cls, distribution: Distribution, actual: np.ndarray) -> "Scores":
        rng = np.random.default_rng(0)
        targets = np.column_stack([actual, *(rng.permutation(actual) for _ in range(_SHUFFLES))])
        logs = distribution.log_density(actual)
        if isinstance(distribution, Chances):
            chances = np.exp(distribution.logs)
            is_right = chances.argmax(axis=1) == actual
            likelier = (chances * (distribution.logs > logs[:, None])).sum(axis=1)
            shuffled = -np.take_along_axis(distribution.logs, targets[:, 1:].astype(int), axis=1).mean(axis=0)
            return cls(
                -logs, 1.0 - is_right, logs, likelier < LEVEL, by_bins(chances.max(axis=1), is_right), shuffled, {}
            )
        draws = _sorted_draws(distribution, rng)
        crps = _crps(draws, targets)
        columns = distribution.columns([])
        is_covered = (columns["low"] <= actual) & (actual <= columns["high"])
        calibration = _by_level(draws, actual, rng)
        return cls(
            crps[:, 0], columns["predicted"] - actual, logs, is_covered, calibration, crps[:, 1:].mean(axis=0), columns
        )

    def means(self) -> dict[str, float]:
        rest = {"log_density": float(self.log_densities.mean()), "coverage": float(self.is_covered.mean())}
        if not self.columns:
            return {"accuracy": 1 - float(self.errors.mean())} | rest
        return {"rmse": float(np.sqrt(np.mean(self.errors**2)))} | rest | {"crps": float(self.losses.mean())}

    def by_range(self, key: np.ndarray) -> dict[str, np.ndarray]:
        """ranges.csv: the rows in groups of one size, from the least `key` to the greatest."""
        count = int(np.clip(len(key) // _ROWS_A_RANGE, 1, _MOST_RANGES))
        groups = np.array_split(np.argsort(key, kind="stable"), count)
        predicted = self.columns["predicted"]
        of_rows = {"predicted": predicted, "actual": predicted - self.errors, "coverage": self.is_covered}
        means = {name: np.array([each[rows].mean() for rows in groups]) for name, each in of_rows.items()}
        errors = np.array([self.errors[rows].std() / np.sqrt(len(rows)) for rows in groups])
        return {"rows": np.array(list(map(len, groups)))} | means | {"se": errors}


def histogram_does_better(normal: NumberDistribution, mixed: NumberDistribution, actual: np.ndarray) -> bool:
    """By a clear gain in log density, which minds the tails, and at little cost in CRPS, which minds the bulk.

    Both are judged at the target's own resolution. A density could grow without end on a count that is certain.
    """
    assert mixed.histogram
    pair: list[Any] = [calibrated(each, actual)[1] for each in (normal, mixed)]
    pair = [dataclasses.replace(each, sds=np.maximum(each.sds, mixed.histogram.gap / 2)) for each in pair]
    logs = [each.log_density(actual).mean() for each in pair]
    crps = [_crps(_sorted_draws(each, np.random.default_rng(0)), actual[:, None]).mean() for each in pair]
    return bool(np.isnan(logs[0]) or (logs[1] > logs[0] + _CLEAR_GAIN and crps[1] < _MOST_COST * crps[0]))


def _sorted_draws(distribution: Any, rng: np.random.Generator) -> np.ndarray:
    count = int(np.clip(_DRAWS_IN_ALL // distribution.means.shape[1], 240, 960))
    return np.sort(distribution.draws(rng, count), axis=1)


def _crps(sorted_draws: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """E|X − y| − E|X − X′|/2, for several targets of each row."""
    count = sorted_draws.shape[1]
    centred, targets = (each - sorted_draws[:, count // 2, None] for each in (sorted_draws, targets))
    below = np.array([np.searchsorted(*each) for each in zip(centred, targets, strict=True)])
    sums = np.cumsum(np.pad(centred, [(0, 0), (1, 0)]), axis=1)
    distances = (targets * (2 * below - count) + sums[:, -1:] - 2 * np.take_along_axis(sums, below, axis=1)) / count
    return distances - (centred @ (2 * np.arange(count) - count + 1) / (count * (count - 1)))[:, None]


def _by_level(draws: np.ndarray, actual: np.ndarray, rng: np.random.Generator) -> Calibration:
    """A target takes any place among the draws that equal it. Otherwise zeros would fill every interval."""
    below, equal = ((compare(draws, actual[:, None])).sum(axis=1) for compare in (np.less, np.equal))
    widths = abs(2 * (below + (equal + 1) * rng.random(len(actual))) / (draws.shape[1] + 1) - 1)
    observed = [float(np.mean(widths <= level)) for level in _LEVELS]
    return {"rows": [len(actual)] * len(_LEVELS), "predicted": list(_LEVELS), "observed": observed}


def chosen(order: np.ndarray, target: np.ndarray, classifies: bool) -> np.ndarray:
    """Those of these shuffled rows to hold out. Every class gives its share, and keeps at least one row."""
    strata = target[order] if classifies else np.zeros(len(order))
    by_stratum = np.argsort(strata, kind="stable")
    is_first = np.diff(strata[by_stratum], prepend=-1) > 0
    is_held = np.zeros(len(order), bool)
    is_held[by_stratum[~is_first][1::_FOLDS]] = True
    return order[is_held][:_MOST_ROWS]


def in_proportion(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As many of them as their weights are worth, each with a chance in proportion to its own."""
    count = max(1, round(weights.sum() ** 2 / (weights**2).sum()))
    return rows[np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())]


def calibrated(distribution: Distribution, actual: np.ndarray) -> tuple[float, Distribution]:
    """The best power for these rows' distribution, and each row's distribution at the power that the other rows choose.

    A Laplace prior on the logarithm keeps the power at 1 until the rows show a need.
    """
    logs = np.array([distribution.raised_to(power).log_density(actual) for power in _POWERS])
    gains = np.clip(logs - distribution.log_density(actual), -distribution.MOST_GAIN, distribution.MOST_GAIN)
    totals = gains.sum(axis=1) - abs(np.log(_POWERS)) / _POWER_PRIOR_SCALE
    of_the_others = _POWERS[(totals[:, None] - gains).argmax(axis=0)]
    return float(_POWERS[totals.argmax()]), distribution.raised_to(of_the_others)


def constant(target: np.ndarray, weights: np.ndarray, classes: int, rows: int) -> Distribution:
    """The target's own distribution, for so many rows."""
    if classes:
        counts = np.bincount(target.astype(int), weights, classes) + 0.5
        return Chances(np.tile(np.log(counts / counts.sum()), (rows, 1)))
    histogram = Histogram.of(target, weights)
    unused = np.ones((1, rows))
    chances = histogram.shares[:, None] * unused
    return NumberDistribution(target[0] * unused, unused, 0 * unused, Support.of(target, True), histogram, chances)


def linear_model(inputs: np.ndarray, target: np.ndarray, rows: np.ndarray, scaling: Scaling, classes: int) -> Ensemble:
    """As a network with no hidden layer. `rows` are shuffled."""
    architecture = Architecture.predicting(scaling.width, [], classes, "the number of classes")
    some = scaling.table(inputs, target, rows[:_MOST_LINEAR_ROWS])
    if classes:
        posterior = architecture.posterior(some, 1, _CLASS_PRIOR_SCALE, "double")
        theta = optimize.minimize(
            posterior.value,
            np.zeros(architecture.dim),
            jac=lambda theta: posterior.gradients(theta[None])[0],
            method="L-BFGS-B",
            options={"maxiter": 100},
        ).x
    else:
        design = np.column_stack([some[:, :-1], np.ones(len(some))])
        hat = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T)
        *slopes, intercept = coefficients = hat @ some[:, -1]
        left_out_errors = (some[:, -1] - design @ coefficients) / (1 - np.einsum("ij,ji->i", design, hat))
        theta = np.concatenate([slopes, np.zeros(scaling.width), [intercept, np.log(np.mean(left_out_errors**2)) / 2]])
    return Ensemble(architecture, theta[None], scaling, Support())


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
