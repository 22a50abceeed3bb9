"""The checks that a posterior's draws must pass, and which kind of further work would fix each fault."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.inference.draws import SamplingPhase
from tsghmc_cli.inference.gaussians import GaussianMixture
from tsghmc_cli.inference.measures.posterior import poor_mixing
from tsghmc_cli.messages import number
from tsghmc_cli.settings import USUAL_ESS

MOST_DIVERGENT = 0.01  # of the transitions. The mass that the chains then miss is of that order
HEAVY_TAILS = "Its tails are heavy, or the posterior is improper. Give it a proper prior with lighter tails."
_NOTABLE_MASS = 0.02
_MEANS_AGREE = 0.07  # sds
_DEVIATIONS_AGREE = 0.05  # relative
_WANTED_ERROR = 0.03  # the relative standard error of an sd, at the usual ESS
_MOST_ERROR = 0.2  # the same, once the run is long. It then passes with a warning


class Fix(enum.Enum):
    SHORTER_STEP = enum.auto()
    LONGER_RUN = enum.auto()
    NONE = enum.auto()


@dataclass(frozen=True)
class Fault:
    reason: str
    fix: Fix
    factor: float = 2.0  # by which the work would have to grow
    parameter: str | None = None  # the reported one that has not mixed
    advice: str = ""  # where the fault itself shows the cause


@dataclass(frozen=True)
class Difference:
    """The largest between two sets of chains. It is in θ, whose tails are lighter than a constrained parameter's."""

    means: float  # in sds
    deviations: float  # relative
    is_beyond_chance: bool

    @classmethod
    def between(cls, first: np.ndarray, second: np.ndarray) -> "Difference":
        """Of two `SamplingPhase.chain_moments`."""
        (means, squares), (other_means, other_squares) = first.mean(axis=1), second.mean(axis=1)
        deviations = np.sqrt(other_squares - other_means**2)
        in_means = abs(means - other_means) / deviations
        in_deviations = abs(np.sqrt(squares - means**2) / deviations - 1)
        errors = np.sqrt(first.var(axis=1) / first.shape[1] + second.var(axis=1) / second.shape[1])
        is_clear = abs(first.mean(axis=1) - second.mean(axis=1)) > 4 * errors
        is_large = [in_means > _MEANS_AGREE, in_deviations > _DEVIATIONS_AGREE]
        return cls(float(in_means.max()), float(in_deviations.max()), bool((is_clear & is_large).any()))

    @property
    def is_small(self) -> bool:
        return self.means < _MEANS_AGREE and self.deviations < _DEVIATIONS_AGREE


def first_fault(draws: SamplingPhase, coarse: SamplingPhase | None) -> Fault | None:
    """`coarse` has twice the step size, if there is such a run. The cheaper tests come first."""
    if len(draws.values) < 4:
        return Fault("fewer than four chains cannot check each other", Fix.NONE, advice="Raise chains.")
    has_bias = not draws.transition.is_exact
    return (
        (_step_fault(draws, coarse) if has_bias else _divergence_fault(draws))
        or _mixing_fault(draws.table_of_the_slowest(), draws.runner.ess)
        or _tail_fault(draws)
        or _mixing_fault(draws.table, draws.runner.ess)
        or (_temperature_fault(draws) if has_bias else None)
    )


def missed_mode(draws: SamplingPhase, mixture: GaussianMixture) -> Fault | None:
    """Chains that all leave a mode, and never find their way back, agree with each other."""
    points = draws.some_theta.reshape(-1, draws.some_theta.shape[2])
    log_terms = mixture.log_terms(points)
    shares = np.exp(log_terms - np.logaddexp.reduce(log_terms, axis=1, keepdims=True)).mean(axis=0)
    missed = mixture.weights[(shares < mixture.weights / 5) & (mixture.weights * len(points) > 20)].sum()
    if missed < _NOTABLE_MASS:
        return None
    advice = "Sample each of the separate modes under a prior that rules out the others."
    return Fault(f"the chains hardly visit modes that hold about {missed:.0%} of the mass", Fix.NONE, advice=advice)


