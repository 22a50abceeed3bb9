"""From arrays to sampled networks and a verdict on them. `solve` and the scikit-learn classes both call `fit`."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.network import Design, held_out
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.copies import distinct_rows
from tsghmc_cli.problems.network.distributions import Distribution, Support
from tsghmc_cli.problems.network.ensemble import Ensemble
from tsghmc_cli.problems.network.held_out import Scores
from tsghmc_cli.problems.network.histogram import Histogram
from tsghmc_cli.problems.network.reach import Reach
from tsghmc_cli.problems.network.sampling import NetworkChains, Recipe, WeightDraws, batch_size
from tsghmc_cli.problems.network.scaling import Scaling

LEAST_ROWS = 20  # to hold some out
_LEAST_STEPS = 100
# Shares of the steps that go without the held-out rows. The rest are on all rows.
_ADAM_SHARE = 0.1
_TRIAL_SHARE = 0.07  # each output takes these two, and then one is chosen
_FIRST_SHARE = 0.5  # up to here
_MOST_TRIAL_ROWS = 2000
_MOST_MATCHED_ROWS = 10_000  # past which no cell is rare


@dataclass(frozen=True, eq=False)
class HeldOutCheck:
    """What the networks that had not seen the held-out rows made of them."""

    rows: np.ndarray
    distribution: Distribution
    scores: dict[str, Scores]  # of "networks", "adam", "linear" and "constant"


@dataclass(frozen=True, eq=False)
class NetworkFit:
    networks: Ensemble
    reach: Reach
    draws: WeightDraws
    objective: float  # u, over the chains' last states
    check: HeldOutCheck | None  # None if there are too few rows
    copied_share: float  # of rows that repeat an earlier one


@dataclass(frozen=True, eq=False)
class Examples:
    """`target` holds numbers, or the indices of so many `classes`. A blank input is NaN, and weights are positive."""

    inputs: np.ndarray
    target: np.ndarray
    classes: int
    weights: np.ndarray


class _Candidate:
    """Networks with one kind of output, on rows whose held-out ones come last."""

    def __init__(
        self, examples: Examples, order: np.ndarray, scaling: Scaling, design: Design, histogram: Histogram | None
    ) -> None:
        self.scaling = scaling
        self.design = design
        self.architecture = Architecture.predicting(scaling.width, design.layers, examples.classes, "hidden", histogram)
        self.prior_sd = design.prior_sd(self.architecture)
        self.support = Support.of(examples.target, rounds=bool(histogram))
        weights = examples.weights if np.ptp(examples.weights[order]) else None
        self.rows = scaling.table(examples.inputs, examples.target, order, weights, histogram)

    def posterior(self, count: int) -> Target:
        precision, spread = self.design.precision, self.scaling.target_spread
        return self.architecture.posterior(self.rows[:count], batch_size(count), self.prior_sd, precision, spread)

    def ensemble(self, theta: np.ndarray, power: float = 1.0) -> Ensemble:
        flat = theta.reshape(-1, self.architecture.dim).astype(np.float32)
        return Ensemble(self.architecture, flat, self.scaling, self.support, power)


def fit(examples: Examples, design: Design, runner: ChainRunner, recipe: Recipe) -> NetworkFit:
    if (steps := runner.iterations) < _LEAST_STEPS:
        raise BadInput(f"iterations must be at least {_LEAST_STEPS} for networks, not {steps}.")
    inputs, target, classes = examples.inputs, examples.target, examples.classes
    distinct, weights = distinct_rows(inputs, target, examples.weights)
    examples = dataclasses.replace(examples, weights=weights)
    order = runner.rng.permutation(distinct)
    unseen = held_out.chosen(order, target, bool(classes)) if len(order) >= LEAST_ROWS else order[:0]
    fitted = order[~np.isin(order, unseen)]
    held = held_out.in_proportion(unseen, weights[unseen]) if len(unseen) else unseen
    scaling = Scaling.of(inputs, None if classes else target, order)

    histograms: list[Histogram | None] = [None]
    if len(held) and not classes:
        histograms.append(Histogram.of(target[order], weights[order]))
    trials: list[tuple[_Candidate, NetworkChains, Ensemble]] = []
    for histogram in histograms:
        candidate = _Candidate(examples, np.append(fitted, unseen), scaling, design, histogram)
        first = candidate.posterior(len(fitted))
        if trials:  # a narrow normal that starts far from some rows would leave them to the histogram for good
            normal, ends = trials[0][0].architecture, np.nan_to_num(trials[0][1].trained)
            starts = np.array([candidate.architecture.with_the_mean_of(normal, each) for each in ends])
            first = dataclasses.replace(first, draw_starts=lambda *_, starts=starts: starts)
        chains = NetworkChains(first, candidate.prior_sd, design.temperature, recipe, runner, int(_ADAM_SHARE * steps))
        tried = chains.sample("Trying an output", first, int(_TRIAL_SHARE * steps)).theta[:, ::3]
        trials.append((candidate, chains, candidate.ensemble(tried)))
    some = held[:_MOST_TRIAL_ROWS]
    predicted: list[Any] = [networks.distribution(inputs[some]) for *_, networks in trials]
    chosen, chains, _ = trials[
        len(trials) > 1 and held_out.histogram_does_better(predicted[0], predicted[1], target[some])
    ]
    del trials, candidate, first  # a long table's other copy

    theta = chains.sample(
        "Sampling, with rows held out", chosen.posterior(len(fitted)), int(_FIRST_SHARE * steps) - runner.steps
    ).theta
    whole = chosen.posterior(len(order))
    draws = chains.sample("Sampling on all rows", whole, runner.steps_left)
    check, power = None, 1.0
    if len(held):
        power, distribution = held_out.calibrated(chosen.ensemble(theta).distribution(inputs[held]), target[held])
        linear = held_out.linear_model(
            inputs, target, held_out.in_proportion(fitted, weights[fitted]), scaling, classes
        )
        distributions = {
            "networks": distribution,
            "adam": chosen.ensemble(chains.trained).distribution(inputs[held]),
            "linear": linear.distribution(inputs[held]),
            "constant": held_out.constant(target[fitted], weights[fitted], classes, len(held)),
        }
        scores = {name: Scores.of(each, target[held]) for name, each in distributions.items()}
        check = HeldOutCheck(held, distribution, scores)
    networks = chosen.ensemble(draws.theta, power)
    if chosen.architecture.histogram and len(order) <= _MOST_MATCHED_ROWS:
        networks = networks.matched_to(inputs[order], target[order], weights[order])
    return NetworkFit(
        networks=networks,
        reach=Reach.of(chosen.rows[:, : scaling.width]),
        draws=draws,
        objective=float(whole.values(draws.theta[:, -1]).mean()),
        check=check,
        copied_share=1 - len(order) / len(target),
    )
