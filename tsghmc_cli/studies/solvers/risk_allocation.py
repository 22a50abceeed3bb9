"""The weights of least CVaR: tSGHMC gets close, and a small linear programme round its answer proves the optimum."""

from collections.abc import Callable

import numpy as np

from tsghmc_cli.messages import number
from tsghmc_cli.problems.risk_allocation import RiskAllocation, softmax
from tsghmc_cli.problems.support.allocation import Certificate, least_cvar
from tsghmc_cli.problems.support.rescaled import Rescaled
from tsghmc_cli.problems.support.tail_risk import tail_warning, typical_size, var_and_cvar
from tsghmc_cli.studies.answer import Answer
from tsghmc_cli.studies.solvers.tuner import Tuner, judge

_ROUNDS_BEFORE_THE_BOUND = 5
_STEP_SIZES = (0.3, 0.1, 0.03)
_LOGIT_UNIT = 6.0  # the most that a logit moves for a unit step in the whitened coordinates
_HELD_OUT = 0.25


def _worst(portfolio: np.ndarray, count: float) -> np.ndarray:
    count = min(len(portfolio), max(1, round(count)))
    return np.argpartition(-portfolio, count - 1)[:count]


class Search:
    """Rounds of tSGHMC, each in coordinates that are whitened by the tail of the best portfolio so far."""

    def __init__(self, problem: RiskAllocation, tuner: Tuner) -> None:
        self.problem, self.tuner, self.losses, self.level = problem, tuner, problem.table, problem.settings.level
        self.tail = len(self.losses) * (1 - self.level)
        self.value, self.theta = self._scored(np.zeros(problem.dim))

    @property
    def weights(self) -> np.ndarray:
        return softmax(self.theta[1:])

    def _scored(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Without a penalty, sorting gives the best threshold for any weights."""
        if self.problem.settings.eta:
            return float(self.problem.values(theta[None])[0]), theta
        var, cvar = var_and_cvar(self.losses @ softmax(theta[1:]), self.level)
        return cvar, np.append(var, theta[1:])

    def _frame(self, narrow: bool) -> Rescaled:
        problem, losses, theta, weights = self.problem, self.losses, self.theta.copy(), self.weights
        portfolio, (_, eta, power) = losses @ weights, problem.constants
        near = _worst(portfolio, max(self.tail, 3 * problem.dim))
        near = near[:: 1 + len(near) // 5000]
        unit = max(typical_size(portfolio[near] - portfolio[near].min()), 1e-9 * float(abs(losses[near]).max()))
        apart = losses[near] - portfolio[near, None]
        if not eta:
            # A weight that has sunk to nothing has no gradient left. Lift it to where it would matter.
            floor = np.minimum(0.1 / len(weights), 0.03 * unit / np.maximum(np.sqrt(np.mean(apart**2, axis=0)), 1e-300))
            helps = losses[_worst(portfolio, self.tail)].mean(axis=0) < self.value + 0.3 * unit
            weights = np.maximum(weights, np.where(helps, floor, 1e-300))
            theta[1:], weights = np.log(weights), weights / weights.sum()
        # How a tail row's excess over the threshold moves with θ. Its second moment shapes both noise and curvature.
        slopes = np.column_stack([-np.ones(len(near)), weights * apart / unit])
        metric = slopes.T @ slopes / len(near) + np.eye(problem.dim) / _LOGIT_UNIT**2
        units = np.append(unit, np.ones(len(weights)))
        metric += np.diag(eta * (1 + 2 * power) * max(theta @ theta, 1) ** power * units**2 / unit)
        root = units[:, None] * np.linalg.inv(np.linalg.cholesky(metric)).T
        # Rows far from the tail add nothing but noise, once the weights have settled.
        kept = max(5 * self.tail, self.tail + 6 * problem.dim)
        table = losses[_worst(portfolio, kept)] if narrow and kept < len(losses) and not eta else losses
        constants = np.array([self.tail / len(table), eta, power])
        batch = int(np.clip(8 * len(table) / self.tail, 32, 2048))
        return Rescaled(problem.altered(table=table, constants=constants, batch=batch), theta, root, root.T / unit)

    def improve(self, excess: Callable[[], float], size: float) -> None:
        for steps in self.tuner.rounds(excess, size):
            count = self.tuner.runs
            frame = self._frame(narrow=count >= 2 and (count % 4 != 3 or count > 8))
            # A short table has its optimum at a sharp corner, which gradient noise would blur.
            gradient = "exact" if len(frame.inner.table) <= 8 * frame.batch else "stochastic"
            ends = self.tuner.descend(frame, _STEP_SIZES[max(0, count - 2) % len(_STEP_SIZES)], steps, gradient)
            for half in np.split(ends, 2):
                if len(half := half[np.isfinite(half).all(axis=1)]):
                    # The CVaR is convex in the weights, so the chains' mean weights beat the typical chain's.
                    logits = np.log(np.maximum(softmax(half[:, 1:]).mean(axis=0), 1e-300))
                    value, theta = self._scored(np.append(half[:, 0].mean(), logits - logits.mean()))
                    if value < self.value:
                        self.value, self.theta = value, theta


def certified(problem: RiskAllocation, tuner: Tuner) -> tuple[Search, Certificate, float]:
    """tSGHMC's search, the optimum with its bound, and the data's scale: that of the calmest column that varies."""
    sample = problem.table[:: 1 + len(problem.table) // 20_000]
    scale = min([typical_size(column) for column in sample.T if np.ptp(column)] or [typical_size(sample)])
    search = Search(problem, tuner)
    search.improve(lambda: float(tuner.runs < _ROUNDS_BEFORE_THE_BOUND), 1.0)
    if problem.settings.eta:
        optimum = problem.minimum()
        assert optimum.theta is not None
        best = min((optimum.value, optimum.theta), (search.value, search.theta), key=lambda pair: pair[0])
        certificate = Certificate(softmax(best[1][1:]), best[0], best[0])
    else:
        certificate = least_cvar(problem.table, problem.settings.level, search.weights)
    size = max(abs(certificate.bound), 1e-3 * scale)
    if search.value - certificate.bound > 2e-4 * size:
        search.improve(lambda: search.value - certificate.bound, size)
    return search, certificate, scale


def _risk_shares(losses: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Each asset's part of the mean loss in the tail. Rows that tie at the VaR share what is left of the tail."""
    portfolio = losses @ weights
    var, cvar = var_and_cvar(portfolio, level)
    tied = abs(portfolio - var) <= 1e-9 * abs(portfolio).max()
    mass = ((portfolio > var) & ~tied) / (len(losses) * (1 - level))
    mass[tied] = (1 - mass.sum()) / tied.sum()
    return (
        weights * (mass @ losses) / cvar + 0.0
        if abs(cvar) > 1e-12 * abs(losses[0]).max()
        else np.full(len(weights), np.nan)
    )


def _held_out(problem: RiskAllocation, guess: np.ndarray, tuner: Tuner, answer: Answer) -> None:
    losses, level = problem.table, problem.settings.level
    held = int(_HELD_OUT * len(losses))
    if held * (1 - level) < 1:
        answer.solution["held_out"] = None
        answer.warnings.append("There are too few rows to hold some out, so the weights are untested on new data.")
        return
    in_time = problem.settings.values != "losses"
    test = np.arange(len(losses)) >= len(losses) - held
    test = test if in_time else tuner.rng.permutation(test)
    weights = least_cvar(losses[~test], level, guess).weights
    fitted, equal = (var_and_cvar(portfolio[test], level)[1] for portfolio in (losses @ weights, losses.mean(axis=1)))
    answer.solution["held_out"] = {"rows": held, "cvar": fitted, "equal_weights_cvar": equal}
    answer.findings.append(
        f"On {'the last' if in_time else 'a random'} {held:,} rows, weights fitted without them have a CVaR of "
        f"{number(fitted)}, against {number(equal)} for equal weights."
    )
    if fitted > equal:
        answer.warnings.append("Equal weights did better on the held-out rows: the fitted weights may follow noise.")


def solve(problem: RiskAllocation, tuner: Tuner) -> Answer:
    losses, level, names = problem.table, problem.settings.level, problem.assets
    search, certificate, scale = certified(problem, tuner)
    weights, shares = certificate.weights, _risk_shares(losses, certificate.weights, level)

    def described(weights: np.ndarray) -> dict[str, object]:
        var, cvar = var_and_cvar(losses @ weights, level)
        return {"var": var, "cvar": cvar, "weights": dict(zip(names, weights.tolist(), strict=True))}

    answer = Answer(
        solution={"rows": len(losses), "level": level, **described(weights), "tsghmc": described(search.weights)}
    )
    equal = var_and_cvar(losses.mean(axis=1), level)[1]
    answer.solution |= {"risk_share": dict(zip(names, shares.tolist(), strict=True)), "equal_weights_cvar": equal}
    answer.findings.append(
        f"At the {100 * level:g}% level these weights have a CVaR of {number(answer.solution['cvar'], 6)} and a VaR of "
        f"{number(answer.solution['var'], 6)}, both as losses. Equal weights have a CVaR of {number(equal, 6)}."
    )
    _held_out(problem, weights, tuner, answer)
    method = "a linear programme, whose dual proves it optimal"
    if problem.settings.eta:
        method = "Newton's method on the penalised objective"
        answer.notes.append(
            "With problem.eta the objective is not convex, so the gap is to the best local minimum found, not to a "
            "proven bound. The held-out test is without the penalty."
        )
    judge(answer, certificate.cvar, certificate.bound, search.value, scale, method)
    answer.warnings += filter(None, [tail_warning(len(losses), level)])
    order = np.argsort(-weights, kind="stable")
    columns = {"asset": np.array(names, object), "weight": weights, "risk_share": shares, "tsghmc": search.weights}
    answer.tables["answer"] = {name: column[order] for name, column in columns.items()}
    return answer
