"""VaR and CVaR by sorting, with bootstrap intervals, and tSGHMC's own answer beside them."""

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.problems.cvar import Cvar
from tsghmc_cli.problems.support.tail_risk import quantile_rank, tail_warning, typical_size, var_and_cvar
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.solvers.tuner import Tuner, judge, minimise_by_coordinate

_RESAMPLES = 1000


def bootstrap(ordered: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    """95% intervals for VaR and for CVaR. A resample's draws from well below the tail need only be counted."""
    count = len(ordered)
    from_top = count - quantile_rank(count, level)
    top = ordered[-min(count, int(from_top + 12 * np.sqrt(from_top) + 50)) :]
    estimates = []
    for size in rng.binomial(count, len(top) / count, _RESAMPLES):
        drawn = top[rng.integers(len(top), size=size)]
        var = np.partition(drawn, size - from_top)[size - from_top]
        estimates.append((var, var + np.maximum(drawn - var, 0).sum() / (count - level * count)))
    return np.quantile(estimates, [0.025, 0.975], axis=0).T


def solve(problem: Cvar, tuner: Tuner) -> Answer:
    level, ordered, optimum = problem.settings.level, problem.coefficients[0], problem.minimum()
    var, cvar = var_and_cvar(ordered, level)
    scale, batch = typical_size(ordered), int(np.clip(10 / (1 - level), 256, 8192))
    size = max(abs(optimum.value), 1e-3 * scale)
    start = np.median(ordered, keepdims=True)
    threshold = minimise_by_coordinate(
        problem.altered(batch=batch), tuner, start, np.array([scale]), optimum.value, size
    )
    own = {"var": threshold[0], "cvar": threshold[0] + np.maximum(ordered - threshold[0], 0).mean() / (1 - level)}
    intervals, tail = bootstrap(ordered, level, tuner.rng), int(np.sum(ordered > var))
    answer = Answer(solution={"rows": len(ordered), "column": problem.column, "level": level, "var": var, "cvar": cvar})
    answer.solution |= {"var_interval": intervals[0], "cvar_interval": intervals[1], "tail_rows": tail, "tsghmc": own}
    answer.findings.append(
        f"At the {100 * level:g}% level, the VaR of {problem.column} is {number(var, 6)} and its CVaR is "
        f"{number(cvar, 6)}, both as losses. {tail:,} of {len(ordered):,} rows lie beyond the VaR."
    )
    judge(answer, optimum.value, optimum.value, float(problem.values(threshold[None])[0]), scale, optimum.method)
    answer.warnings += filter(None, [tail_warning(len(ordered), level)])
    answer.notes.append("The intervals are 95% bootstrap ones, and take the rows as independent.")
    if problem.settings.eta:
        answer.notes.append(
            "With problem.eta, the objective and tSGHMC's answer carry the penalty; VaR and CVaR do not."
        )
    answer.tables["answer"] = {
        "measure": ["VaR", "CVaR"],
        "value": [var, cvar],
        "low": intervals[:, 0],
        "high": intervals[:, 1],
        "tsghmc": [float(own["var"]), float(own["cvar"])],
    }
    beyond = np.unique(
        np.append(np.geomspace(1, len(ordered), 1500), np.linspace(1, len(ordered), 200)).round().astype(int)
    )
    answer.arrays["figure_data"] = {"loss": ordered[-beyond], "share": beyond / len(ordered)}
    return answer
