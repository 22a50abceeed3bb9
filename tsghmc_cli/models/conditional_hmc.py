"""One draw from each of many densities that are alike, as those of new rows' latent values at each draw of a fit.

Each density has a chain of HMC with its own step size. All share a mass matrix, which comes from their moves and from
the changes in their gradients. Some densities get a second chain from another start, and the two must meet.
"""

from collections.abc import Callable

import numpy as np

_PAIRS = 64
_LEAPFROG_STEPS = 5
_TRANSITIONS = 12  # of a window
_LEAST_WINDOWS = 4
_MOST_WINDOWS = 16
_ACCEPTANCE = 0.8
_MOST_APART = 0.5  # the variance of a pair's means over a window, in that of their draws. Independent draws give 1/12
_MOST_DENSE = 200

# Both take the numbers of some densities. The first also takes a point for each, and gives the value and gradient.
LogDensity = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]
Start = Callable[[np.ndarray], np.ndarray]


def draw(log_density: LogDensity, start: Start, count: int, rng: np.random.Generator) -> np.ndarray | None:
    """None if the chains do not mix."""
    pairs = min(_PAIRS, count)
    chains = _ConditionalChains(log_density, np.append(np.arange(count), np.arange(pairs)), start, rng)
    for window in range(1, _MOST_WINDOWS + 1):
        points, gradients = chains.run(1 + window // 6, is_adapting=True)
        chains.fit_axes(points, gradients)
        if window >= _LEAST_WINDOWS:
            chains.run(1, is_adapting=True)
            points, _ = chains.run(1 + window // 6, is_adapting=False)
            first, second = points[:, :pairs], points[:, count:]
            apart = np.mean((first.mean(axis=0) - second.mean(axis=0)) ** 2, axis=0) / 2
            has_moved = np.ptp(points, axis=0).all(axis=1) & np.isfinite(chains.values)
            if (apart < _MOST_APART * first.var(axis=0).mean(axis=0)).all() and has_moved.mean() > 0.995:
                return chains.x[:count]
    return None


class _ConditionalChains:
    def __init__(self, log_density: LogDensity, numbers: np.ndarray, start: Start, rng: np.random.Generator) -> None:
        self.log_density = lambda x: log_density(numbers, x)
        self.rng = rng
        self.x = np.nan_to_num(start(numbers), posinf=0.0, neginf=0.0)
        self.values, self.gradients = self.log_density(self.x)
        self.axes = np.ones(self.x.shape[1])  # a matrix, or its diagonal
        self.longest_step = np.inf  # until the axes are fitted
        self.step_sizes = 1 / np.sqrt(1 + np.nan_to_num(abs(self.gradients)).max(axis=1, keepdims=True))

    def run(self, length: int, is_adapting: bool) -> tuple[np.ndarray, np.ndarray]:
        """The points and gradients of a window. `length` multiplies that of a trajectory."""
        path = []
        for _ in range(_TRANSITIONS):
            acceptance = self._transition(length * _LEAPFROG_STEPS)
            if is_adapting:
                adapted = self.step_sizes * np.exp(1.5 * (acceptance[:, None] - _ACCEPTANCE))
                self.step_sizes = np.minimum(adapted, self.longest_step)
            path.append((self.x, self.gradients))
        points, gradients = zip(*path, strict=True)
        return np.array(points), np.array(gradients)

    def fit_axes(self, points: np.ndarray, gradients: np.ndarray) -> None:
        """For a Gaussian, the changes in the gradient are the precision times the moves, however the chains mix."""
        dim = points.shape[2]
        moves, changes = (np.diff(each[_TRANSITIONS // 2 :], axis=0).reshape(-1, dim) for each in (points, gradients))
        sizes = np.sqrt(np.linalg.norm(moves, axis=1) * np.linalg.norm(changes, axis=1))
        is_usable = (sizes > 0) & np.isfinite(sizes)
        if is_usable.sum() < 8:
            return
        moves, changes = (each[is_usable] / sizes[is_usable, None] for each in (moves, changes))  # so that none decides
        scales = np.sqrt(moves.std(axis=0) / np.maximum(changes.std(axis=0), 1e-3 / moves.std(axis=0)))
        self.axes = scales
        if dim <= min(_MOST_DENSE, len(moves) / 10):
            precision = -np.linalg.lstsq(moves / scales, changes * scales, rcond=None)[0]
            values, vectors = np.linalg.eigh((precision + precision.T) / 2)
            self.axes = scales[:, None] * vectors / np.sqrt(np.maximum(abs(values), 1e-6))
        self.longest_step = dim**-0.25
        self.step_sizes = np.full_like(self.step_sizes, 0.7 * self.longest_step)

    def _transition(self, leapfrog_steps: int) -> np.ndarray:
        """Returns each chain's chance of acceptance."""
        axes = self.axes
        sizes = self.step_sizes * self.rng.uniform(0.1, 1.0, self.step_sizes.shape)
        momenta = first = self.rng.standard_normal(self.x.shape)
        x, gradients = self.x, self.gradients
        for step in range(leapfrog_steps):
            momenta = momenta + (1 if step else 0.5) * sizes * (
                gradients @ axes if axes.ndim == 2 else gradients * axes
            )
            x = x + sizes * (momenta @ axes.T if axes.ndim == 2 else momenta * axes)
            values, gradients = self.log_density(x)
        momenta = momenta + sizes / 2 * (gradients @ axes if axes.ndim == 2 else gradients * axes)
        gain = values - self.values + np.sum(first**2 - momenta**2, axis=1) / 2
        acceptance = np.where(np.isfinite(values), np.exp(np.minimum(np.nan_to_num(gain, nan=-np.inf), 0)), 0.0)
        is_accepted = self.rng.random(len(x)) < acceptance
        self.values = np.where(is_accepted, values, self.values)
        self.x, self.gradients = (
            np.where(is_accepted[:, None], *pair) for pair in ((x, self.x), (gradients, self.gradients))
        )
        return acceptance
