"""The checks that an answer must pass, and which kind of further work would fix each fault of a posterior."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.inference.draws import Draws
from tsghmc_cli.inference.measures import gradient_tests
from tsghmc_cli.inference.measures.posterior import LEAST_ESS, R_HAT_LIMIT, stuck_chains
from tsghmc_cli.inference.modes import Mode
from tsghmc_cli.messages import number
from tsghmc_cli.models.model import Model

_MEANS_AGREE = 0.07  # deviations
_DEVIATIONS_AGREE = 0.05  # relative
_ERROR_OF_A_DEVIATION = 0.02  # its relative standard error
_LIKE_MASS = 0.002  # a lighter mode changes no 95% interval


class Fix(enum.Enum):
    SHORTER_STEP = enum.auto()
    LONGER_RUN = enum.auto()
    WEAKER_TAMING = enum.auto()
    NONE = enum.auto()


@dataclass(frozen=True)
class Fault:
    reason: str
    fix: Fix


@dataclass(frozen=True)
class Difference:
    """The largest between the draws at two step sizes."""

    means: float = math.inf  # in deviations
    deviations: float = math.inf  # relative
    is_beyond_chance: bool = True

    @classmethod
    def between(cls, coarse: Draws, fine: Draws) -> "Difference":
        """Of θ, whose tails are lighter than those of a constrained parameter. Chance is judged between chains."""
        mean = fine.theta.mean(axis=(0, 1))
        deviation = fine.theta.std(axis=(0, 1))
        standard = [(each.theta - mean) / deviation for each in (coarse, fine)]
        means, means_are_clear = _gap(*(each.mean(axis=1) for each in standard))
        _, squares_are_clear = _gap(*((each**2).mean(axis=1) for each in standard))
        deviations = abs(standard[0].std(axis=(0, 1)) - 1)
        clear = means_are_clear & (means > _MEANS_AGREE) | squares_are_clear & (deviations > _DEVIATIONS_AGREE)
        return cls(float(means.max()), float(deviations.max()), bool(clear.any()))

    @property
    def is_small(self) -> bool:
        return self.means < _MEANS_AGREE and self.deviations < _DEVIATIONS_AGREE


def _gap(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between the means of two sets of chains, and whether it is over four standard errors."""
    gap = abs(first.mean(axis=0) - second.mean(axis=0))
    return gap, gap > 4 * np.sqrt((first.var(axis=0) + second.var(axis=0)) / len(first))


def first_fault(coarse: Draws | None, fine: Draws, ess: int) -> Fault | None:
    """The cheaper tests come first."""
    if len(fine.z) < 4:
        return Fault("fewer than four chains cannot check each other", Fix.NONE)
    if not fine.is_stable:
        return Fault(f"the chains are unstable even at λ = {number(fine.step_size, 2)}", Fix.SHORTER_STEP)
    if fine.feels_the_taming:
        return Fault("the draws reach so far that the taming changes their law", Fix.WEAKER_TAMING)
    if coarse is None:
        return Fault("no second step size confirms it", Fix.SHORTER_STEP)
    difference = Difference.between(coarse, fine)
    if not difference.is_small:
        return Fault(
            f"two step sizes differ by {number(difference.means, 2)} sd in a mean and "
            f"{difference.deviations:.1%} in an sd",
            Fix.SHORTER_STEP if difference.is_beyond_chance else Fix.LONGER_RUN,
        )
    return _mixing_fault(fine, ess) or _tail_fault(fine) or _temperature_fault(fine)


