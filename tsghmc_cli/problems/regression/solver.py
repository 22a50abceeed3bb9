"""A fitted network, chosen on one set of held-out rows and judged on another."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.inference.runner import DESCENT, ChainRunner
from tsghmc_cli.messages import BadInput, number, percent
from tsghmc_cli.problems.reading import standardise
from tsghmc_cli.problems.regression import Regression
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.tables.table import Table

_LEAST_ROWS = 20
_HELD_OUT = 0.2
_VALIDATION = 0.15
_MOST_SCORED = 20_000  # validation rows
_MOST_DRAWN = 3000  # held-out rows in the figure
_WORST_DRAWN = 300  # of those

Network = dict[str, np.ndarray]  # W1, b1, W2 and b2


class _Rows:
    """The table, split at random into three sets, and standardised without a look at the held-out one."""

    def __init__(self, data: Table, rng: np.random.Generator) -> None:
        place = rng.permutation(len(data.rows)) / len(data.rows)
        self.held_out = place < _HELD_OUT
        self.train = place >= _HELD_OUT + _VALIDATION
        self.validation = ~self.train & ~self.held_out
        table = np.column_stack([data.values, data.target])
        _, self.mean, self.deviation = standardise(table[~self.held_out])
        self.standard = (table - self.mean) / self.deviation

    def roles(self) -> np.ndarray:
        return np.select([self.held_out, self.train], ["held_out", "train"], "validation")

    def in_original_units(self, network: Network) -> Network:
        w1 = network["W1"] / self.deviation[:-1]
        return {
            "W1": w1,
            "b1": network["b1"] - w1 @ self.mean[:-1],
            "W2": network["W2"] * self.deviation[-1],
            "b2": network["b2"] * self.deviation[-1] + self.mean[-1],
        }

    def linear_predictions(self) -> np.ndarray:
        """For the held-out rows, by least squares on the others."""
        known = self.standard[~self.held_out]
        coefficients = np.linalg.lstsq(known[:, :-1], known[:, -1])[0]
        return self.standard[self.held_out, :-1] @ coefficients * self.deviation[-1] + self.mean[-1]


@dataclass(frozen=True)
class _Errors:
    """Root mean squares over the held-out rows."""

    network: float
    linear: float
    mean: float
    by_chain: list[float]
    between_chains: float  # of the deviation of the chains' predictions


def solve(problem: Regression, runner: ChainRunner) -> Answer:
    data = problem.data
    _refuse_too_little(data)
    rows = _Rows(data, runner.rng)
    thetas, validation_errors = _train(problem, rows, runner)
    networks = [rows.in_original_units(problem.layers(theta)) for theta in thetas]
    best = networks[validation_errors.argmin()]
    predicted = apply_network(best, data.values)
    truth = data.target[rows.held_out]
    by_chain = np.array([apply_network(network, data.values[rows.held_out]) for network in networks])
    errors = _Errors(
        network=_rmse(predicted[rows.held_out] - truth),
        linear=_rmse(rows.linear_predictions() - truth),
        mean=_rmse(rows.mean[-1] - truth),
        by_chain=[_rmse(each - truth) for each in by_chain],
        between_chains=_rmse(by_chain.std(axis=0)),
    )

    answer = _judged(errors, truth, data.target_name)
    answer.solution = {
        "objective": _rmse((predicted - data.target)[rows.train]) ** 2,
        "gap": None,
        "rows": len(data.rows),
        **answer.solution,
    }
    answer.tables["predictions"] = {
        "row": data.rows,
        "set": rows.roles(),
        "actual": data.target,
        "predicted": predicted,
    }
    answer.arrays["network"] = best | {"inputs": np.array(data.names)}
    answer.arrays["figure_data"] = _for_the_figure(truth, predicted[rows.held_out])
    answer.notes.append("predictions.csv has this table's rows, and `tsghmc predict` scores new ones.")
    return answer


def _for_the_figure(actual: np.ndarray, predicted: np.ndarray) -> dict[str, np.ndarray]:
    """All held-out rows, or else the worst errors and an even share of the rest."""
    worst_first = np.argsort(-abs(predicted - actual))
    if len(actual) <= _MOST_DRAWN:
        return {"actual": actual, "predicted": predicted}
    rest = np.linspace(_WORST_DRAWN, len(actual) - 1, _MOST_DRAWN - _WORST_DRAWN).astype(int)
    drawn = worst_first[np.append(np.arange(_WORST_DRAWN), rest)]
    return {"actual": actual[drawn], "predicted": predicted[drawn], "worst": np.array(_WORST_DRAWN)}


def _refuse_too_little(data: Table) -> None:
    if len(data.rows) < _LEAST_ROWS or not np.ptp(data.target):
        raise BadInput(
            f"{data.file}, column {data.target_name}: a network needs at least {_LEAST_ROWS} rows and a target that "
            f"varies. There are {len(data.rows):,} rows, with {len(np.unique(data.target)):,} different values."
        )


def _train(problem: Regression, rows: _Rows, runner: ChainRunner) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's state with the least validation error, which stops it before it overfits, and that error."""
    train = rows.standard[rows.train]
    fitting = problem.make_target(train, batch_size=min(256, len(train)), eta=problem.settings.eta)
    scoring = problem.make_target(rows.standard[rows.validation][:_MOST_SCORED], batch_size=1, eta=0.0)
    inputs = train[:5000, :-1]
    stiffness = max(1.0, np.linalg.norm(inputs, 2) ** 2 / len(inputs) / 3, problem.hidden / 50)
    hparams = dataclasses.replace(DESCENT, step_size=0.15 / np.sqrt(stiffness), gamma=0.5, taming_level=1e3)
    starts = fitting.starts(runner.rng, runner.chains)
    # A short run first: on a small table the best point comes early, between the long run's records.
    short = runner.run(fitting, hparams, starts, runner.steps_left // 20, records=50)
    long = runner.run(fitting, hparams, starts, runner.steps_left, records=50)
    states = np.concatenate([short, long], axis=1)
    errors = np.nan_to_num(scoring.values(states.reshape(-1, fitting.dim)), nan=np.inf).reshape(states.shape[:2])
    return states[np.arange(len(states)), errors.argmin(axis=1)], errors.min(axis=1)


def _judged(errors: _Errors, truth: np.ndarray, target_name: str) -> Answer:
    r2 = 1 - errors.network**2 / truth.var()
    answer = Answer()
    answer.solution = {
        "target": target_name,
        "held_out": {
            "rows": len(truth),
            "rmse": errors.network,
            "r2": r2,
            "linear_rmse": errors.linear,
            "mean_rmse": errors.mean,
        },
        "agreement": {"rmse": errors.by_chain, "prediction_sd": errors.between_chains},
    }
    answer.tables["answer"] = {
        "model": ["network", "linear fit", "the mean"],
        "held_out_rmse": [errors.network, errors.linear, errors.mean],
    }
    answer.findings = [
        f"The network predicts {target_name} with a typical error of {number(errors.network)} (the RMSE), on "
        f"{len(truth):,} rows that it had not seen. That explains {percent(r2)} of the variation (R²)."
    ]
    answer.method = [
        f"No bound exists for a network, so the evidence is agreement: {len(errors.by_chain)} chains have held-out "
        f"errors from {number(min(errors.by_chain))} to {number(max(errors.by_chain))}, "
        f"and their predictions vary by {number(errors.between_chains, 3)}.",
    ]
    if not errors.network < errors.mean:
        answer.failures.append("This network failed its checks: on the held-out rows it is no better than the mean.")
    chains_agree = len(errors.by_chain) > 1 and errors.between_chains < max(errors.network, 0.1 * errors.mean)
    if not chains_agree:
        answer.failures.append(
            "This network failed its checks: there is no agreement between chains. Raise iterations or chains."
        )
    if errors.linear < errors.network:
        answer.warnings.append(
            f"A linear fit does better on the held-out rows ({number(errors.linear)} against {number(errors.network)})."
        )
    return answer


def apply_network(network: Network, inputs: np.ndarray) -> np.ndarray:
    """In parts, so that the activations of a long table need not be in memory at once."""
    parts = np.array_split(inputs, 1 + len(inputs) // 10_000)
    hidden = (np.maximum(part @ network["W1"].T + network["b1"], 0) for part in parts)
    return np.concatenate([activations @ network["W2"] + network["b2"] for activations in hidden])


def _rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))
