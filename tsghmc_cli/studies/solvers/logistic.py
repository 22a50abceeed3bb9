"""The Bayesian posterior of a logistic regression, sampled in coordinates that are whitened at its mode."""

import dataclasses

import numpy as np

from tsghmc_cli.measures.posterior import mixing_warnings, posterior_table
from tsghmc_cli.messages import listed, number
from tsghmc_cli.problems.logistic import Logistic
from tsghmc_cli.problems.support.rescaled import Rescaled
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.solvers.tuner import DESCENT, Tuner

_FIRST_STEP, _FRICTION, _TIME, _DRAWS = 0.3, 1.0, 1200.0, 1200
_HEATING = 0.01  # the share of the temperature that gradient noise may add
_MEAN_TOLERANCE, _SD_TOLERANCE = 0.07, 0.05


def _frame(problem: Logistic, mode: np.ndarray, tuner: Tuner) -> tuple[Rescaled, str]:
    """Exact gradients, or control variates with a batch that keeps their noise small, whichever reads fewer rows."""
    rows = len(problem.table)
    root = np.linalg.inv(np.linalg.cholesky(rows * problem.hessian(mode))).T
    whitened, noise = problem.table @ root, np.zeros(problem.dim)
    at_mode = problem.table @ mode
    for z in tuner.rng.standard_normal((16, problem.dim)):
        change = rows / 2 * (np.tanh((at_mode + whitened @ z) / 2) - np.tanh(at_mode / 2))
        noise += np.einsum("n,nd,nd->d", change**2, whitened, whitened) / (16 * rows)
    batch = max(32, int(noise.max() * _FIRST_STEP / (2 * _FRICTION * _HEATING)))
    gradient = "control_variate" if 8 * batch < rows else "exact"
    return Rescaled(problem.altered(batch=batch), mode, root, rows * root.T), gradient


def _disagreement(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The largest difference of means, in deviations, and the largest relative difference of deviations."""
    (mean, sd), (other_mean, other_sd) = ((each.mean(axis=(0, 1)), each.std(axis=(0, 1))) for each in (first, second))
    return float(np.max(abs(mean - other_mean) / other_sd)), float(np.max(abs(sd / other_sd - 1)))


def solve(problem: Logistic, tuner: Tuner) -> Answer:
    optimum, rows = problem.minimum(), len(problem.table)
    assert optimum.theta is not None
    frame, gradient = _frame(problem, optimum.theta, tuner)
    to_original = problem.to_original if problem.source else np.eye(problem.dim)
    step_size, time, before, means, deviations = _FIRST_STEP, _TIME, None, np.inf, np.inf
    # The step is halved until two runs in a row agree, which bounds the bias of the finer one.
    while True:
        hparams = dataclasses.replace(
            DESCENT, step_size=step_size, gamma=_FRICTION, beta=1.0, taming_level=1e6 * problem.dim, schedule="constant"
        )
        starts = 1.5 * tuner.rng.standard_normal((tuner.chains, problem.dim))
        z = tuner.run(frame, hparams, starts, int(time / step_size), _DRAWS, gradient)
        draws = frame.original(z[:, 1 + z.shape[1] // 10 :]) @ to_original.T
        if before is not None:
            means, deviations = _disagreement(before, draws)
        agreed = means < _MEAN_TOLERANCE and deviations < _SD_TOLERANCE
        spent = tuner.steps_left < 2 * time / step_size
        if agreed or spent:
            table = posterior_table(draws, problem.names)
            if spent or (np.min(table["ess_bulk"]) > 2000 and not mixing_warnings(draws, table)):
                break
        if before is not None and np.isfinite(means):
            time *= 1.5
        before, step_size = draws, step_size / (1 if agreed else 2)

    answer = Answer(doubts=[f"Cannot vouch for this posterior. {text}" for text in mixing_warnings(draws, table)])
    if not agreed or tuner.chains == 1:
        answer.doubts.append(
            "Cannot vouch for this posterior: several chains at two step sizes must agree. Raise iterations or chains."
        )
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    shown = {"mean": table["mean"], "sd": table["sd"], "low": low, "high": high}
    answer.solution = {
        "objective": optimum.value,
        "gap": None,
        "rows": rows,
        "gradient": gradient,
        "step_size": step_size,
    }
    answer.solution["posterior"] = {
        name: {key: column[i] for key, column in shown.items()} for i, name in enumerate(problem.names)
    }
    answer.solution["agreement"] = {
        "r_hat": np.max(table["r_hat"]),
        "ess": np.min(table["ess_bulk"]),
        "means": means,
        "deviations": deviations,
    }
    answer.tables = {"posterior": table, "answer": {"parameter": problem.names, **shown}}
    spreads = 1 / np.diag(to_original)
    answer.arrays = {"trajectory": {"theta": draws}, "figure_data": {"spreads": spreads}}
    answer.summary = {"parameters": problem.names, "first_draw": 0}
    clear = np.array(problem.names)[(low > 0) | (high < 0)]
    answer.findings = [
        f"The 95% interval leaves out 0 for: {listed(clear) or 'no coefficient'}.",
        "No bound exists for a posterior, so the evidence is agreement: R-hat is at most "
        f"{np.max(table['r_hat']):.3f} over {tuner.chains} chains, and the last two runs differ by "
        f"{number(means, 2)} deviations in a mean and {deviations:.1%} in a deviation.",
    ]
    answer.notes.append(
        "A coefficient is the change in log odds for one unit of its column; low and high bound 95%. The prior is "
        f"N(0, {number(float((rows * problem.eta) ** -0.5))}²) on each coefficient of the standardised features."
    )
    if (problem.table @ optimum.theta > 0).all():
        answer.warnings.append(
            "The features separate the labels completely, so the prior decides the coefficients' size."
        )
    return answer
