"""From arrays to sampled networks and a verdict on them. `solve` and the scikit-learn classes both call `fit`."""

from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.network import Design, held_out
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.ensemble import Chances, Ensemble, NormalMixture
from tsghmc_cli.problems.network.held_out import Scores
from tsghmc_cli.problems.network.reach import Reach
from tsghmc_cli.problems.network.sampling import NetworkChains, Recipe, WeightDraws, batch_size
from tsghmc_cli.problems.network.scaling import Scaling

LEAST_ROWS = 20  # to hold some out
_LEAST_STEPS = 100
_ADAM_SHARE = 0.1  # of the steps
_FIRST_SHARE = 0.4  # without the held-out rows. The rest are on all rows


@dataclass(frozen=True, eq=False)
class HeldOutCheck:
    """What the networks that had not seen the held-out rows made of them."""

    rows: np.ndarray
    distribution: NormalMixture | Chances
    scores: dict[str, Scores]  # of "networks", "adam", "linear" and "constant"
    mismatched: np.ndarray  # the log density that each row's prediction gives to another row's target


@dataclass(frozen=True, eq=False)
class NetworkFit:
    networks: Ensemble
    reach: Reach
    draws: WeightDraws
    check: HeldOutCheck | None  # None if there are too few rows
    copied_share: float  # of rows that repeat an earlier one


def fit(
    inputs: np.ndarray,
    target: np.ndarray,
    architecture: Architecture,
    design: Design,
    runner: ChainRunner,
    recipe: Recipe,
) -> NetworkFit:
    """`target` holds numbers, or the indices of classes."""
    if runner.iterations < _LEAST_STEPS:
        raise BadInput(f"iterations must be at least {_LEAST_STEPS} for networks, not {runner.iterations}.")
    classifies = architecture.classifies
    prior_sd = design.prior_sd(architecture)
    originals = held_out.originals(inputs, target)
    order = runner.rng.permutation(len(target))
    is_original = originals[order] == order
    held = held_out.chosen(order[is_original], target, classifies) if len(target) >= LEAST_ROWS else order[:0]
    is_unseen = np.isin(originals[order], held)
    fitted = order[~is_unseen]
    scaling = Scaling.of(inputs, None if classifies else target)
    rows = scaling.table(inputs, target, np.append(fitted, order[is_unseen]))

    def posterior(count: int) -> Target:
        return architecture.posterior(rows[:count], batch_size(count), prior_sd, design.precision)

    def ensemble(theta: np.ndarray, power: float = 1.0) -> Ensemble:
        return Ensemble(architecture, theta.reshape(-1, architecture.dim).astype(np.float32), scaling, power)

    steps = runner.iterations
    first = posterior(len(fitted))
    chains = NetworkChains(first, prior_sd, design.temperature, recipe, runner, int(_ADAM_SHARE * steps))
    unseeing = ensemble(chains.sample("Sampling, with rows held out", first, int(_FIRST_SHARE * steps)).theta)
    draws = chains.sample("Sampling on all rows", posterior(len(rows)), runner.steps_left)
    check, power = None, 1.0
    if len(held):
        power, distribution = held_out.calibrated(unseeing.distribution(inputs[held]), target[held])
        others = {"adam": ensemble(chains.trained)} | held_out.simpler_models(unseeing, rows[: len(fitted)])
        distributions = {"networks": distribution} | {
            name: model.distribution(inputs[held]) for name, model in others.items()
        }
        scores = {name: Scores.of(each, target[held]) for name, each in distributions.items()}
        check = HeldOutCheck(held, distribution, scores, mismatched=distribution.log_density(np.roll(target[held], 1)))
    return NetworkFit(
        ensemble(draws.theta, power), Reach.of(rows[:, :-1]), draws, check, copied_share=float(np.mean(~is_original))
    )
