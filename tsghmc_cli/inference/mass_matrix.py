"""Estimates the mass matrix, as the preconditioner that brings some draws nearest to standard normal."""

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner

_LEAST_STRETCH = 1.25  # a direction that is off by less is not worth its cost at every step
_LEADING = 32  # directions that are sought among the draws, and among their misfits, in many dimensions
_RIDGE_A_MISFIT = 0.3  # less lets chance through on posteriors that are far from normal, and more slows the others


def estimate_preconditioner(
    points: np.ndarray,
    gradients: np.ndarray | None,
    unit: float,
    rng: np.random.Generator,
    least_stretch: float = _LEAST_STRETCH,
) -> Preconditioner | None:
    """For rows θ with their gradients of u/unit. None if they tell no scale.

    The covariance is the geometric mean of the draws' and the inverse of their gradients', as in nutpie. For a Gaussian
    that is exact, even from draws that have not mixed. Without `gradients`, it is the draws' own.
    """
    count, dim = points.shape
    centre = points.mean(axis=0)
    scales = points.std(axis=0)
    if gradients is not None:  # along a straight slope, only the draws tell the scale
        scales = np.sqrt(scales / np.maximum(gradients.std(axis=0), 1e-3 * abs(gradients).mean(axis=0) + 1e-8 / scales))
    if not (np.isfinite(scales).all() and scales.min() > 0):
        return None
    samples = [
        (points - centre) / scales,
        *([] if gradients is None else [(gradients - gradients.mean(axis=0)) * scales]),
    ]
    searched, chance = samples[:1], 1.0
    if gradients is not None:
        # Where the draws are standard normal already, each equals its gradient. So the difference shows what is wide,
        # narrow or not normal. The smaller it is in most coordinates, the less of the fit is chance, to be shrunk.
        misfits = samples[0] - samples[1]
        searched.append(misfits)
        chance = min(1.0, _RIDGE_A_MISFIT * float(np.median(misfits.var(axis=0))))
    if dim <= MOST_DENSE:
        basis = np.eye(dim)
    else:
        basis = np.linalg.qr(np.hstack([leading_directions(each, _LEADING, rng) for each in searched]))[0]
    ridge = 1e-10 + (chance * dim / count if count < 10 * dim else 0.0)
    covariance, *precision = (_second_moment(each @ basis) + ridge * np.eye(basis.shape[1]) for each in samples)
    variances, directions = np.linalg.eigh(
        _geometric_mean(covariance, *precision) if precision else covariance / (1 + ridge)
    )
    stretches = np.sqrt(np.maximum(variances, 1e-12 * variances.max()))
    is_kept = abs(np.log(stretches)) > np.log(least_stretch)
    return Preconditioner(centre, scales, unit, (basis @ directions[:, is_kept]).T, stretches[is_kept])


def leading_directions(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Orthonormal columns that span about the directions in which the rows are widest, by subspace iteration."""
    basis = rng.standard_normal((rows.shape[1], count))
    for _ in range(4):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    return basis


def widest_sd(z: np.ndarray, rng: np.random.Generator) -> float:
    """Of draws by chain. Half the chains choose the direction and the others measure it, or chance would widen it."""
    halves = np.array_split((z - z.mean(axis=(0, 1))).reshape(-1, z.shape[2]), 2)
    variances = [
        [
            np.mean((measured @ leading_directions(choosing, 1, rng)) ** 2),
            np.mean(measured[:, choosing.var(axis=0).argmax()] ** 2),
        ]
        for choosing, measured in (halves, halves[::-1])
    ]
    return float(np.sqrt(np.mean(variances, axis=0).max()))


def _second_moment(rows: np.ndarray) -> np.ndarray:
    return rows.T @ rows / len(rows)


def _geometric_mean(covariance: np.ndarray, precision: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(precision)
    root = vectors * np.sqrt(np.maximum(values, 1e-14 * values.max()))
    inverse_root = vectors / np.linalg.norm(root, axis=0)
    values, vectors = np.linalg.eigh(root.T @ covariance @ root)
    return inverse_root @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ inverse_root.T
