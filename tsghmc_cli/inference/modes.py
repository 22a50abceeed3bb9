"""The search for the modes of a density ∝ exp(−βu), each with the Gaussian that fits there.

It works in rounds. Each scatters many points, and looks at the gradient there. Where that does not lead towards a known
mode, the point descends. If a valley then still parts it from the known modes, a Gaussian is fitted there.
"""

import contextlib
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.inference.first_descent import finite_starts, first_descent
from tsghmc_cli.inference.gaussians import GaussianMixture, Mode
from tsghmc_cli.inference.landscape import Landscape
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import ModelError
from tsghmc_cli.models.model import Model

_LEFT_OUT_MASS = 5e-4  # of the lightest modes together
_NEWS = 0.002  # of the mass. A round that finds less has found nothing
_MOST_MODES = 160
_MOST_ROUNDS = 12
_MOST_EFFORT = 16  # of a round, in first rounds

# The budget of the first round, for scattering and again for descending, by the estimated cost of a gradient.
_LEAST_SECONDS = 0.01
_LEAST_GRADIENTS = 800
_MOST_SECONDS = 1.0  # for those gradients
_MOST_POINTS_A_DIMENSION = 4000
_SECONDS_A_COORDINATE = 6e-8  # that NumPy spends on each point

_DEEP = 3.0  # a valley that must part a peak that is not smooth from the others, or it is only a step in the density
_STEPS = 12  # of each stage of a descent
_STAGES = 4
_WIDENINGS = 3.0 ** np.arange(15)


@dataclass(frozen=True)
class ModeSearch:
    modes: list[Mode]  # those with any mass to speak of, the heaviest first. A funnel may have none
    starts: np.ndarray  # of the first descents, at which the density is finite
    starting_regions: list[Preconditioner]  # round which chains should begin
    preconditioner: Preconditioner  # the heaviest mode's, or else a diagonal one for the bulk
    is_complete: bool = True  # its last rounds found nothing new
    points_tried: int = 0

    @property
    def allows_jumps(self) -> bool:
        """If some modes were not found, all must be copies, as when labels can switch. Any of them will then do."""
        if len(self.modes) < 2 or self.is_complete:
            return len(self.modes) > 1
        first, *others = self.modes
        are_copies = [abs(mode.energy - first.energy) < 0.1 for mode in others if mode.log_mass > first.log_mass - 4]
        return len(are_copies) > 5 and all(are_copies)


