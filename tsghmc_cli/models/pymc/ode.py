"""pm.ode.DifferentialEquation in JAX: Dormand and Prince's method, with the sensitivities carried along as in PyMC."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_TOLERANCE = 1e-8
_MOST_STEPS = 2000  # between two times. A system that needs more is stiff or explodes, and gives NaN

_STAGES = [
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
]
_ERROR = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]


def solver(slope: Callable[[Any, Any, Any], Any], start: float, times: Any) -> Callable[[Any, Any], Any]:
    """A function from the first state and the parameters to the state at each time. `slope` takes y, t and those."""
    ends = np.asarray(times, float)
    spans = (np.append(start, ends[:-1]), ends)

    def with_sensitivities(first: Any, parameters: Any) -> Any:
        """The state is the first row, and its derivatives in the first state and the parameters are the others."""
        directions = np.eye(len(first) + len(parameters))
        of_first, of_parameters = directions[:, : len(first)], directions[:, len(first) :]

        def joint_slope(rows: Any, t: Any) -> Any:
            value, linear = jax.linearize(lambda y, p: slope(y, t, p), rows[0], parameters)
            return jnp.vstack([value, jax.vmap(linear)(rows[1:], of_parameters)])

        def across(carry: Any, span: Any) -> Any:
            rows, step = _integrated(joint_slope, *carry, *span)
            return (rows, step), rows

        return jax.lax.scan(across, (jnp.vstack([first, of_first]), jnp.ptp(np.append(start, ends)) / 100), spans)[1]

    @jax.custom_jvp
    def solve(first: Any, parameters: Any) -> Any:
        return with_sensitivities(first, parameters)[:, 0]

    @solve.defjvp
    def differentiated(primals: Any, tangents: Any) -> Any:
        rows = with_sensitivities(*primals)
        return rows[:, 0], (rows[:, 1:] * jnp.concatenate(tangents)[:, None]).sum(axis=1)

    return solve


def _integrated(slope: Callable[[Any, Any], Any], rows: Any, step: Any, start: Any, end: Any) -> tuple[Any, Any]:
    """The rows at `end`, and the length of step to go on with. The state alone decides the steps."""

    def attempt(state: Any) -> Any:
        rows, t, step, count = state
        is_last = step >= abs(end - t)
        h = jnp.where(is_last, end - t, step * jnp.sign(end - t))
        slopes = [slope(rows, t)]
        for weights in _STAGES:
            new = rows + h * sum(weight * each for weight, each in zip(weights, slopes, strict=True))
            slopes.append(slope(new, t + sum(weights) * h))
        error = h * sum(weight * each[0] for weight, each in zip(_ERROR, slopes, strict=True))
        ratio = jnp.max(abs(error) / (_TOLERANCE * (1e-6 + jnp.maximum(abs(rows[0]), abs(new[0])))))
        is_kept = ratio < 1
        factor = jnp.where(jnp.isfinite(ratio), jnp.clip(0.9 * ratio**-0.2, 0.2, 5.0), 0.2)
        step = jnp.where(is_kept & is_last, step, abs(h) * factor)
        return jnp.where(is_kept, new, rows), jnp.where(is_kept, jnp.where(is_last, end, t + h), t), step, count + 1

    def goes_on(state: Any) -> Any:
        rows, t, _, count = state
        return (t != end) & (count < _MOST_STEPS) & jnp.isfinite(rows[0]).all()

    rows, t, step, _ = jax.lax.while_loop(goes_on, attempt, (rows, start, step, 0.0))
    return jnp.where(t == end, rows, jnp.nan), step
