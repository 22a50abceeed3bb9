"""Features that are combinations of other features, so that no data can tell their coefficients apart."""

import numpy as np

from tsghmc_cli.messages import listed

_EXACT = 1e-6  # the variance of a unit combination of standardised features, below which it counts as constant
_MOST_GROUPS = 5
_MOST_FEATURES = 2000


def collinearity_warnings(standardised: np.ndarray, names: list[str]) -> list[str]:
    """The columns have mean 0 and a deviation of about 1. A constant one has only zeros, and is passed over."""
    varies = standardised.any(axis=0)
    if len(names) > _MOST_FEATURES:
        return []
    if varies.sum() >= len(standardised):
        return [
            f"There are {varies.sum():,} features and only {len(standardised):,} rows, so the data cannot decide them."
        ]
    correlations = (standardised.T @ standardised / len(standardised))[np.ix_(varies, varies)]
    variances, directions = np.linalg.eigh(correlations)
    flat = directions[:, variances < _EXACT]
    is_tied = abs(flat @ flat.T) > 1e-4
    groups = dict.fromkeys(tuple(np.array(names, object)[varies][row]) for row in is_tied if row.sum() > 1)
    largest = [group for group in groups if not any(set(group) < set(other) for other in groups)]
    return [
        f"These columns are collinear: {listed(group)}. Each follows from the others, so their separate effects mean "
        f"nothing, though predictions still hold. Leave one out, as with problem.exclude=[{group[-1].split('=')[0]}]."
        for group in largest[:_MOST_GROUPS]
    ]
