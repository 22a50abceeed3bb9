"""A fitted network, chosen on one set of held-out rows and judged on another."""

import dataclasses

import numpy as np

from tsghmc_cli.messages import BadInput, number
from tsghmc_cli.problems.regression import Regression
from tsghmc_cli.problems.support.data import standardise
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.solvers.tuner import DESCENT, Tuner

_LEAST_ROWS = 20
_HELD_OUT, _VALIDATION = 0.2, 0.15
_MOST_SCORED = 20_000  # validation rows


def _rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _predict(layers: dict[str, np.ndarray], inputs: np.ndarray) -> np.ndarray:
    parts = np.array_split(inputs, 1 + len(inputs) // 10_000)
    return np.concatenate(
        [np.maximum(x @ layers["W1"].T + layers["b1"], 0) @ layers["W2"] + layers["b2"] for x in parts]
    )


def _train(
    problem: Regression, train: np.ndarray, validation: np.ndarray, tuner: Tuner
) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's state with the least validation error, which stops it before it overfits, and that error."""
    inputs = train[:5000, :-1]
    stiffness = max(1.0, np.linalg.norm(inputs, 2) ** 2 / len(inputs) / 3, problem.hidden / 50)
    fitting = problem.altered(table=train, batch=min(256, len(train)))
    scoring = problem.altered(table=validation[:_MOST_SCORED], constants=np.array([problem.hidden, 0.0, 0.0]))
    hparams = dataclasses.replace(DESCENT, step_size=0.15 / np.sqrt(stiffness), gamma=0.5, taming_level=1e3)
    starts = problem.start(tuner.rng, tuner.chains)
    # A short run first: on a small table the best point comes early, between the long run's records.
    runs = [tuner.run(fitting, hparams, starts, steps, 50) for steps in (tuner.steps_left // 20, tuner.steps_left)]
    states = np.concatenate(runs, axis=1)
    errors = np.nan_to_num(scoring.values(states.reshape(-1, problem.dim)), nan=np.inf).reshape(states.shape[:2])
    return states[np.arange(len(states)), errors.argmin(axis=1)], errors.min(axis=1)


def solve(problem: Regression, tuner: Tuner) -> Answer:
    data = problem.data
    if len(data.rows) < _LEAST_ROWS or not np.ptp(data.target):
        raise BadInput(
            f"{data.file}, column {data.target_name}: a network needs at least {_LEAST_ROWS} rows and a target that "
            f"varies. There are {len(data.rows):,} rows, with {len(np.unique(data.target)):,} different values."
        )
    place = tuner.rng.permutation(len(data.rows)) / len(data.rows)
    test, train = place < _HELD_OUT, place >= _HELD_OUT + _VALIDATION
    table = np.column_stack([data.values, data.target])
    _, mean, deviation = standardise(table[~test])
    table = (table - mean) / deviation
    thetas, errors = _train(problem, table[train], table[~train & ~test], tuner)

    def in_original_units(theta: np.ndarray) -> dict[str, np.ndarray]:
        layers = problem.layers(theta)
        w1 = layers["W1"] / deviation[:-1]
        return {
            "W1": w1,
            "b1": layers["b1"] - w1 @ mean[:-1],
            "W2": layers["W2"] * deviation[-1],
            "b2": layers["b2"] * deviation[-1] + mean[-1],
        }

    network, truth = in_original_units(thetas[errors.argmin()]), data.target[test]
    predicted = _predict(network, data.values)
    by_chain = np.array([_predict(in_original_units(theta), data.values[test]) for theta in thetas])
    linear = table[test, :-1] @ np.linalg.lstsq(table[~test, :-1], table[~test, -1])[0] * deviation[-1] + mean[-1]
    error, by_line, by_mean = (_rmse(each - truth) for each in (predicted[test], linear, mean[-1]))
    chain_errors, apart = [_rmse(each - truth) for each in by_chain], _rmse(by_chain.std(axis=0))
    held_out = {
        "rows": int(test.sum()),
        "rmse": error,
        "r2": 1 - error**2 / truth.var(),
        "linear_rmse": by_line,
        "mean_rmse": by_mean,
    }
    answer = Answer(
        solution={"objective": _rmse((predicted - data.target)[train]) ** 2, "gap": None, "rows": len(table)}
    )
    answer.solution |= {
        "target": data.target_name,
        "held_out": held_out,
        "agreement": {"rmse": chain_errors, "prediction_sd": apart},
    }
    answer.findings = [
        f"On {test.sum():,} held-out rows the network predicts {data.target_name} with an RMSE of {number(error)} "
        f"(R² = {held_out['r2']:.3f}).",
        f"No bound exists for a network, so the evidence is agreement: {len(thetas)} chains have held-out errors from "
        f"{number(min(chain_errors))} to {number(max(chain_errors))}, "
        f"and their predictions vary by {number(apart, 3)}.",
    ]
    if not error < by_mean:
        answer.doubts.append("Cannot vouch for this network: on the held-out rows it is no better than the mean.")
    if not apart < max(error, 0.1 * by_mean) or len(thetas) == 1:
        answer.doubts.append(
            "Cannot vouch for this network: there is no agreement between chains. Raise iterations or chains."
        )
    if by_line < error:
        answer.warnings.append(
            f"A linear fit does better on the held-out rows ({number(by_line)} against {number(error)})."
        )
    answer.notes.append(
        "network.npz takes the columns as they are: W2 @ relu(W1 @ x + b1) + b2. See also predictions.csv."
    )
    answer.tables["answer"] = {
        "model": ["network", "linear fit", "the mean"],
        "held_out_rmse": [error, by_line, by_mean],
    }
    roles = np.where(test, "held_out", np.where(train, "train", "validation"))
    answer.tables["predictions"] = {"row": data.rows, "set": roles, "actual": data.target, "predicted": predicted}
    answer.arrays["network"] = network | {"inputs": np.array(data.names)}
    answer.arrays["figure_data"] = {"actual": truth[:3000], "predicted": predicted[test][:3000]}
    return answer
