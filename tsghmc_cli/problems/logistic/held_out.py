"""How well a logistic regression predicts rows that it was not fitted on."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.problems.calibration import Calibration, by_bins
from tsghmc_cli.problems.logistic import Logistic, newton

_FOLDS = 5
_LEAST_ROWS = 20
_MOST_WORK = 2e8  # rows × features². Past it, only one of the folds is held out


@dataclass(frozen=True)
class HeldOut:
    rows: int
    log_loss: float
    base_log_loss: float  # of giving every row the share of positive labels
    auc: float
    calibration_error: float  # the mean gap between the predicted and the observed share, over the bins
    calibration: Calibration


def cross_validate(problem: Logistic, mode: np.ndarray, rng: np.random.Generator) -> HeldOut | None:
    """Each fold is predicted from the posterior's mode on the others. None if there are too few rows."""
    signed = problem.signed_rows
    is_positive = problem.labels > 0
    count, dim = signed.shape
    if count < _LEAST_ROWS or min(is_positive.sum(), (~is_positive).sum()) < _FOLDS:
        return None
    folds = np.empty(count, int)
    by_label = np.lexsort([rng.random(count), is_positive])  # so that each fold gets its share of both
    folds[by_label] = np.arange(count) % _FOLDS
    margins = np.full(count, np.nan)
    for fold in range(_FOLDS if count * dim**2 < _MOST_WORK else 1):
        is_held = folds == fold
        fitted = newton.minimiser(signed[~is_held], problem.eta * count / (~is_held).sum(), mode, 1e-3 / count)
        margins[is_held] = (signed @ fitted)[is_held]
    is_scored = ~np.isnan(margins)
    return _scores(margins[is_scored], is_positive[is_scored])


def _scores(margins: np.ndarray, is_positive: np.ndarray) -> HeldOut:
    log_odds = np.where(is_positive, margins, -margins)
    chances = (1 + np.tanh(log_odds / 2)) / 2
    share = is_positive.mean()
    calibration = by_bins(chances, is_positive)
    gaps = abs(np.subtract(calibration["predicted"], calibration["observed"]))
    return HeldOut(
        rows=len(margins),
        log_loss=float(np.logaddexp(0, -margins).mean()),
        base_log_loss=float(-share * np.log(share) - (1 - share) * np.log1p(-share)),
        auc=area_under_curve(log_odds, is_positive),
        calibration_error=float(np.average(gaps, weights=calibration["rows"])),
        calibration=calibration,
    )


def area_under_curve(scores: np.ndarray, is_positive: np.ndarray) -> float:
    """The chance that a positive row scores above a negative one. A tie counts half."""
    negatives = np.sort(scores[~is_positive])
    below = np.searchsorted(negatives, scores[is_positive], "left")
    not_above = np.searchsorted(negatives, scores[is_positive], "right")
    return float(np.mean(below + not_above) / (2 * len(negatives)))
