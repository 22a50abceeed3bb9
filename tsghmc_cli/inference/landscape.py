"""The energy βu as a search for modes sees it: descents, valleys, and the Gaussian that fits at a point."""

import math

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference import lbfgs
from tsghmc_cli.inference.gaussians import Mode
from tsghmc_cli.inference.runner import ChainRunner

STEPS = 25  # of a descent
_PASSES = 6  # of fitting and descending
_MOST_RESCALINGS = 20
_PROBES = 16  # of a curvature that is too large to take whole
_NEAR_AN_END = np.geomspace(1e-4, 0.3, 5)
_ALONG_A_SEGMENT = np.concatenate([[0], _NEAR_AN_END, [0.5], 1 - _NEAR_AN_END[::-1], [1]])
_SCANNED = np.geomspace(1e-9, 1e6, 70)  # distances, in units of a coordinate's size


class Landscape:
    def __init__(self, target: Target, beta: float, runner: ChainRunner) -> None:
        self.target = target
        self.beta = beta
        self.runner = runner

    def energies(self, points: np.ndarray) -> np.ndarray:
        """At each point along the last axis. Where it is not finite it is +∞, so that the density is 0."""
        if not points.size:
            return np.zeros(points.shape[:-1])
        energies = self.beta * self.target.values(points.reshape(-1, self.target.dim))
        return np.where(np.isfinite(energies), energies, np.inf).reshape(points.shape[:-1])

    def gradients(self, points: np.ndarray) -> np.ndarray:
        self.runner.gradients += len(points)
        return self.beta * self.target.gradients(points)

    def normals(self, pairs: int = _PROBES) -> np.ndarray:
        """Rows whose columns have a mean of exactly 0, and a variance of exactly 1."""
        z = self.runner.rng.standard_normal((pairs, self.target.dim))
        return np.vstack([z, -z]) / np.sqrt(np.mean(z**2, axis=0))

    def descend(
        self, preconditioner: Preconditioner, points: np.ndarray, steps: int = STEPS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where each point gets to, and the energy there."""
        target = preconditioner.apply(self.target)
        block = target.block(points, exact=True)

        def evaluate(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            self.runner.gradients += len(z)
            block.by_chain("theta")[:] = z
            return target.gradient_of(block).copy(), target.value_of(block).copy()

        z, energies = lbfgs.descend(evaluate, preconditioner.from_original(points), steps)
        return preconditioner.to_original(z), np.where(np.isfinite(energies), energies, np.inf)

    def peaks_of_components(self, preconditioner: Preconditioner) -> np.ndarray:
        """Where descents from the preconditioner's centre end, if each keeps one component of the model's mixtures."""
        unmixed = self.target.unmixed(self.runner.rng)
        if unmixed is None:
            return np.zeros((0, self.target.dim))

        def evaluate(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            self.runner.gradients += len(z)
            gradients, values = unmixed.gradients_and_values(preconditioner.to_original(z))
            return preconditioner.gradients(gradients), self.beta * values

        return preconditioner.to_original(
            lbfgs.descend(evaluate, np.zeros((unmixed.count, self.target.dim)), 3 * STEPS)[0]
        )

    def are_apart(self, points: np.ndarray, others: np.ndarray, depth: float) -> np.ndarray:
        """For each pair of rows, whether the energy between them rises above both by this much."""
        energies = self.energies(points[:, None] + _ALONG_A_SEGMENT[:, None] * (others - points)[:, None])
        ends = energies[:, [0, -1]].max(axis=1)
        return energies.max(axis=1) > ends + depth

    def lowest_mode(self, points: np.ndarray, energies: np.ndarray) -> tuple[Mode | None, np.ndarray, np.ndarray]:
        """Fit a Gaussian at the lowest point, and let all descend in its coordinates, until that gains nothing.

        Returns the mode there if a Gaussian fits it, and where the points got to, with their energies.
        """
        for _ in range(_PASSES):
            preconditioner = self.preconditioner_at(points[energies.argmin()])
            if preconditioner is None:
                break
            fitted = Mode(preconditioner, energies.min())
            points, energies = self.descend(preconditioner, points)
            has_stayed = np.linalg.norm(preconditioner.from_original(points[[energies.argmin()]])) < 1
            if energies.min() > fitted.energy - 0.05 and (has_stayed or len(points) > 1):
                return fitted if self._fits(fitted) else None, points, energies
        return None, points, energies

    def preconditioner_at(self, centre: np.ndarray, is_diagonal: bool = False) -> Preconditioner | None:
        """From the curvature. It is taken over a third of a deviation, which suits any units and smooths a kink."""
        scales = 1e-4 * np.maximum(abs(centre), 1e-2)
        is_whole = len(centre) <= (_PROBES if is_diagonal else MOST_DENSE)
        for _ in range(_MOST_RESCALINGS):
            curvature = self._curvature(centre, scales, is_whole)
            if not np.isfinite(curvature).all():
                scales = scales / 30
                continue
            diagonal = abs(np.diag(curvature) if curvature.ndim == 2 else curvature)
            factors = np.clip(diagonal, 1e-5, 1e8) ** -0.5
            scales = scales * factors
            if abs(np.log(factors)).max() < 0.7:
                break
        else:
            return None
        if is_diagonal or curvature.ndim == 1:
            return Preconditioner(centre, scales, 1 / self.beta)
        values, vectors = np.linalg.eigh(factors[:, None] * curvature * factors)
        root = vectors / np.sqrt(np.maximum(abs(values), 1e-10)) @ vectors.T
        return Preconditioner(centre, scales[:, None] * root, 1 / self.beta)

    def mode_by_scanning(self, point: np.ndarray) -> Mode | None:
        """From how far the density holds up along each axis. That also works at a wall, or on a flat top."""
        dim = len(point)
        if dim > MOST_DENSE:
            return None
        distances = np.maximum(abs(point), 1.0)[:, None] * _SCANNED
        moves = np.array([-distances, distances])[..., None] * np.eye(dim)[:, None]
        holds = np.logical_and.accumulate(self.energies(point + moves) < self.energies(point) + 1, axis=2)
        below, above = np.where(holds, distances, distances[:, :1]).max(axis=2)
        if holds.all(axis=2).any():
            return None
        preconditioner = Preconditioner(point + (above - below) / 2, (above + below) / 2.5, 1 / self.beta)
        return Mode(preconditioner, self.fitted_energy(preconditioner))

    def fitted_energy(self, preconditioner: Preconditioner) -> float:
        """The `energy` that gives this Gaussian about the mass that the density has under it."""
        z = self.normals()
        excess = self.energies(preconditioner.to_original(z)) - np.sum(z**2, axis=1) / 2
        is_inside = np.isfinite(excess)
        return float(np.median(excess[is_inside]) - math.log(is_inside.mean())) if is_inside.any() else math.inf

    def is_only_rounding(self, preconditioner: Preconditioner) -> bool:
        """Far out, a model's large terms can cancel to any value at all. That value does not follow the gradient."""
        z = self.normals(8) / 2
        starts = preconditioner.to_original(z)
        moves = preconditioner.moves(1e-3 * self.runner.rng.standard_normal(z.shape))
        changes = self.energies(starts + moves) - self.energies(starts)
        expected = np.sum(moves * self.gradients(starts + moves / 2), axis=1)
        is_inside = np.isfinite(changes)
        agrees = abs(changes - expected) < 1e-5 + 0.05 * abs(expected)
        is_smooth = np.ptp(self.energies(preconditioner.centre * (1 + 1e-11 * z))) < 0.01
        return not (is_smooth and agrees.sum() > 0.75 * is_inside.sum())

    def follow_their_gradients(self, points: np.ndarray, energies: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The same test for single points, by a step that should lower the energy by 0.01. A gentle slope passes."""
        squares = np.sum(gradients**2, axis=1)
        falls = energies - self.energies(points - 0.01 * gradients / np.maximum(squares, 1)[:, None])
        return (squares < 1) | (abs(falls - 0.01) < 0.009)

    def _curvature(self, centre: np.ndarray, scales: np.ndarray, is_whole: bool) -> np.ndarray:
        """The Hessian of βu in units of `scales`. Or else only the length of each of its rows."""
        dim = len(centre)
        moves = np.eye(dim) if is_whole else self.runner.rng.choice([-1.0, 1.0], (_PROBES, dim))
        gradients = self.gradients(centre + np.concatenate([moves, -moves]) * scales / 3) * scales
        changes = 1.5 * (gradients[: len(moves)] - gradients[len(moves) :])
        return (changes + changes.T) / 2 if is_whole else np.sqrt(np.mean(changes**2, axis=0))

    def _fits(self, mode: Mode) -> bool:
        """Whether the density falls anything like the Gaussian does. It does not at a saddle, or deep in a funnel."""
        dim = self.target.dim
        z = self.runner.rng.standard_normal((8, dim))
        rises = self.energies(mode.preconditioner.to_original(z)) - mode.energy
        return bool(rises.min() > -1 and rises.min() < 10 * dim + 50)
