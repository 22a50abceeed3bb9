"""The draws at one step size, which can be lengthened, and what they show by themselves."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.setup import State
from tsghmc_cli.inference.measures.posterior import posterior_table
from tsghmc_cli.inference.measures.temperature import Coordinates, Reading
from tsghmc_cli.inference.warm_up import FramedSampler, is_unstable
from tsghmc_cli.models.model import Model

_RECORDS = 400  # of a chain, at first
_MOST_RECORDS = 3200
_MOST_CELLS = 10_000_000  # past either limit, a run that is lengthened keeps every second record
_BURN_IN_TIME = 10.0
_SECONDS_FOR_HEIGHTS = 0.3
_MOST_HEIGHTS = 2000


@dataclass(frozen=True, eq=False)
class Draws:
    sampler: FramedSampler
    model: Model
    z: np.ndarray  # (chains, draws, d)
    steps: int  # that the draws span
    end: State
    is_stable: bool

    @classmethod
    def take(cls, sampler: FramedSampler, model: Model, starts: np.ndarray, time: float) -> "Draws":
        """An unstable step mostly shows in the burn-in, and then no more is spent on it."""
        steps = math.ceil(_BURN_IN_TIME / sampler.step_size)
        path = sampler.run(_stage(sampler), State(starts), steps, _RECORDS)
        if not is_unstable(path) and sampler.gradients.tuner.steps_left:
            path = sampler.run(_stage(sampler), path.end, math.ceil(time / sampler.step_size), _RECORDS)
        return cls(sampler, model, path.theta[:, 1:], int(path.iteration[-1]), path.end, not is_unstable(path))

    def doubled(self) -> "Draws":
        chains, count, dim = self.z.shape
        cells = chains * count * max(dim, len(self.model.reported_names))
        most_records = max(_MOST_RECORDS, 8 * self.sampler.gradients.tuner.ess / chains)
        kept = self.z if 2 * count <= most_records and 2 * cells <= _MOST_CELLS else self.z[:, 1::2]
        path = self.sampler.run(_stage(self.sampler), self.end, self.steps, max(1, kept.shape[1]))
        z = np.concatenate([kept, path.theta[:, 1:]], axis=1)
        return Draws(self.sampler, self.model, z, 2 * self.steps, path.end, self.is_stable and not is_unstable(path))

    @property
    def step_size(self) -> float:
        return self.sampler.step_size

    @property
    def time(self) -> float:
        return self.steps * self.step_size

    @functools.cached_property
    def theta(self) -> np.ndarray:
        return self.sampler.frame.to_original(self.z)

    @functools.cached_property
    def values(self) -> np.ndarray:
        return self.model.in_users_units(self.theta)

    @functools.cached_property
    def table(self) -> dict[str, np.ndarray]:
        return posterior_table(self.values, self.model.reported_names)

    @functools.cached_property
    def reading(self) -> Reading | None:
        """The temperature, along the axes of the frame. None if the density is not finite at some of the draws."""
        sample = self.sampler.gradients_at(self.z)
        if not np.isfinite(sample.gradients).all() or not self._has_finite_heights():
            return None
        return Reading.of(sample.draws, sample.gradients, Coordinates(np.ones(self.z.shape[2]), None, None))

    @property
    def feels_the_taming(self) -> bool:
        """Within two thirds of the reach, the taming changes the gradient by under 2%."""
        return bool(np.linalg.norm(self.z, axis=2).max() > 2 / 3 * self.sampler.reach)

    def _has_finite_heights(self) -> bool:
        """Beyond a wall the gradient can be finite still, as that of log θ is."""
        target = self.sampler.gradients.target
        count = int(np.clip(_SECONDS_FOR_HEIGHTS / target.work.objective_seconds, 8, _MOST_HEIGHTS))
        points = self.theta.reshape(-1, target.dim)
        return bool(np.isfinite(target.values(points[np.arange(count) * len(points) // count])).all())


def _stage(sampler: FramedSampler) -> str:
    return f"sampling at λ = {sampler.step_size:.2g}"
