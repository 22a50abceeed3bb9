"""The Bayesian posterior of a logistic regression. It is log-concave, so Newton's method finds its only mode."""

import dataclasses

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.inference import posterior
from tsghmc_cli.inference.gaussians import Mode
from tsghmc_cli.inference.modes import ModeSearch
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import announcing, listed, number, percent
from tsghmc_cli.problems.logistic import Logistic, newton
from tsghmc_cli.problems.logistic.held_out import HeldOut, cross_validate
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.tables.reading import Role

_MOST_EFFECTS_NAMED = 3
_LARGEST_EXPONENT = 700


def solve(problem: Logistic, runner: ChainRunner) -> Answer:
    with announcing("Finding the posterior's mode."):
        mode = problem.mode()
        unbounded = newton.unbounded(problem.signed_rows, mode)
    rows = len(problem.signed_rows)
    preconditioner = Preconditioner.from_curvature(mode, rows * problem.hessian(mode), unit=1 / rows)
    search = ModeSearch(
        [Mode(preconditioner, rows * problem.target.value(mode))],
        starts=mode[None],
        starting_regions=[preconditioner],
        preconditioner=preconditioner,
    )
    answer = posterior.sample(problem, search, runner, is_log_concave=True)

    answer.solution |= {"objective": problem.target.value(mode), "gap": None, "rows": rows}
    answer.arrays["figure_data"] = {"spreads": 1 / np.diag(problem.to_original)}
    _add_odds_ratios(answer, problem)
    with announcing("Testing on held-out rows."):
        _add_held_out(answer, cross_validate(problem, mode, runner.rng))
    answer.notes.append(
        "A coefficient is the change in log odds for one unit of its column, or for a level against its category's "
        "first. The odds ratio is for a rise of one step, and low and high bound 95%."
    )
    answer.method.append(
        f"The prior is N(0, {number(float((rows * problem.eta) ** -0.5))}²) on each coefficient of the standardised "
        "features."
    )
    if unbounded.any():
        answer.warnings.append(_describe_separation(problem, unbounded))
    return answer


def _add_odds_ratios(answer: Answer, problem: Logistic) -> None:
    """At the posterior's median, since the mean of an exponential follows its far tail."""
    shown = answer.tables["answer"]
    log_odds = {
        "odds_ratio": answer.tables["posterior"]["q50"],
        "odds_ratio_low": shown["low"],
        "odds_ratio_high": shown["high"],
    }
    steps = _sensible_steps(problem)
    shown |= {key: _exponential(values) for key, values in log_odds.items()}
    shown |= {"step": steps} | {f"step_{key}": _exponential(steps * values) for key, values in log_odds.items()}
    answer.solution["odds_ratios"] = dict(zip(problem.names, shown["odds_ratio"], strict=True))
    answer.solution["steps"] = dict(zip(problem.names, steps, strict=True))
    answer.solution["step_odds_ratios"] = dict(zip(problem.names, shown["step_odds_ratio"], strict=True))

    is_clear = (shown["low"] > 0) | (shown["high"] < 0)
    is_clear[0] &= not problem.has_intercept
    strongest_first = [k for k in np.argsort(-abs(shown["mean"] / np.diag(problem.to_original))) if is_clear[k]]
    effects = [_describe_effect(problem, k, steps[k], float(shown["step_odds_ratio"][k])) for k in strongest_first]
    odds = f"The odds of {_outcome(problem)}"
    if not effects:
        answer.findings.append(f"{odds} do not clearly depend on any column: each 95% interval holds no effect.")
        return
    answer.findings.append(f"{odds} are {listed(effects[:_MOST_EFFECTS_NAMED])}, with the other columns held fixed.")
    if others := [problem.names[k] for k in strongest_first[_MOST_EFFECTS_NAMED:]]:
        answer.findings.append(f"The 95% interval also leaves out 0 for: {listed(others)}.")


def _sensible_steps(problem: Logistic) -> np.ndarray:
    """The power of ten nearest to each feature's sd, or the least gap between its values if that is more."""
    steps = np.full(len(problem.names), np.nan)  # the intercept has none
    for k in range(problem.has_intercept, len(steps)):
        column = problem.signed_rows[:, k] * problem.labels / problem.to_original[k, k]
        gap = min(np.diff(np.unique(column)), default=1.0)
        steps[k] = max(10 ** np.round(np.log10(column.std() or 1.0)), float(f"{gap:.3g}"))
    return steps


def _exponential(log_odds: np.ndarray) -> np.ndarray:
    """NaN where it would be rounded to 0 or to infinity."""
    return np.exp(np.where(abs(log_odds) < _LARGEST_EXPONENT, log_odds, np.nan))


def _outcome(problem: Logistic) -> str:
    if problem.sources.table is None:
        return "a positive label"
    target = problem.sources.table.reading.with_role(Role.TARGET)[0]
    return f"{target.name} = {(target.levels or [])[-1]}"


def _describe_effect(problem: Logistic, place: int, step: float, ratio: float) -> str:
    name = problem.names[place]
    is_level = problem.sources.table and name not in [column.name for column in problem.sources.table.reading.columns]
    change = f"{percent(abs(ratio - 1), 2)} {'higher' if ratio > 1 else 'lower'}"
    if not 0.01 < ratio < 3:
        change = f"{number(ratio, 2)} times as high"
    units = "unit" if step == 1 else f"{number(float(step), 6)} units"
    return f"{change} with {name}" if is_level else f"{change} for each {units} of {name}"


def _add_held_out(answer: Answer, held_out: HeldOut | None) -> None:
    if held_out is None:
        answer.solution["held_out"] = None
        answer.warnings.append("There are too few rows of one label to hold some out, so the predictions are untested.")
        return
    answer.solution["held_out"] = dataclasses.asdict(held_out)
    answer.tables["calibration"] = held_out.calibration
    answer.findings.append(
        f"On {held_out.rows:,} held-out rows it ranks a positive row above a negative one {percent(held_out.auc)} of "
        f"the time (the AUC). Its log loss is {held_out.log_loss:.3f}, against {held_out.base_log_loss:.3f} for a "
        f"constant chance. Predicted and observed shares differ by {number(100 * held_out.calibration_error, 2)} "
        "points on average."
    )
    if held_out.log_loss >= held_out.base_log_loss:
        answer.warnings.append(
            "On held-out rows it predicts no better than a constant chance. Do not use it to predict."
        )


def _describe_separation(problem: Logistic, unbounded: np.ndarray) -> str:
    names = [name for name, flag in zip(problem.names, unbounded, strict=True) if flag]
    if problem.has_intercept and unbounded[0] and len(names) > 1:
        names = names[1:]
    return (
        f"Separation: {listed(names)} can separate the labels perfectly, in all rows or in some. So the prior decides "
        "the size of the coefficient there, and the data at most its sign. More rows, or merging a rare level with "
        "another, would fix that."
    )
