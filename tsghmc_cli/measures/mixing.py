"""R-hat and the ESS (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021), for many parameters at once.

Each array is (parameters, chains, draws). The tests hold these to ArviZ's, which takes one parameter at a time and so
needs fifteen seconds for 10,000 short ones.
"""

import numpy as np
from scipy.special import ndtri


def halves(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, so that a drift shows as a disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank. Equal draws share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    is_new = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    places = np.arange(count)
    doubled_ranks = 2 * places[None]
    if not is_new.all():
        edge = np.ones((len(flat), 1), bool)
        first_equal = np.maximum.accumulate(np.where(np.hstack([edge, is_new]), places, 0), axis=1)
        last_equal = np.minimum.accumulate(np.where(np.hstack([is_new, edge]), places, count)[:, ::-1], axis=1)
        doubled_ranks = first_equal + last_equal[:, ::-1]
    quantiles = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, quantiles[doubled_ranks], axis=1)
    return scores.reshape(draws.shape)


def r_hat(draws: np.ndarray) -> np.ndarray:
    count = draws.shape[2]
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (count - 1) / count)


def effective_size(draws: np.ndarray) -> np.ndarray:
    """By Geyer's rule: the correlations are summed in pairs, for as long as those are positive and falling."""
    _, chains, count = draws.shape
    correlations = _correlations(draws)
    last_pair = max(0, (count - 3) // 2)
    evens = correlations[:, 0 : 2 * last_pair + 1 : 2]
    pairs = evens + correlations[:, 1 : 2 * last_pair + 2 : 2]
    is_last = pairs <= 0
    is_last[:, -1] = True
    stop = is_last.argmax(axis=1)[:, None]
    summed = np.where(np.arange(last_pair + 1) < stop, np.minimum.accumulate(pairs, axis=1), 0.0).sum(axis=1)
    last_even = np.take_along_axis(evens, stop, axis=1)[:, 0]
    is_counted = (last_even > 0) | (np.take_along_axis(pairs, stop, axis=1)[:, 0] >= 0)
    time = np.maximum(2 * summed - 1 + np.where(is_counted, last_even, 0.0), 1 / np.log10(chains * count))
    is_constant = np.ptp(draws, axis=(1, 2)) == 0
    return chains * count / np.where(is_constant, 1.0, time)


def _correlations(draws: np.ndarray) -> np.ndarray:
    """At each lag, with the spread between the chains counted as correlation."""
    from scipy import fft  # slow to import, and only sampling needs it

    count = draws.shape[2]
    means = draws.mean(axis=2)
    padded = fft.next_fast_len(2 * count, real=True)
    spectra = fft.rfft(draws - means[..., None], padded)
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1), padded)[:, :count] / count
    within = covariances[:, :1] * count / (count - 1)
    total = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - covariances) / total
    correlations[:, 0] = 1
    return correlations
