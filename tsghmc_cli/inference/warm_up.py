"""Takes chains into a posterior, and learns how to move there: the centring, the frame, the step and the time."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.trajectory import Trajectory
from tsghmc_cli.inference.batches import Batches, is_long_table
from tsghmc_cli.inference.jumps import Jump, find_jump
from tsghmc_cli.inference.measures.slopes_at_draws import gradients_at
from tsghmc_cli.inference.modes import Search
from tsghmc_cli.inference.transitions import MOST_LEAPS, TIME, Baoab, Hmc, Transition, is_unstable, usual_step
from tsghmc_cli.inference.tuner import Tuner
from tsghmc_cli.inference.whitening import whitening_frame, widest_sd
from tsghmc_cli.models.model import Model

_WINDOWS = (15, 15, 15, 20, 25, 40, 60, 40, 40, 40, 40, 40, 40, 40, 40, 40)  # transitions
_USUAL_WINDOWS = 7  # the others are for chains that are still on their way
_FIRST_LEAPS = 8  # at the most, in the first window. Each doubles that
_GOOD_ENOUGH = 1.8  # times the leapfrog steps that a standard normal law would need
_CELLS_FOR_CENTRING = 2_000_000
_BAOAB_STEP = 0.4
_BAOAB_HEATING = 0.08


@dataclass(frozen=True, eq=False)
class WarmedUp:
    transition: Transition
    z: np.ndarray  # where the chains stand
    has_settled: bool
    jump: Jump | None


def warm_up(model: Model, search: Search, tuner: Tuner, may_take_batches: bool = True) -> WarmedUp:
    """It takes about a third of the tuner's steps at the most."""
    return _WarmUp(model, search, tuner, may_take_batches).run()