def _divergence_fault(draws: SamplingPhase) -> Fault | None:
    if draws.divergent_share > MOST_DIVERGENT and draws.divergences > 5:
        step_size = number(draws.transition.step_size, 2)
        return Fault(f"{draws.divergent_share:.1%} of the transitions diverge at λ = {step_size}", Fix.SHORTER_STEP)
    return None


def _step_fault(draws: SamplingPhase, coarse: SamplingPhase | None) -> Fault | None:
    if not draws.is_stable:
        return Fault(f"the chains are unstable at λ = {number(draws.transition.step_size, 2)}", Fix.SHORTER_STEP)
    if coarse is None:
        return Fault("no second step size confirms it", Fix.SHORTER_STEP)
    difference = Difference.between(coarse.chain_moments, draws.chain_moments)
    if difference.is_small:
        return None
    return Fault(
        f"two step sizes differ by {number(difference.means, 2)} sd in a mean and {difference.deviations:.1%} in an sd",
        Fix.SHORTER_STEP if difference.is_beyond_chance else Fix.LONGER_RUN,
    )


def _mixing_fault(table: dict[str, np.ndarray], least_ess: int) -> Fault | None:
    names = table["parameter"]
    if not np.isfinite(table["mean"]).all():
        advice = "Look for a logarithm, a root or a division that a parameter can break."
        return Fault(f"{names[~np.isfinite(table['mean'])][0]} is not finite at some draws", Fix.NONE, advice=advice)
    poor = poor_mixing(table, least_ess)
    return poor and Fault(poor.reason, Fix.LONGER_RUN, poor.shortfall, poor.parameter)


def _tail_fault(draws: SamplingPhase) -> Fault | None:
    """With heavy tails, draws that are many enough for a mean are too few for an sd.

    A constrained parameter may have no sd on its own scale. It is then enough that the one on θ's is known.
    """
    if draws.was_held_back:
        return Fault("the draws keep reaching further out", Fix.LONGER_RUN, advice=HEAVY_TAILS)
    errors = errors_of_sds(draws.chain_moments)
    error = np.nanmax(errors_of_sds(draws.reported_moments), initial=0.0)
    allowed = error_at_ess(_WANTED_ERROR, draws.runner.ess)
    if error > 2 * allowed:
        error = min(error, errors.max())
    is_long = draws.steps > draws.runner.iterations / 8
    if is_long:
        allowed = max(allowed, _MOST_ERROR)
    if error <= allowed:
        return None
    return Fault(
        f"the sd of {draws.model.names[errors.argmax()]} is uncertain by {errors.max():.1%}",
        Fix.LONGER_RUN,
        float(error / allowed) ** 2 if is_long else min(float(error / allowed) ** 2, 4.0),
        advice=HEAVY_TAILS,
    )


def error_at_ess(usual_error: float, ess: int) -> float:
    """A user who asks for less than the usual ESS accepts a larger error."""
    return usual_error * math.sqrt(max(1, USUAL_ESS / ess))


def errors_of_sds(moments: np.ndarray) -> np.ndarray:
    """Relative standard errors, from each chain's first two moments."""
    means, squares = moments
    variances = squares - 2 * means * means.mean(axis=0) + means.mean(axis=0) ** 2
    return variances.std(axis=0) / variances.mean(axis=0) / (2 * math.sqrt(len(variances)))


def _temperature_fault(draws: SamplingPhase) -> Fault | None:
    reading = draws.reading
    if reading is None:
        return Fault("the gradient is not finite at some draws", Fix.SHORTER_STEP)
    temperature = number(float(reading.temperatures.values[reading.furthest]), 3)
    if reading.has_wrong_width or reading.has_wrong_mean:
        return Fault(f"the draws do not fit the gradient, and their temperature is {temperature}", Fix.SHORTER_STEP)
    if not reading.rules_out_bias:
        return Fault(f"the temperature of {temperature} is too uncertain to rule out a bias", Fix.LONGER_RUN)
    return None
