"""How far the minimiser over one fixed draw of rows may lie from that of the expected loss: the sandwich estimate."""

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE
from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import listed, to_error
from tsghmc_cli.models.model import Model
from tsghmc_cli.results.answer import Answer

_BATCHES = 2000  # fresh ones, which show the gradient's noise
_HEAVY_SHARE = 0.25  # of that variance, in 1% of the batches. Gaussian noise has 0.08 there
_ERRORS_SPANNED = 10  # by the differences that give the curvature, so that they smooth the kinks of single rows
_RESCALINGS = 6


def add_sampling_error(
    answer: Answer, model: Model, theta: np.ndarray, widths: np.ndarray, rng: np.random.Generator
) -> None:
    """`widths` are distances over which the objective changes a little."""
    target = model.target
    rows = target.fixed_draw.objective_rows
    if target.dim > MOST_DENSE:
        answer.warnings.append(
            f"This minimises the loss over one draw of {rows:,} rows. Its sampling error is not worked out beyond "
            f"{MOST_DENSE} parameters: solve again with another problem.seed to see it."
        )
        return
    noise = target.gradients(np.tile(theta, (_BATCHES, 1)), rng)
    noise -= noise.mean(axis=0)
    covariance = noise.T @ noise / _BATCHES * target.batch.rows / rows
    inverse = _inverse_curvature(target, theta, widths, np.sqrt(np.diag(covariance)))
    errors = np.sqrt(abs(np.diag(inverse @ covariance @ inverse)))

    answer.tables["answer"]["standard_error"] = errors
    answer.solution["standard_error"] = dict(zip(model.names, errors, strict=True))
    described = (
        f"{name} = {to_error(value, error, 2)} ± {to_error(error, error, 2)}"
        for name, value, error in zip(model.names, theta, errors, strict=True)
    )
    answer.findings[0] = (
        f"The loss is least at {listed(described, 6)}. Each ± is a standard error: the sampling error that comes from "
        f"one fixed draw of {rows:,} rows."
    )
    squares = np.sort(noise**2, axis=0)
    is_heavy = squares[-_BATCHES // 100 :].sum(axis=0) > _HEAVY_SHARE * squares.sum(axis=0)
    if is_heavy.any():
        answer.warnings.append(
            f"The draws have heavy tails: a few rows decide {listed(np.array(model.names)[is_heavy], 6)}. So the "
            "answer is unreliable, and may be off by many times its standard error. Compare another problem.seed, or "
            "define objective and exact_gradient."
        )


def _inverse_curvature(target: Target, theta: np.ndarray, steps: np.ndarray, gradient_errors: np.ndarray) -> np.ndarray:
    for _ in range(_RESCALINGS):
        forwards, backwards = (target.gradients(theta + sign * np.diag(steps)) for sign in (1, -1))
        changes = np.nan_to_num(forwards - backwards, posinf=0, neginf=0) / 2
        curvature = changes / steps[:, None]
        factors = np.clip(_ERRORS_SPANNED * gradient_errors / abs(np.diag(changes)), 0.1, 10)
        steps = steps * np.where(gradient_errors > 0, factors, 1.0)
    units = np.where(np.diag(curvature) > 0, np.diag(curvature), 1.0) ** -0.5
    scales = np.outer(units, units)
    return scales * np.linalg.pinv(scales * (curvature + curvature.T) / 2, 1e-10)
