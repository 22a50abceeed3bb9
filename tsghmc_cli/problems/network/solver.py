"""`solve` for networks: fits and judges them, and keeps what `predict` and the report need."""

import numpy as np

from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.problems.network import Network, fitting
from tsghmc_cli.problems.network.sampling import Recipe
from tsghmc_cli.problems.network.verdict import judge
from tsghmc_cli.results.answer import Answer


def solve(problem: Network, runner: ChainRunner) -> Answer:
    data = problem.data
    if len(data.rows) < fitting.LEAST_ROWS:
        raise BadInput(
            f"{data.file} has {len(data.rows)} rows. Networks need at least {fitting.LEAST_ROWS}, so that some can be "
            "held out to test them."
        )
    examples = fitting.Examples(data.values, data.target, len(problem.classes), np.ones(len(data.target)))
    fit = fitting.fit(examples, problem.settings, runner, Recipe())
    answer = judge(fit, data.target_name)
    if not fit.check:
        raise BadInput(f"{data.file} has under {fitting.LEAST_ROWS} rows that are not copies of others. Give it more.")
    answer.reading = data.reading  # of the built-in example too, which `predict` then takes
    held, draws = fit.check.rows, fit.draws
    actual = np.array(problem.classes)[data.target[held].astype(int)] if problem.classes else data.target[held]
    predictions = fit.check.distribution.columns(problem.classes) | {
        "log_density": fit.check.scores["networks"].log_densities
    }
    answer.tables["held_out"] = {"row": data.rows[held], "actual": actual} | predictions
    answer.arrays["networks"] = fit.networks.arrays() | {
        "reach_rows": fit.reach.rows,
        "reach_radius": np.array(fit.reach.radius),
    }
    answer.solution |= {
        "objective": fit.objective,
        "gap": None,
        "rows": len(data.rows),
        "target": data.target_name,
        "networks": len(fit.networks.theta),
        "output": "classes" if problem.classes else "histogram" if fit.networks.architecture.histogram else "normal",
        "power": fit.networks.power,
        "heat": draws.heat,
    }
    answer.notes.append(
        "The final networks have seen all rows, and `tsghmc predict` applies them to new ones. The held-out rows were "
        "drawn at random, so their scores hold for rows like these, and not for a later time or another source."
    )
    answer.method.append(
        f"{runner.chains} networks of {draws.theta.shape[2]:,} weights were trained by Adam, and then moved by "
        f"clipped Langevin dynamics at a step size of {number(draws.step_size, 2)}. The prediction is the mixture of "
        f"{len(fit.networks.theta)} of their states. The chains ran at {draws.heat:.2f} times the temperature of "
        f"{problem.settings.temperature:g}."
    )
    if not problem.classes:
        output = "a normal" + " mixed with a histogram" * bool(fit.networks.architecture.histogram)
        answer.method.append(f"Each network predicts {output}, as the held-out rows chose.")
    if fit.networks.power != 1:
        answer.method.append(
            f"To calibrate it, the prediction is raised to the power {fit.networks.power:.2f}, which the held-out rows "
            "chose. Each of those rows is scored at the power that the others choose."
        )
    return answer
