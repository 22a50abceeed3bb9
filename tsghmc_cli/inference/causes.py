"""Says where a posterior is hard to sample, why that is likely so, and what to change."""

import numpy as np

from tsghmc_cli.inference.beyond import Missed
from tsghmc_cli.inference.draws import SamplingPhase
from tsghmc_cli.inference.faults import HEAVY_TAILS, MOST_DIVERGENT, Fault, Fix
from tsghmc_cli.inference.jumps import Jump
from tsghmc_cli.inference.measures.gradients_at_draws import gradients_at
from tsghmc_cli.inference.measures.posterior import sides_of
from tsghmc_cli.inference.modes import ModeSearch
from tsghmc_cli.inference.warm_up import WarmedUp
from tsghmc_cli.messages import number
from tsghmc_cli.models.model import Model

_APART = 3.0  # the chains' means differ by this many of their own sds
_HEAVY = 50.0  # interquartile ranges that the draws span, where normal ones span 5
_RUNAWAY = 1e4  # times as far out as the starts
_AT_A_JUMP = "Smooth the jump, as with a sigmoid, or make the parameter discrete, so that it is summed out."
_OTHER_FORM = " Or change what depends on it from the centred form to the non-centred one, or the reverse."
_AT_A_WALL = "Give the parameter a prior whose support ends there, or write it as an exponential."


def likely_cause(fault: Fault, draws: SamplingPhase, warmed: WarmedUp, search: ModeSearch) -> str:
    if fault.fix is Fix.NONE:
        return fault.advice
    model = draws.model
    means = draws.chain_moments[0]
    sizes = np.median(abs(draws.transition.preconditioner.centre + means), axis=0) / (
        1 + abs(search.starts).max(axis=0)
    )
    if sizes.max() > _RUNAWAY and not search.modes and not warmed.has_settled:
        return (
            f"The chains run off along {model.names[sizes.argmax()]}, so the posterior is likely improper. "
            "Give it a proper prior."
        )
    values = draws.values[..., model.reported_names.index(fault.parameter)] if fault.parameter else None
    if not search.is_complete and not search.allows_jumps:
        return (
            f"The posterior has separate modes, too many to jump between: the search stopped at {len(search.modes)}. "
            "Use priors that have one peak, such as a horseshoe in place of spikes and slabs, or constrain the model."
        )
    if values is not None and len(search.modes) > 1 and not draws.divergent_share > MOST_DIVERGENT:
        return _describe_modes(values, fault)
    if jump := warmed.transition.jump:
        return f"{describe_jump(jump, model)} {_AT_A_WALL if jump.is_wall else _AT_A_JUMP}"
    if draws.divergent_share > MOST_DIVERGENT / 20 or draws.transition.step_size < warmed.transition.step_size:
        advice = "Give it a prior that keeps it from there."
        advice += "" if model.recentres else _OTHER_FORM  # a model that recentres has tried both forms
        return f"{_where_steepest(draws)}, as in the neck of a funnel. {advice}"
    if values is not None and _has_heavy_tails(values):
        return HEAVY_TAILS
    if values is not None and _stay_apart(values):
        return _describe_modes(values, fault)
    return fault.advice or (
        "Raise iterations. If that does not help, look for parameters that the data cannot tell apart, and give them "
        "tighter priors."
    )


def describe_jump(jump: Jump, model: Model) -> str:
    name = model.names[jump.coordinate].removeprefix("unconstrained ")
    if jump.is_wall:
        return f"The density ends at a wall along {name}, and is taken to be 0 where it is not finite."
    return f"The density jumps along {name}, which its gradient does not show."


def describe_missed(missed: Missed, model: Model) -> str:
    name = model.names[missed.coordinate]
    if missed.mass < 0.1:
        return f"most of the variance of {name} lies beyond its draws. {HEAVY_TAILS}"
    return (
        f"about {missed.mass:.0%} of the mass along {name} lies beyond its draws. The posterior has a spike in "
        "a wide slab, or a plateau that makes it improper. Give it a proper prior of one scale."
    )


def _has_heavy_tails(values: np.ndarray) -> bool:
    least, low, high, greatest = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    return bool(greatest - least > _HEAVY * (high - low))


def _where_steepest(draws: SamplingPhase) -> str:
    """The parameter whose draws lie furthest to one side where the gradient is largest, as the curvature then is."""
    model = draws.model
    sample = gradients_at(draws.some_theta, draws.transition.stepped_target, 0.0, draws.runner.rng)
    draws.runner.gradients += sample.full_gradients
    steepness = np.nan_to_num(abs(sample.gradients * sample.draws.std(axis=(0, 1))).sum(axis=2), nan=np.inf)
    is_steep = steepness >= np.quantile(steepness, 0.99, method="lower")
    values = model.in_users_units(sample.draws)
    sides = sides_of(values, is_steep)
    worst = int(abs(sides).argmax())
    side = "high" if sides[worst] > 0 else "low"
    place = number(float(np.median(values[is_steep, worst])), 2)
    return f"The density is steepest where {model.reported_names[worst]} is {side}, near {place}"


def _stay_apart(values: np.ndarray) -> bool:
    """Whether the chains each keep to a place of their own, and have settled there."""
    own_sd = np.median(values.std(axis=1))
    early, late = (half.mean(axis=1) for half in np.array_split(values, 2, axis=1))
    return bool(np.ptp(values.mean(axis=1)) > _APART * own_sd and np.median(abs(early - late)) < own_sd / 2)


def _describe_modes(values: np.ndarray, fault: Fault) -> str:
    parameter, means = fault.parameter, values.mean(axis=1)
    return (
        f"The posterior has separate modes: some chains stay near {parameter} = {number(float(means.min()), 3)}, and "
        f"others near {number(float(means.max()), 3)}. If the modes differ only in their labels or signs, order or "
        "constrain the parameters. Otherwise sample each under a prior that rules out the others."
    )
