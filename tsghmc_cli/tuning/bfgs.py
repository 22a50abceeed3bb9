"""SciPy's BFGS on a target's exact objective, in a frame."""

import math
from collections.abc import Callable

import numpy as np

from tsghmc_cli.targets.frame import MOST_DENSE, Frame
from tsghmc_cli.targets.target import Target
from tsghmc_cli.tuning.tuner import Tuner

_MOST_ITERATIONS = 300


def lowest_by_bfgs(
    target: Target,
    frame: Frame,
    tuner: Tuner,
    flat_enough: float,
    is_known: Callable[[np.ndarray], bool] = lambda theta: False,
) -> tuple[np.ndarray, float]:
    """The lowest θ that it meets from the frame's centre on, and u there.

    It stops at a slope in z of `flat_enough`, or at a θ that `is_known`.
    """
    from scipy.optimize import minimize  # slow to import, and most runs do not need it

    lowest = (frame.centre, math.inf)  # at a kink SciPy's line search fails, and forgets its best point
    block = target.block(frame.centre[None], exact=True)  # making one takes far longer than a small gradient

    def value_and_slope(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lowest
        theta = frame.to_original(z[None])
        block.theta[:] = theta.T
        value = float(target.value_of(block)[0])
        slope = target.gradient_of(block)[0]
        tuner.gradients += 1
        if not (np.isfinite(value) and np.isfinite(slope).all()):
            return 1e100, np.zeros_like(z)  # the line search steps back from it
        if value < lowest[1]:
            lowest = (theta[0], value)
        return value / float(frame.unit), frame.slopes(slope)

    def stop_if_known(_: np.ndarray) -> None:
        if is_known(lowest[0]):
            raise StopIteration

    method = "BFGS" if target.dim <= MOST_DENSE else "L-BFGS-B"
    options = {"gtol": flat_enough, "maxiter": _MOST_ITERATIONS}
    minimize(value_and_slope, np.zeros(target.dim), jac=True, method=method, options=options, callback=stop_if_known)
    return lowest