def _mixing_fault(draws: Draws, least_ess: int) -> Fault | None:
    table = draws.table
    if stuck_chains(draws.z).any():
        return Fault("some chains hardly move", Fix.SHORTER_STEP)
    if not np.isfinite(table["sd"]).all():
        return Fault(f"{table['parameter'][~np.isfinite(table['sd'])][0]} is not finite at some draws", Fix.NONE)
    if np.isnan(table["r_hat"]).all():
        return Fault("there are too few draws to judge", Fix.LONGER_RUN)
    worst = np.nanargmax(table["r_hat"])
    if table["r_hat"][worst] >= R_HAT_LIMIT:
        reason = (
            f"R-hat is {table['r_hat'][worst]:.3f} for {table['parameter'][worst]}, and must be under {R_HAT_LIMIT}"
        )
        return Fault(reason, Fix.LONGER_RUN)
    if (ess := np.nanmin(table["ess_bulk"])) < least_ess:
        return Fault(f"the draws are worth {ess:,.0f} independent ones, and {least_ess:,} are needed", Fix.LONGER_RUN)
    if (ess := np.nanmin(table["ess_tail"])) < (needed := min(least_ess, LEAST_ESS)):
        return Fault(f"the tail ESS is {ess:,.0f}, and the intervals need {needed:,}", Fix.LONGER_RUN)
    return None


def _tail_fault(draws: Draws) -> Fault | None:
    """With heavy tails, draws that are many enough for a mean are too few for a deviation."""
    variances = ((draws.theta - draws.theta.mean(axis=(0, 1))) ** 2).mean(axis=1)
    error = float(np.max(variances.std(axis=0) / variances.mean(axis=0))) / (2 * math.sqrt(len(variances)))
    if error > _ERROR_OF_A_DEVIATION:
        return Fault(f"the tails are heavy, and an sd is uncertain by {error:.1%}", Fix.LONGER_RUN)
    return None


def _temperature_fault(draws: Draws) -> Fault | None:
    reading = draws.reading
    if reading is None:
        return Fault("the density or its gradient is not finite at some draws", Fix.NONE)
    temperature = number(float(reading.temperatures.values[reading.furthest]), 3)
    if reading.has_wrong_width or reading.has_wrong_mean:
        return Fault(f"the draws do not fit the gradient, and their temperature is {temperature}", Fix.SHORTER_STEP)
    if not reading.rules_out_bias:
        return Fault(f"the temperature of {temperature} is too uncertain to rule out a bias", Fix.LONGER_RUN)
    return None


def missed_mode(modes: list[Mode], draws: Draws) -> Mode | None:
    """One of like mass that most chains never came near."""
    chains, count, dim = draws.theta.shape
    for mode in modes if len(modes) > 1 else ():
        near = mode.distances(draws.theta.reshape(-1, dim)).reshape(chains, count) < math.sqrt(dim) + 1.5
        if mode.log_mass - modes[0].log_mass > math.log(_LIKE_MASS) and near.any(axis=1).mean() < 0.5:
            return mode
    return None


def gradient_failures(model: Model, points: np.ndarray, uses_batches: bool, rng: np.random.Generator) -> list[str]:
    """Whether the gradient at these points belongs to the loss. NumPyro's exact one is right by construction."""
    target = model.target
    points = points[np.isfinite(target.values(points))]
    if not model.origin or not len(points):
        return []
    found = []
    if not model.gradient_is_trusted:
        verdict = gradient_tests.against_differences(target, points, rng)
        found += [(mismatch, "the gradient", "the slope of the loss") for mismatch in verdict.mismatches]
    if uses_batches:
        verdict = gradient_tests.against_exact(target, points, lambda at: target.gradients(at, rng))
        found += [(mismatch, "the mean of the batches' gradients", "the exact one") for mismatch in verdict.mismatches]
    return [
        f"This answer failed its checks: for {model.names[mismatch.coordinate]}, {given} is {number(mismatch.given)} "
        f"and {expected} is {number(mismatch.expected)}. The loss and its gradient must be means over the batch."
        f"{model.terms.see_check}"
        for mismatch, given, expected in found[:1]
    ]


def start_warnings(starts: np.ndarray) -> list[str]:
    if len(starts) > 1 and (abs(starts - starts[0]) <= 1e-12 * abs(starts[0])).all():
        return ["init(rng) gives the same start every time, so no other minimum was sought. Draw the start from rng."]
    return []
