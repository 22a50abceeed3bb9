"""The Bayesian posterior of a logistic regression, sampled in coordinates that are whitened at its mode."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.measures.posterior import mixing_warnings, posterior_table
from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.logistic import Logistic
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.targets.frame import Frame
from tsghmc_cli.tuning.tuner import DESCENT, Tuner

_FIRST_STEP = 0.3
_FIRST_TIME = 1200.0
_FRICTION = 1.0
_RECORDS = 1200
_HEATING = 0.01  # the share of the temperature that gradient noise may add
_LEAST_ESS = 2000


@dataclass(frozen=True)
class _Difference:
    """The largest between two runs."""

    means: float = math.inf  # in deviations
    deviations: float = math.inf  # relative

    @property
    def is_small(self) -> bool:
        return self.means < 0.07 and self.deviations < 0.05


@dataclass(frozen=True)
class _Run:
    step_size: float
    time: float
    draws: np.ndarray  # (chains, draws, coefficients), in the units of the file
    names: list[str]

    @functools.cached_property
    def table(self) -> dict[str, np.ndarray]:
        return posterior_table(self.draws, self.names)

    @property
    def has_mixed(self) -> bool:
        return bool(np.min(self.table["ess_bulk"]) > _LEAST_ESS) and not mixing_warnings(self.draws, self.table)

    def difference_from(self, earlier: "_Run") -> _Difference:
        deviations = self.draws.std(axis=(0, 1))
        shifts = earlier.draws.mean(axis=(0, 1)) - self.draws.mean(axis=(0, 1))
        ratios = earlier.draws.std(axis=(0, 1)) / deviations
        return _Difference(float(np.max(abs(shifts) / deviations)), float(np.max(abs(ratios - 1))))


class _Posterior:
    """The posterior in its whitened frame, with exact gradients or control variates, whichever read fewer rows."""

    def __init__(self, problem: Logistic, tuner: Tuner) -> None:
        self.problem = problem
        self.tuner = tuner
        self.mode = problem.mode()
        rows = len(problem.signed_rows)
        self.frame = Frame.whitening(self.mode, rows * problem.hessian(self.mode), unit=1 / rows)
        batch_size = max(32, int(self._variance_of_one_row().max() * _FIRST_STEP / (2 * _FRICTION * _HEATING)))
        self.gradient = "control_variate" if 8 * batch_size < rows else "exact"
        self.target = self.frame.around(problem.make_target(batch_size))

    def _variance_of_one_row(self) -> np.ndarray:
        """Of the control-variate gradient in each whitened coordinate, over a few points near the mode."""
        rows = self.problem.signed_rows
        whitened = rows @ self.frame.axes
        margins = rows @ self.mode
        points = self.tuner.rng.standard_normal((16, len(self.mode)))
        total = np.zeros(len(self.mode))
        for z in points:
            change = len(rows) / 2 * (np.tanh((margins + whitened @ z) / 2) - np.tanh(margins / 2))
            total += np.einsum("n,nd,nd->d", change**2, whitened, whitened)
        return total / (len(points) * len(rows))

    def sample(self, step_size: float, time: float) -> _Run:
        dim = self.target.dim
        hparams = dataclasses.replace(
            DESCENT, step_size=step_size, gamma=_FRICTION, beta=1.0, taming_level=1e6 * dim, schedule="constant"
        )
        starts = 1.5 * self.tuner.rng.standard_normal((self.tuner.chains, dim))
        z = self.tuner.run(self.target, hparams, starts, int(time / step_size), _RECORDS, self.gradient)
        after_burn_in = z[:, 1 + z.shape[1] // 10 :]
        draws = self.frame.to_original(after_burn_in) @ self.problem.to_original.T
        return _Run(step_size, time, draws, self.problem.names)


def _refine(posterior: _Posterior, tuner: Tuner) -> tuple[_Run, _Difference]:
    """Halve the step until two runs in a row agree, which bounds the bias of the finer one. Then run until it mixes."""
    run = posterior.sample(_FIRST_STEP, _FIRST_TIME)
    difference = _Difference()
    while tuner.steps_left >= 2 * run.time / run.step_size:
        if difference.is_small and run.has_mixed:
            break
        step_size = run.step_size if difference.is_small else run.step_size / 2
        time = 1.5 * run.time if math.isfinite(difference.means) else run.time
        earlier = run
        run = posterior.sample(step_size, time)
        difference = run.difference_from(earlier)
    return run, difference


def solve(problem: Logistic, tuner: Tuner) -> Answer:
    posterior = _Posterior(problem, tuner)
    run, difference = _refine(posterior, tuner)
    table = run.table
    rows = len(problem.signed_rows)
    r_hat = np.max(table["r_hat"])
    low, high = np.quantile(run.draws, [0.025, 0.975], axis=(0, 1))
    shown = {"mean": table["mean"], "sd": table["sd"], "low": low, "high": high}

    answer = Answer(doubts=_doubts(run, difference), parameters=problem.names)
    answer.solution = {
        "objective": problem.target.value(posterior.mode),
        "gap": None,
        "rows": rows,
        "gradient": posterior.gradient,
        "step_size": run.step_size,
        "posterior": {name: {key: column[i] for key, column in shown.items()} for i, name in enumerate(problem.names)},
        "agreement": {"r_hat": r_hat, "ess": np.min(table["ess_bulk"]), **vars(difference)},
    }
    answer.tables = {"posterior": table, "answer": {"parameter": problem.names, **shown}}
    answer.arrays = {"trajectory": {"theta": run.draws}, "figure_data": {"spreads": 1 / np.diag(problem.to_original)}}
    clear_of_zero = np.array(problem.names)[(low > 0) | (high < 0)]
    answer.findings = [
        f"The 95% interval leaves out 0 for: {listed(clear_of_zero) or 'no coefficient'}.",
        "No bound exists for a posterior, so the evidence is agreement: R-hat is at most "
        f"{r_hat:.3f} over {tuner.chains} chains, and the last two runs differ by "
        f"{number(difference.means, 2)} deviations in a mean and {difference.deviations:.1%} in a deviation.",
    ]
    answer.notes.append(
        "A coefficient is the change in log odds for one unit of its column; low and high bound 95%. The prior is "
        f"N(0, {number(float((rows * problem.eta) ** -0.5))}²) on each coefficient of the standardised features."
    )
    if (problem.signed_rows @ posterior.mode > 0).all():
        answer.warnings.append(
            "The features separate the labels completely, so the prior decides the coefficients' size."
        )
    return answer


def _doubts(run: _Run, difference: _Difference) -> list[str]:
    doubts = [f"Cannot vouch for this posterior. {warning}" for warning in mixing_warnings(run.draws, run.table)]
    if not difference.is_small or len(run.draws) == 1:
        doubts.append(
            "Cannot vouch for this posterior: several chains at two step sizes must agree. Raise iterations or chains."
        )
    return doubts
