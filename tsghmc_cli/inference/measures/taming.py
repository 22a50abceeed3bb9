"""How far a taming moves the drift from the gradient, and what that does to the minimum and to the distribution."""

import numpy as np

from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.measures.distributions import Density
from tsghmc_cli.messages import number

TAMING_LIMIT = 0.05  # a relative change of the gradient that visibly changes the sampled distribution


def exact_drifts(target: Target, sampler: Sampler, points: np.ndarray) -> np.ndarray:
    """The tamed exact gradient at each row."""
    return sampler.tamed(points, target.gradients(points))


def taming_strength(target: Target, sampler: Sampler, points: np.ndarray) -> float:
    """How much the taming changes the exact gradient at these points, relative to the gradient's size."""
    gradients = target.gradients(points)
    size = np.linalg.norm(gradients)
    change = np.linalg.norm(sampler.tamed(points, gradients) - gradients)
    return float(change / size) if size else 0.0


def biased_minimum(bias: float | None, final: float, m: float) -> str | None:
    """A warning, if the bias is a quarter or more of the final excess risk."""
    if bias is None or bias < 1e-12 or bias < 0.25 * final:
        return None
    return (
        f"Taming bias keeps the chains {number(bias, 2)} above the lowest loss however long they run, and "
        f"{'m=0 removes' if m else 'a milder taming lessens'} it."
    )


def tamed_radial_distribution(target: Target, sampler: Sampler, true_radius: Density) -> Density | None:
    """The distribution of |θ| that the tamed drift would have without any error of the steps, for a radial target."""
    reach = true_radius.x[-1]
    radii = np.append(np.linspace(0, 2 * reach, 8001)[:-1], np.geomspace(2 * reach, 100 * reach, 2000))
    radii = radii[:: 1 + target.dim // 200]
    direction = np.arange(1.0, target.dim + 1)
    direction /= np.linalg.norm(direction)
    drifts = exact_drifts(target, sampler, radii[:, None] * direction)
    outward = drifts @ direction
    if not np.allclose(drifts, outward[:, None] * direction):  # a taming by coordinate has no radial distribution
        return None
    potential = np.append(0.0, np.cumsum((outward[1:] + outward[:-1]) / 2 * np.diff(radii)))
    log_densities = (target.dim - 1) * np.log(np.maximum(radii, 1e-300)) - sampler.hparams.beta * potential
    holds_the_mass = log_densities[-1] < log_densities.max() - 20
    return Density(radii, log_densities) if holds_the_mass else None
