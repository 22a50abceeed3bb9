"""SciPy's BFGS on a target's exact objective, in a frame."""

import math

import numpy as np
from scipy.optimize import minimize

from tsghmc_cli.targets.frame import MOST_DENSE, Frame
from tsghmc_cli.targets.target import Target
from tsghmc_cli.tuning.tuner import Tuner

_MOST_ITERATIONS = 300


def lowest_by_bfgs(target: Target, frame: Frame, tuner: Tuner, flat_enough: float) -> tuple[np.ndarray, float]:
    """The lowest θ that it meets from the frame's centre on, and u there. It stops at a slope in z of `flat_enough`."""
    lowest = (frame.centre, math.inf)  # at a kink SciPy's line search fails, and forgets its best point

    def value_and_slope(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lowest
        theta = frame.to_original(z[None])
        value = float(target.values(theta)[0])
        slope = target.gradients(theta)[0] / frame.unit
        tuner.gradients += 1
        if not (np.isfinite(value) and np.isfinite(slope).all()):
            return 1e100, np.zeros_like(z)  # the line search steps back from it
        if value < lowest[1]:
            lowest = (theta[0], value)
        return value / float(frame.unit), slope * frame.axes if frame.axes.ndim == 1 else slope @ frame.axes

    method = "BFGS" if target.dim <= MOST_DENSE else "L-BFGS-B"
    options = {"gtol": flat_enough, "maxiter": _MOST_ITERATIONS}
    minimize(value_and_slope, np.zeros(target.dim), jac=True, method=method, options=options)
    return lowest
