"""A Gaussian for each mode of a density, and their mixture."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Mode:
    preconditioner: Preconditioner  # centred there, and such that βu is about `energy` + |z|²/2. It has no stretches
    energy: float

    @classmethod
    def of_mass(cls, preconditioner: Preconditioner, log_mass: float) -> "Mode":
        return cls(preconditioner, cls(preconditioner, 0.0).log_mass - log_mass)

    @functools.cached_property
    def log_mass(self) -> float:
        """Without the factor √(2π) for each dimension."""
        return self.preconditioner.log_volume - self.energy

    @functools.cached_property
    def axes(self) -> np.ndarray:
        """A whole matrix wherever another mode might have one."""
        axes = self.preconditioner.axes
        return np.diag(axes) if axes.ndim == 1 and len(axes) <= MOST_DENSE else axes

    @functools.cached_property
    def inverse_axes(self) -> np.ndarray:
        return np.linalg.inv(self.axes) if self.axes.ndim == 2 else 1 / self.axes


class GaussianMixture:
    """Where a method takes `labels`, they give the mode that each row is to be seen from."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.modes = list(modes)
        self.centres = np.array([mode.preconditioner.centre for mode in modes])
        self.axes = np.array([mode.axes for mode in modes])
        self.inverse_axes = np.array([mode.inverse_axes for mode in modes])
        self.energies = np.array([mode.energy for mode in modes])
        log_masses = np.array([mode.log_mass for mode in modes])
        self.weights = np.exp(log_masses - np.logaddexp.reduce(log_masses))

    def to_original(self, labels: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.centres[labels] + _each_times(self.axes, labels, z)

    def from_original(self, labels: np.ndarray, points: np.ndarray) -> np.ndarray:
        return _each_times(self.inverse_axes, labels, points - self.centres[labels])

    def gradients_in_z(self, labels: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        return _each_times(self.axes.swapaxes(1, 2) if self.axes.ndim == 3 else self.axes, labels, gradients)

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """What each mode's Gaussian takes −βu to be: a row for each point, and a column for each mode."""
        at_once = max(1, _CELLS_AT_ONCE // self.centres.size)
        terms = np.empty((len(points), len(self.modes)))
        for first in range(0, len(points), at_once):
            moves = points[first : first + at_once] - self.centres[:, None]
            z = moves @ self.inverse_axes.swapaxes(1, 2) if self.axes.ndim == 3 else moves * self.inverse_axes[:, None]
            terms[first : first + at_once] = -np.einsum("knd,knd->nk", z, z) / 2 - self.energies
        return terms

    def likeliest(self, points: np.ndarray) -> np.ndarray:
        return self.log_terms(points).argmax(axis=1) if len(self.modes) > 1 else np.zeros(len(points), int)

    def draw_labels(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.minimum(self.weights.cumsum().searchsorted(rng.random(count)), len(self.modes) - 1)


def _each_times(matrices: np.ndarray, labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each row, multiplied by the matrix that its label picks. Vectors stand for diagonal matrices."""
    if matrices.ndim == 2:
        return matrices[labels] * rows
    if rows.size * rows.shape[1] < _CELLS_AT_ONCE / 16:
        return np.einsum("nij,nj->ni", matrices[labels], rows)
    products = np.empty_like(rows)
    for label in np.unique(labels):
        products[labels == label] = rows[labels == label] @ matrices[label].T
    return products
