"""What must hold before a posterior is vouched for, and which kind of further work would mend each fault."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.measures.posterior import R_HAT_LIMIT, stuck_chains
from tsghmc_cli.messages import number
from tsghmc_cli.solvers.posterior.draws import Draws
from tsghmc_cli.tuning.modes import Mode

LEAST_ESS = 2000
_MEANS_AGREE = 0.07  # deviations
_DEVIATIONS_AGREE = 0.05  # relative
_ERROR_OF_A_DEVIATION = 0.02  # its relative standard error
_LIKE_MASS = 0.002  # a lighter mode changes no 95% interval


class Mend(enum.Enum):
    SHORTER_STEP = enum.auto()
    LONGER_RUN = enum.auto()
    WEAKER_TAMING = enum.auto()
    NONE = enum.auto()


@dataclass(frozen=True)
class Fault:
    reason: str
    mend: Mend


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


def first_fault(coarse: Draws | None, fine: Draws) -> Fault | None:
    """The cheaper tests come first."""
    if len(fine.z) < 4:
        return Fault("fewer than four chains cannot check each other", Mend.NONE)
    if not fine.is_stable:
        return Fault(f"the chains are unstable even at λ = {number(fine.step_size, 2)}", Mend.SHORTER_STEP)
    if fine.feels_the_taming:
        return Fault("the draws reach so far that the taming changes their law", Mend.WEAKER_TAMING)
    if coarse is None:
        return Fault("no second step size confirms it", Mend.SHORTER_STEP)
    difference = Difference.between(coarse, fine)
    if not difference.is_small:
        return Fault(
            f"two step sizes differ by {number(difference.means, 2)} deviations in a mean and "
            f"{difference.deviations:.1%} in a deviation",
            Mend.SHORTER_STEP if difference.is_beyond_chance else Mend.LONGER_RUN,
        )
    return _mixing_fault(fine) or _tail_fault(fine) or _temperature_fault(fine)


def _mixing_fault(draws: Draws) -> Fault | None:
    table = draws.table
    if stuck_chains(draws.z).any():
        return Fault("some chains hardly move", Mend.SHORTER_STEP)
    if not np.isfinite(table["sd"]).all():
        return Fault(f"{table['parameter'][~np.isfinite(table['sd'])][0]} is not finite at some draws", Mend.NONE)
    if np.isnan(table["r_hat"]).all():
        return Fault("there are too few draws to judge", Mend.LONGER_RUN)
    worst = np.nanargmax(table["r_hat"])
    if table["r_hat"][worst] >= R_HAT_LIMIT:
        reason = (
            f"R-hat is {table['r_hat'][worst]:.3f} for {table['parameter'][worst]}, and must be under {R_HAT_LIMIT}"
        )
        return Fault(reason, Mend.LONGER_RUN)
    if (ess := np.nanmin(table["ess_bulk"])) < LEAST_ESS:
        return Fault(f"the draws are worth {ess:,.0f} independent ones, and {LEAST_ESS:,} are needed", Mend.LONGER_RUN)
    return None


def _tail_fault(draws: Draws) -> Fault | None:
    """With heavy tails, draws that are many enough for a mean are too few for a deviation."""
    variances = ((draws.theta - draws.theta.mean(axis=(0, 1))) ** 2).mean(axis=1)
    error = float(np.max(variances.std(axis=0) / variances.mean(axis=0))) / (2 * math.sqrt(len(variances)))
    if error > _ERROR_OF_A_DEVIATION:
        return Fault(f"the tails are heavy, and a deviation is uncertain by {error:.1%}", Mend.LONGER_RUN)
    return None


def _temperature_fault(draws: Draws) -> Fault | None:
    reading = draws.reading
    if reading is None:
        return Fault("the density or its gradient is not finite at some draws", Mend.NONE)
    temperature = number(float(reading.temperatures.values[reading.furthest]), 3)
    if reading.has_wrong_width or reading.has_wrong_mean:
        return Fault(f"the draws do not fit the gradient, and their temperature is {temperature}", Mend.SHORTER_STEP)
    if not reading.rules_out_bias:
        return Fault(f"the temperature of {temperature} is too uncertain to rule out a bias", Mend.LONGER_RUN)
    return None


def missed_mode(modes: list[Mode], draws: Draws) -> Mode | None:
    """One of like mass that most chains never came near."""
    chains, count, dim = draws.theta.shape
    for mode in modes if len(modes) > 1 else ():
        near = mode.distances(draws.theta.reshape(-1, dim)).reshape(chains, count) < math.sqrt(dim) + 1.5
        if mode.log_mass - modes[0].log_mass > math.log(_LIKE_MASS) and near.any(axis=1).mean() < 0.5:
            return mode
    return None
