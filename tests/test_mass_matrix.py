"""The mass matrix that warm-up estimates from draws and their gradients."""

import numpy as np
import pytest

from tsghmc_cli.inference.mass_matrix import estimate_preconditioner


@pytest.mark.parametrize("groups", [200, 400])
def test_fewer_draws_than_parameters_show_a_wide_direction(groups):
    """An intercept beside group effects that the data pins down: the two can move far, against each other."""
    rng = np.random.default_rng(0)
    design = np.hstack([np.ones((groups, 1)), np.eye(groups)])
    precision = 30 * design.T @ design + np.eye(groups + 1)
    covariance = np.linalg.inv(precision)
    points = rng.multivariate_normal(np.zeros(groups + 1), covariance, groups // 2)
    found = estimate_preconditioner(points, points @ precision, 1.0, rng)
    whitening = found.from_original(found.centre + np.eye(groups + 1))
    sds = np.sqrt(np.linalg.eigvalsh(whitening.T @ covariance @ whitening))
    assert sds.max() / sds.min() < 4  # it sets the length of a trajectory. A fixed ridge leaves 6