class ModeFinder:
    def __init__(self, model: Model, beta: float, runner: ChainRunner) -> None:
        self.model = model
        self.dim = model.target.dim
        self.landscape = Landscape(model.target, beta, runner)
        self.runner = runner
        self.rng = runner.rng
        self.modes: list[Mode] = []  # the light ones too, so that none is found twice
        self.widened: set[Mode] = set()
        self.points_tried = 0
        gradient_seconds = model.target.work.exact_seconds
        seconds = max(_LEAST_SECONDS, min(_LEAST_GRADIENTS * gradient_seconds, _MOST_SECONDS))
        affordable = seconds / (gradient_seconds + _SECONDS_A_COORDINATE * (self.dim + 2))
        self.points_a_round = int(np.clip(affordable, 16, _MOST_POINTS_A_DIMENSION * self.dim))
        self.most_modes = int(np.clip(4e6 / self.dim ** (2 if self.dim <= MOST_DENSE else 1), 8, _MOST_MODES))

    def search(self) -> ModeSearch:
        starts = finite_starts(self.model, self.landscape)
        if not len(starts):
            return ModeSearch([], starts, [], Preconditioner(np.zeros(0), np.zeros(0)))
        self.runner.show("looking for modes")
        first = first_descent(self.model, self.landscape, starts)
        self.modes = [first.mode]
        is_complete = True
        if math.isfinite(first.mode.log_mass):
            with contextlib.suppress(ModelError):  # a user's code may fail far from where its chains will go
                is_complete = self._in_rounds(np.vstack([first.ends, self.model.given_starts(self.rng)]))
        heavy = self._heavy()
        if heavy == [first.mode]:
            heavy, regions = heavy if first.is_a_peak else [], first.starting_regions
        else:
            regions = [mode.preconditioner for mode in heavy]
        preconditioner = (heavy or [first.mode])[0].preconditioner
        return ModeSearch(heavy, starts, regions, preconditioner, is_complete, len(starts) + self.points_tried)

    def _in_rounds(self, first_points: np.ndarray) -> bool:
        """One round is enough if it meets no other mode. Otherwise they grow, until two in a row bring no news."""
        quiet_rounds = 0
        for number in range(_MOST_ROUNDS):
            effort = min(2**number, _MOST_EFFORT)
            known = set(self.modes)
            count = max(16, effort * self.points_a_round * 8 // (7 + len(known)))  # each is seen from every mode
            points = self._unexplained(self._scattered(count), effort)
            peaks = self.landscape.peaks_of_components(self._heavy()[0].preconditioner)
            self._follow(np.vstack([first_points[: 0 if number else None], peaks, points]), effort)
            self._add_wider_gaussians(effort)
            if len(self.modes) == 1:
                return True
            mixture = GaussianMixture(self.modes)
            news = sum(weight for mode, weight in zip(self.modes, mixture.weights, strict=True) if mode not in known)
            quiet_rounds = quiet_rounds + 1 if news < _NEWS else 0
            if quiet_rounds >= 2 and number > 1 and not self._lacks_copies():
                return True
            if len(self._heavy()) >= self.most_modes:
                return False
            self.runner.show(f"looking for modes, with {len(self._heavy())} found")
        return quiet_rounds > 0 and not self._lacks_copies()

    def _lacks_copies(self) -> bool:
        """Switching labels or signs gives a mode a number of copies that is a product of factorials."""
        first, *others = self._heavy()
        copies = 1 + sum(abs(mode.energy - first.energy) < 0.01 for mode in others)
        return copies > 6 and not _is_a_product_of_factorials(copies)

    def _heavy(self) -> list[Mode]:
        if len(self.modes) == 1:
            return self.modes
        weights = GaussianMixture(self.modes).weights
        lightest_first = np.argsort(weights)
        return [self.modes[k] for k in lightest_first[weights[lightest_first].cumsum() > _LEFT_OUT_MASS][::-1]]

    def _scattered(self, count: int) -> np.ndarray:
        """Half over the prior, a quarter round the modes, and a quarter like a mode in all but one coordinate."""
        rng = self.rng
        mixture = GaussianMixture(self._heavy())
        wide = self.model.scattered_points(rng, count // 2)
        labels = mixture.draw_labels(rng, count // 4)
        z = rng.standard_normal((len(labels), self.dim)) * 100 ** rng.random((len(labels), 1)) ** 2
        altered = mixture.centres[labels]
        coordinates = rng.integers(self.dim, size=len(labels))
        altered[np.arange(len(labels)), coordinates] = wide[np.arange(len(labels)), coordinates]
        self.points_tried += count
        return np.vstack([wide, mixture.to_original(labels, z), altered])

    def _unexplained(self, points: np.ndarray, effort: int) -> np.ndarray:
        """Of the points whose gradient is over 60° off their mode's: the densest, and as many others."""
        mixture = GaussianMixture(self.modes)
        labels = mixture.likeliest(points)
        z = mixture.from_original(labels, points)
        in_theta = self.landscape.gradients(points)
        gradients = mixture.gradients_in_z(labels, in_theta)
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z) * np.einsum("ij,ij->i", gradients, gradients))
        is_flat_and_far = (lengths == 0) & (np.linalg.norm(z, axis=1) > math.sqrt(self.dim) + 3)
        is_odd = (np.einsum("ij,ij->i", z, gradients) < lengths / 2) | is_flat_and_far
        points, energies = points[is_odd], self.landscape.energies(points[is_odd])
        is_deep = energies < min(mode.energy for mode in self.modes)  # so a better mode, unless it is only rounding
        are_true = self.landscape.follow_their_gradients(points[is_deep], energies[is_deep], in_theta[is_odd][is_deep])
        energies[is_deep] = np.where(are_true, energies[is_deep], np.inf)
        densest_first = np.argsort(energies)[: np.isfinite(energies).sum()]
        half = effort * int(np.clip(self.points_a_round / (10 * _STEPS), 1, 32))
        return points[np.append(densest_first[:half], self.rng.permutation(densest_first[half:])[:half])]

    def _follow(self, points: np.ndarray, effort: int) -> None:
        """Descend from these points, and add the modes that they lead to."""
        energies = self.landscape.energies(points)
        points, energies = points[np.isfinite(energies)], energies[np.isfinite(energies)]
        points, energies = self._apart_from_the_known(points, energies)
        is_falling = np.ones(len(points), bool)
        for _ in range(_STAGES):
            if not is_falling.any():
                break
            before = energies.copy()
            preconditioner = max(self.modes, key=lambda mode: mode.log_mass).preconditioner
            points[is_falling], energies[is_falling] = self.landscape.descend(
                preconditioner, points[is_falling], _STEPS
            )
            points, energies, is_falling = self._apart_from_the_known(points, energies, before - energies > 0.1)
        is_promising = ~is_falling | (energies < min(mode.energy for mode in self.modes) + self.dim + 10)
        self._fit_in_turn(points[is_promising], energies[is_promising], patience=2 * effort)

    def _apart_from_the_known(self, points: np.ndarray, *others: np.ndarray, depth: float = 1e-3) -> list[np.ndarray]:
        """The points that a valley parts from their likeliest mode, and the same rows of the other arrays."""
        mixture = GaussianMixture(self.modes)
        is_apart = self.landscape.are_apart(points, mixture.centres[mixture.likeliest(points)], depth)
        return [each[is_apart] for each in (points, *others)]

    def _fit_in_turn(self, points: np.ndarray, energies: np.ndarray, patience: int) -> None:
        """The densest first, until `patience` of them have led to no new mode of any weight."""
        for index in np.argsort(energies):
            point, energy = points[[index]], energies[[index]]
            least_mass = max(mode.log_mass for mode in self.modes) + math.log(_LEFT_OUT_MASS / 10)
            if any(mode.log_mass < least_mass and abs(mode.energy - energy[0]) < 0.01 for mode in self.modes):
                continue  # a light mode again, or a copy of one
            if not len(self._apart_from_the_known(point)[0]):
                continue
            mode = self._mode_near(point, energy)
            self.modes += filter(None, [mode])
            patience -= not mode or mode.log_mass < least_mass
            if not patience or sum(each.log_mass > least_mass for each in self.modes) > 2 * self.most_modes:
                return

    def _mode_near(self, point: np.ndarray, energy: np.ndarray) -> Mode | None:
        """If it is a new one."""
        landscape = self.landscape
        mode, point, energy = landscape.lowest_mode(point, energy)
        is_smooth = mode and np.linalg.norm(mode.preconditioner.gradients(landscape.target.gradients(point))) < 0.2
        if not len(self._apart_from_the_known(point, depth=1e-3 if is_smooth else _DEEP)[0]):
            return None
        if mode is None and (mode := landscape.mode_by_scanning(point[0])):
            has_stopped = landscape.descend(mode.preconditioner, point)[1][0] > energy[0] - 0.5
            mode = mode if has_stopped and math.isfinite(mode.energy) else None
        return None if mode is None or landscape.is_only_rounding(mode.preconditioner) else mode

    def _add_wider_gaussians(self, effort: int) -> None:
        """A slab that has a spike at its centre has no peak of its own. It shows as a second hump of mass, far out."""
        affordable = effort * self.points_a_round // (len(_WIDENINGS) * 8 * 4)
        for mode in [each for each in self._heavy() if each not in self.widened][: 4 * effort]:
            self.widened.add(mode)
            alone = self.rng.permutation(self.dim)[: affordable if self.dim > 1 else 0]
            is_widened = np.vstack([np.ones(self.dim, bool), alone[:, None] == np.arange(self.dim)])
            factors = _WIDENINGS[:, None] ** is_widened[:, None]  # by choice of coordinates, widening and coordinate
            points = mode.preconditioner.centre + factors[:, :, None] * mode.preconditioner.moves(
                self.landscape.normals(4)
            )
            energies = self.landscape.energies(points)
            log_masses = np.log(factors).sum(axis=2) - np.median(energies, axis=2)
            for choice, hump in enumerate(_second_humps(log_masses)):
                if hump and self._exceed_the_known(points[choice, hump], energies[choice, hump]):
                    axes = (mode.preconditioner.axes.T * factors[choice, hump]).T
                    wider = dataclasses.replace(mode.preconditioner, axes=axes)
                    if not self.landscape.is_only_rounding(wider):
                        self.modes.append(Mode(wider, self.landscape.fitted_energy(wider)))

    def _exceed_the_known(self, points: np.ndarray, energies: np.ndarray) -> bool:
        known = np.logaddexp.reduce(GaussianMixture(self.modes).log_terms(points), axis=1)
        return bool(np.median(-energies - known) > 3)


def _is_a_product_of_factorials(count: int) -> bool:
    return count == 1 or any(
        count % each == 0 and _is_a_product_of_factorials(count // each) for each in (2, 6, 24, 120)
    )


def _second_humps(log_masses: np.ndarray) -> np.ndarray:
    """For each row, the place of a peak that follows a dip and has some weight, or else 0."""
    dips = np.where(log_masses < np.maximum.accumulate(log_masses, axis=1), log_masses, np.inf)
    after_a_dip = log_masses > np.minimum.accumulate(dips, axis=1) + 0.3
    has_weight = log_masses > log_masses[:, :1] + math.log(_LEFT_OUT_MASS)
    places = np.where(after_a_dip & has_weight, log_masses, -np.inf).argmax(axis=1)
    return np.where(places < log_masses.shape[1] - 1, places, 0)  # a plateau that never ends is no mode
