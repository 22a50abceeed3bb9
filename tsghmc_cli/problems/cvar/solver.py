"""VaR and CVaR by sorting, with bootstrap intervals, and tSGHMC's own answer beside them."""

import numpy as np

from tsghmc_cli.inference.descent import by_tsghmc_alone
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import percent
from tsghmc_cli.problems.cvar import Cvar
from tsghmc_cli.problems.exact_answers import add_gaps
from tsghmc_cli.problems.losses import (
    describe_tail,
    interval_format,
    quantile_rank,
    short_tail_warnings,
    tail_rows,
    typical_size,
    var_and_cvar,
)
from tsghmc_cli.results.answer import Answer

_RESAMPLES = 1000


def solve(problem: Cvar, runner: ChainRunner) -> Answer:
    level = problem.settings.level
    losses = problem.sorted_losses
    optimum = problem.minimum()
    scale = typical_size(losses)
    var, cvar = var_and_cvar(losses, level)
    own_var = _threshold_by_tsghmc(problem, runner, scale)
    own_cvar = own_var + float(np.maximum(losses - own_var, 0).mean()) / (1 - level)
    intervals = _bootstrap(losses, level, runner.rng)
    beyond_var = int(np.sum(losses > var))

    answer = Answer()
    answer.solution = {
        "rows": len(losses),
        "column": problem.column,
        "level": level,
        "var": var,
        "cvar": cvar,
        "var_interval": intervals[0],
        "cvar_interval": intervals[1],
        "tail_rows": beyond_var,
        "tsghmc": {"var": own_var, "cvar": own_cvar},
    }
    answer.tables["answer"] = {
        "measure": ["VaR", "CVaR"],
        "value": [var, cvar],
        "low": intervals[:, 0],
        "high": intervals[:, 1],
        "tsghmc": [own_var, own_cvar],
    }
    answer.arrays["figure_data"] = _tail_curve(losses)
    shown_var, shown_cvar = (interval_format(low, high, problem.settings.values == "prices") for low, high in intervals)
    answer.findings.append(
        f"In the worst {percent(1 - level, 6)} of {len(losses):,} rows{problem.data.reading.period}, {problem.column} "
        f"loses {shown_cvar(cvar)} on average (the CVaR). "
        f"The loss passes {shown_var(var)} (the VaR) in {beyond_var:,} rows."
    )
    answer.findings.append(describe_tail(problem.settings))
    own_value = problem.target.value(np.array([own_var]))
    add_gaps(answer, exact=optimum.value, bound=optimum.value, by_tsghmc=own_value, scale=scale, method=optimum.method)
    answer.warnings += short_tail_warnings(len(losses), level)
    answer.notes.append("The intervals are 95% bootstrap ones, and take the rows as independent.")
    if problem.settings.eta:
        answer.notes.append(
            "With problem.eta, the objective and tSGHMC's answer carry the penalty; VaR and CVaR do not."
        )
    return answer


def _threshold_by_tsghmc(problem: Cvar, runner: ChainRunner, scale: float) -> float:
    runner.keep_short()
    batch_size = int(np.clip(10 / (1 - problem.settings.level), 256, 8192))  # about ten rows of the tail
    start = np.median(problem.sorted_losses, keepdims=True)
    return float(by_tsghmc_alone(problem.make_target(batch_size), runner, start, scale, batch_size)[0])


def _bootstrap(sorted_losses: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    """95% intervals for VaR and for CVaR. A resample's draws from well below the tail need only be counted."""
    count = len(sorted_losses)
    from_top = count - quantile_rank(count, level)
    top = sorted_losses[-min(count, int(from_top + 12 * np.sqrt(from_top) + 50)) :]
    estimates = []
    for size in rng.binomial(count, len(top) / count, _RESAMPLES):
        drawn = top[rng.integers(len(top), size=size)]
        var = np.partition(drawn, size - from_top)[size - from_top]
        estimates.append((var, var + np.maximum(drawn - var, 0).sum() / tail_rows(count, level)))
    return np.quantile(estimates, [0.025, 0.975], axis=0).T


def _tail_curve(sorted_losses: np.ndarray) -> dict[str, np.ndarray]:
    """Enough points of the share of rows with at least each loss to draw it on either kind of axis."""
    count = len(sorted_losses)
    places = np.append(np.geomspace(1, count, 1500), np.linspace(1, count, 200))
    from_top = np.unique(places.round().astype(int))
    return {"loss": sorted_losses[-from_top], "share": from_top / count}