class _WarmUp:
    def __init__(self, model: Model, search: Search, tuner: Tuner, may_take_batches: bool) -> None:
        self.model = model
        self.tuner = tuner
        self.may_restart = len(search.modes) < 2  # that would hide a mode
        self.jump: Jump | None = None
        self.expected_width = 1.0  # of the widest direction, by the draws that the frame was fitted to
        self.transition: Transition
        target = model.target
        frame = search.frame
        self.theta = self._first_points(search)
        self.transition = Hmc.usual(target, frame, tuner)
        if may_take_batches and len(search.modes) == 1 and is_long_table(target) and not self._look_for_jump():
            self.transition = Baoab.or_hmc(Batches(target, frame, tuner), frame, _BAOAB_STEP, _BAOAB_HEATING)

    def run(self) -> WarmedUp:
        last_step = self.tuner.steps + self.tuner.steps_left // 3
        for number, transitions in enumerate(_WINDOWS):
            path = self._run_window(number, transitions)
            if is_unstable(path):
                assert isinstance(self.transition, Baoab)
                self.transition = self.transition.with_shorter_step()
                has_settled = False
                continue
            late = slice(path.theta.shape[1] // 3, None)
            z = path.theta[:, late]
            self.theta = self.transition.frame.to_original(z[:, -1])
            width = widest_sd(z, self.tuner.rng)
            is_unchanged = self._adapt(path, late, width)
            donors = self._donors(path, late, number)
            has_arrived = (abs(z.mean(axis=(0, 1))) < np.maximum(1.0, z.std(axis=(0, 1)))).all()
            has_arrived &= width < max(4, 1.5 * self.expected_width)
            has_settled = is_unchanged and has_arrived and (donors == np.arange(len(z))).all()
            is_enough = number + 1 >= _USUAL_WINDOWS or self._is_near_standard(width)
            if (has_settled and is_enough) or self.tuner.steps > last_step or number + 1 == len(_WINDOWS):
                break
            self._refit(z[donors])
        return WarmedUp(self.transition, self.transition.frame.from_original(self.theta), has_settled, self.jump)

    def _first_points(self, search: Search) -> np.ndarray:
        """Each mode gets its share of the chains. So R-hat shows it if they cannot pass from one to another."""
        chosen = [search.places[chain % len(search.places)] for chain in range(self.tuner.chains)]
        z = 0.7 * self.tuner.rng.standard_normal((len(chosen), self.model.target.dim))
        points = np.array([frame.to_original(each) for frame, each in zip(chosen, z, strict=True)])
        is_finite = np.isfinite(self.model.target.values(points))
        return np.where(is_finite[:, None], points, [frame.centre for frame in chosen])

    def _run_window(self, number: int, transitions: int) -> Trajectory:
        transition = self.transition
        if isinstance(transition, Hmc):
            leaps = min(transition.leaps, _FIRST_LEAPS * 2**number)
            transition = dataclasses.replace(transition, leaps=leaps, gain=min(1.2, 18 / transitions))
        return transition.run("warming up", State(transition.frame.from_original(self.theta)), transitions)

    def _adapt(self, path: Trajectory, late: slice, width: float) -> bool:
        """Pool the chains' step sizes, and set the time. Returns whether the window ran about as the next would."""
        hmc = self.transition
        if not isinstance(hmc, Hmc):
            return True
        statistics = path.recorded_statistics
        factor = float(np.exp(np.median(np.log(statistics["factor"][:, late]).mean(axis=1))))
        step_size = hmc.step_size * factor
        usual = usual_step(hmc.target.dim)
        is_suspect = step_size < usual / 3 or statistics["outside"].any()
        if not self.jump and is_suspect and self._look_for_jump():
            step_size, factor = usual / 3, math.inf
        leaps = 4 / usual if self.jump else min(TIME * max(width, 0.9) / step_size, MOST_LEAPS)
        self.transition = dataclasses.replace(hmc, step_size=step_size, leaps=leaps, meets_jumps=bool(self.jump))
        return 0.4 < factor < 2.5

    def _look_for_jump(self) -> bool:
        frame = self.transition.frame
        ends = frame.to_original(1.2 * self.tuner.rng.standard_normal(self.theta.shape))
        self.jump = find_jump(self.model.target, frame, self.theta, ends, self.tuner)
        return bool(self.jump)

    def _is_near_standard(self, width: float) -> bool:
        hmc = self.transition
        if not isinstance(hmc, Hmc):
            return width < _GOOD_ENOUGH
        return not self.jump and hmc.leaps < _GOOD_ENOUGH * TIME / usual_step(hmc.target.dim)

    def _donors(self, path: Trajectory, late: slice, number: int) -> np.ndarray:
        """For each chain, the one that it goes on from: itself, unless it is stuck where there is next to no mass."""
        own = np.arange(len(path.theta))
        if not (self.may_restart and path.recorded_statistics):
            return own
        log_densities = np.nan_to_num(path.recorded_statistics["lp"][:, late], nan=-np.inf)
        margin = 10 * (math.sqrt(path.theta.shape[2]) + 3) if number < 3 else 3 * (math.sqrt(path.theta.shape[2]) + 3)
        is_kept = log_densities.max(axis=1) > np.median(log_densities) - margin
        is_kept &= (
            path.recorded_statistics["factor"][:, -1] > np.median(path.recorded_statistics["factor"][:, -1]) / 100
        )
        return np.where(is_kept, own, self.tuner.rng.choice(own[is_kept], len(own))) if is_kept.any() else own

    def _refit(self, z: np.ndarray) -> None:
        """The centring, and then the frame."""
        old = self.transition
        theta = old.frame.to_original(z)
        theta = self.model.recentre(theta[:, :: 1 + theta.size // _CELLS_FOR_CENTRING], theta)
        self.theta = theta[:, -1]
        sample = gradients_at(theta, old.target, 0.0, self.tuner.rng)
        self.tuner.gradients += sample.full_gradients
        is_finite = np.isfinite(sample.gradients).all(axis=2)
        unit = float(old.frame.unit)
        slopes = None if self.jump else sample.gradients[is_finite] / unit
        frame = whitening_frame(sample.draws[is_finite], slopes, unit, self.tuner.rng) if is_finite.sum() > 4 else None
        if frame is None:
            return
        if isinstance(old, Baoab):
            self.transition = Baoab.or_hmc(old.batches, frame, old.step_size, _BAOAB_HEATING)
            return
        usual = usual_step(old.target.dim)
        step_size = old.step_size if self.jump else float(np.clip(1.5 * old.step_size, usual / 4, usual))
        self.expected_width = max(1.0, widest_sd(frame.from_original(theta), self.tuner.rng))
        leaps = old.leaps if self.jump else min(TIME * self.expected_width / step_size, MOST_LEAPS)
        self.transition = dataclasses.replace(old, frame=frame, step_size=step_size, leaps=leaps)
