"""Takes chains into a posterior, and learns how to move there: the centring, the mass matrix and the step size.

The warm-up runs in windows. After each, the transition adapts to the window's draws, stuck chains restart from other
chains' positions, and the centring and the preconditioner are fitted again.
"""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.mass_matrix import estimate_preconditioner, widest_sd
from tsghmc_cli.inference.measures.gradients_at_draws import gradients_at
from tsghmc_cli.inference.modes import ModeSearch
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.inference.transitions.baoab import cheapest_transition
from tsghmc_cli.inference.transitions.hmc import Hmc
from tsghmc_cli.inference.transitions.protocol import Adapting, Transition, Window
from tsghmc_cli.models.model import Model

# The transitions in each window. The first windows are short, since a rough preconditioner already gains the most.
_USUAL_WINDOWS = (15, 15, 15, 20, 25, 40, 60)
_FURTHER_WINDOWS = (40,) * 9  # for chains that have not yet reached the typical set
_WINDOWS = _USUAL_WINDOWS + _FURTHER_WINDOWS
_CELLS_FOR_CENTRING = 2_000_000


@dataclass(frozen=True, eq=False)
class WarmedUp:
    transition: Transition
    z: np.ndarray  # where the chains stand
    has_settled: bool


def starting_points(target: Target, search: ModeSearch, runner: ChainRunner) -> np.ndarray:
    """Each mode gets its share of the chains. So R-hat shows it if they cannot pass from one to another."""
    chosen = [search.starting_regions[chain % len(search.starting_regions)] for chain in range(runner.chains)]
    z = 0.7 * runner.rng.standard_normal((len(chosen), target.dim))
    points = np.array([preconditioner.to_original(each) for preconditioner, each in zip(chosen, z, strict=True)])
    is_finite = np.isfinite(target.values(points))
    return np.where(is_finite[:, None], points, [preconditioner.centre for preconditioner in chosen])


def warm_up(model: Model, transition: Adapting, theta: np.ndarray, may_restart: bool) -> WarmedUp:
    """From chains at `theta`. It takes about a third of the steps that are left, at the most.

    Where there are several modes, no chain `may_restart`, since that could hide one.
    """
    runner = transition.runner
    last_step = runner.steps + runner.steps_left // 3
    expected_sd = 1.0  # along the widest direction, by the draws that the preconditioner was fitted to
    for number, length in enumerate(_WINDOWS):
        path = transition.run_window(number, State(transition.preconditioner.from_original(theta)), length)
        if transition.is_unstable(path):
            transition, has_settled = transition.with_shorter_step(), False
            continue
        late = slice(path.theta.shape[1] // 3, None)
        z = path.theta[:, late]
        theta = transition.preconditioner.to_original(z[:, -1])
        window = Window(path, late, theta, widest_sd(z, runner.rng))
        transition, ran_as_adapted = transition.adapted_to(window)
        sources = _restart_sources(window, number, runner.rng) if may_restart else np.arange(len(z))

        none_is_stuck = (sources == np.arange(len(z))).all()
        has_settled = ran_as_adapted and none_is_stuck and _is_in_typical_set(window, expected_sd)
        could_gain_more = number + 1 < len(_USUAL_WINDOWS) and not transition.is_near_standard(window.widest_sd)
        is_out_of_budget = runner.steps > last_step or number + 1 == len(_WINDOWS)
        if (has_settled and not could_gain_more) or is_out_of_budget:
            break

        draws = _recentred(model, transition.preconditioner.to_original(z[sources]))
        theta = draws[:, -1]
        if preconditioner := _fitted_preconditioner(transition, draws):
            transition, expected_sd = transition.preconditioned_by(preconditioner, draws)
    return WarmedUp(transition, transition.preconditioner.from_original(theta), bool(has_settled))


def warm_up_from(model: Model, search: ModeSearch, runner: ChainRunner, may_take_batches: bool = True) -> WarmedUp:
    """From the ends of a search for modes, with the transition that suits what it found."""
    theta = starting_points(model.target, search, runner)
    transition: Adapting = Hmc.standard(model.target, search.preconditioner, runner)
    if may_take_batches and len(search.modes) == 1:
        transition = cheapest_transition(model.target, search.preconditioner, theta, runner)
    return warm_up(model, transition, theta, may_restart=len(search.modes) < 2)


def _is_in_typical_set(window: Window, expected_sd: float) -> bool:
    """Whether the draws lie where the preconditioner expects them, and are about as wide."""
    z = window.path.theta[:, window.late]
    is_centred = (abs(z.mean(axis=(0, 1))) < np.maximum(1.0, z.std(axis=(0, 1)))).all()
    return bool(is_centred and window.widest_sd < max(4, 1.5 * expected_sd))


def _restart_sources(window: Window, number: int, rng: np.random.Generator) -> np.ndarray:
    """For each chain, the one that it goes on from: itself, unless it is stuck where there is next to no mass."""
    chains, _, dim = window.path.theta.shape
    own = np.arange(chains)
    statistics = window.path.recorded_statistics
    if not statistics:
        return own
    log_densities = np.nan_to_num(statistics["lp"][:, window.late], nan=-np.inf)
    margin = (10 if number < 3 else 3) * (math.sqrt(dim) + 3)
    is_kept = log_densities.max(axis=1) > np.median(log_densities) - margin
    is_kept &= statistics["factor"][:, -1] > np.median(statistics["factor"][:, -1]) / 100
    return np.where(is_kept, own, rng.choice(own[is_kept], chains)) if is_kept.any() else own


def _recentred(model: Model, draws: np.ndarray) -> np.ndarray:
    return model.recentre(draws[:, :: 1 + draws.size // _CELLS_FOR_CENTRING], draws)


def _fitted_preconditioner(transition: Transition, draws: np.ndarray) -> Preconditioner | None:
    runner = transition.runner
    sample = gradients_at(draws, transition.target, 0.0, runner.rng)
    runner.gradients += sample.full_gradients
    is_finite = np.isfinite(sample.gradients).all(axis=2)
    if is_finite.sum() <= 4:
        return None
    unit = float(transition.preconditioner.unit)
    gradients = None if transition.jump else sample.gradients[is_finite] / unit  # they do not show a jump
    return estimate_preconditioner(sample.draws[is_finite], gradients, unit, runner.rng)
