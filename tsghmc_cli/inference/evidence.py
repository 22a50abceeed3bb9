"""log ∫ exp(−βu), by bridge sampling between a posterior's draws and Gaussians that are fitted to them.

The estimator is Meng and Wong's (1996). Each point counts together with its mirror image in the Gaussian's centre,
which removes the posterior's skew, as in Meng and Schilling (2002). The Gaussian for one half of the chains is fitted
to the other half, since draws lie too near a Gaussian that was fitted to themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.mass_matrix import estimate_preconditioner
from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.results.answer import Answer

_MOST_ERROR = 0.1
_GOOD_ERROR = 0.01
_SHARE_OF_THE_FIT = 0.2  # of its gradients, for each of: fitting, the draws, and at first the Gaussians' own points
_MOST_CELLS = 2 * 10**6  # of the points that are worked on at once
_MOST_BATCHES = 8


@dataclass(frozen=True, eq=False)
class KeptDraws:
    """What a fit keeps for its evidence."""

    theta: np.ndarray  # by chain and draw
    preconditioners: list[Preconditioner]  # of each mode, from the warm-up. Their unit is 1/β
    weights: np.ndarray  # of each mode, roughly
    gradients: float  # that the fit was worth
    has_every_mode: bool
    centring: np.ndarray | None = None  # what the model's `recentring` gave, which says what θ stands for


def add_to(answer: Answer, model: Model, seed: int) -> None:
    """For an answer of posterior.py. It takes fewer evaluations than that took gradients."""
    log_constant = model.log_prior_constant()
    if answer.failures:
        raise BadInput(f"There is no evidence without a sound posterior. {answer.failures[0]}")
    draws = answer.kept_draws
    if not draws.has_every_mode:
        raise BadInput(
            "The evidence needs every mode, and this posterior has more copies of one than were found. "
            "Order the components, or constrain the signs, so that one copy is left."
        )
    with model.recentring(draws.centring):
        value, error = _by_bridge_sampling(model.target, draws, np.random.default_rng([seed, 1]))
    if not error <= _MOST_ERROR:
        raise BadInput(
            f"The evidence has not settled: its standard error is {number(error, 2)}, and the limit is {_MOST_ERROR}. "
            f"The posterior is far from normal in its {model.target.dim:,} dimensions. Raise ess, or compare by LOO."
        )
    value += log_constant
    answer.solution["log_evidence"] = {"value": value, "se": error}
    answer.findings.append(f"The log evidence is {value:,.2f}, with a standard error of {number(error, 1)}.")


def _by_bridge_sampling(target: Target, draws: KeptDraws, rng: np.random.Generator) -> tuple[float, float]:
    chains, count, dim = draws.theta.shape
    affordable = max(_SHARE_OF_THE_FIT * draws.gradients, 8 * chains)
    thinned = slice(None, None, math.ceil(2 * chains * count / affordable))
    halves = np.array_split(np.arange(chains), 2)
    proposals = [_Proposal(target, draws, others, affordable / 2, rng) for others in halves[::-1]]
    of_draws = np.array(
        [
            proposal.log_ratios(points, proposal.labels_of(points, rng))
            for proposal, half in zip(proposals, halves, strict=True)
            for points in draws.theta[half, thinned]
        ]
    )
    of_proposals = np.zeros(0)
    batch = int(max(chains, min(affordable / 4, _MOST_CELLS / dim, 4000)))
    for _ in range(int(np.clip(2 * affordable / (4 * batch), 1, _MOST_BATCHES))):
        of_proposals = np.concatenate([of_proposals, *(each.log_ratios(*each.draw(batch, rng)) for each in proposals)])
        value, error = _bridge(of_draws, of_proposals)
        if error < _GOOD_ERROR:
            break
    return value, error


class _Proposal:
    """A Gaussian for each mode. A point is seen from one mode k, by the density π(θ) p(k | θ) of hopping.py."""

    def __init__(
        self, target: Target, draws: KeptDraws, chains: np.ndarray, affordable: float, rng: np.random.Generator
    ) -> None:
        self.target = target
        self.gaussians = list(draws.preconditioners)
        self.unit = float(self.gaussians[0].unit)
        self.weights = draws.weights
        if len(self.gaussians) == 1:
            points = draws.theta[chains].reshape(-1, target.dim)
            self.gaussians = [self._best_fit(points[:: math.ceil(len(points) / affordable)], rng)]
        self.log_heights = np.log(self.weights) - [each.log_volume for each in self.gaussians]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        labels = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.target.dim))
        for label in np.unique(labels):
            points[labels == label] = self.gaussians[label].to_original(points[labels == label])
        return points, labels

    def labels_of(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        log_terms = self._log_terms(points)
        return np.argmax(log_terms + rng.gumbel(size=log_terms.shape), axis=0)

    def log_ratios(self, points: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """log π/q, with π/q averaged over each point and its mirror image."""
        centres = np.array([each.centre for each in self.gaussians])[labels]
        both = np.vstack([points, 2 * centres - points])
        energies = self.target.values(both) / self.unit
        log_ratios = np.where(np.isfinite(energies), -energies, -np.inf) - np.logaddexp.reduce(self._log_terms(both))
        return np.logaddexp(*np.split(log_ratios, 2)) - math.log(2)

    def _log_terms(self, points: np.ndarray) -> np.ndarray:
        squares = np.array([np.sum(each.from_original(points) ** 2, axis=1) for each in self.gaussians])
        return self.log_heights[:, None] - (squares + self.target.dim * math.log(2 * math.pi)) / 2

    def _best_fit(self, points: np.ndarray, rng: np.random.Generator) -> Preconditioner:
        """Of a few ways to fit, the one under which half of the points are likeliest when the others were fitted."""
        gradients = self.target.gradients(points) / self.unit
        usable = gradients if np.isfinite(gradients).all() else None

        def fitted(rows: slice, gradients: np.ndarray | None, least_stretch: float) -> Preconditioner:
            given = None if gradients is None else gradients[rows]
            return estimate_preconditioner(points[rows], given, self.unit, rng, least_stretch) or self.gaussians[0]

        def cost(way: tuple[np.ndarray | None, float]) -> float:
            fit = fitted(slice(len(points) // 2), *way)
            return fit.log_volume + float(np.mean(np.sum(fit.from_original(points[len(points) // 2 :]) ** 2, 1))) / 2

        return fitted(slice(None), *min([(usable, 1.0), (usable, 1.15), (None, 1.15)], key=cost))


def _bridge(of_draws: np.ndarray, of_proposals: np.ndarray) -> tuple[float, float]:
    """From log π/q at the draws, by chain, and at independent points of q. The chains' spread gives their error."""
    from scipy.special import expit  # slow to import

    value = float(np.median(of_draws))
    log_odds = math.log(of_draws.size / of_proposals.size)
    for _ in range(1000):
        towards_draws = expit(of_proposals - value + log_odds)
        towards_proposals = expit(value - of_draws - log_odds).mean(axis=1)
        change = float(np.log(towards_draws.mean() / towards_proposals.mean())) - log_odds
        if not abs(change) > 1e-10 or not math.isfinite(change):
            break
        value += change
    variances = [each.var(ddof=1) / len(each) / each.mean() ** 2 for each in (towards_draws, towards_proposals)]
    return value, math.sqrt(sum(variances))
