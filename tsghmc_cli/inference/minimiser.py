"""The minimiser of any loss, kinks included, in its own units. The evidence is that independent starts agree."""

import numpy as np

from tsghmc_cli.inference import checks
from tsghmc_cli.inference.descent import LossDescent, Point, objective_size
from tsghmc_cli.inference.tuner import Tuner
from tsghmc_cli.messages import BadInput, listed, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import Minimum

_STARTS = 5
_LEAST_AGREEING = 3
_AGREEMENT = 1e-5  # of the objective's size
_SAME_PLACE = 0.02  # of a parameter's size


def solve(model: Model, tuner: Tuner) -> Answer:
    target = model.target
    starts = _starts(model, tuner)
    descent = LossDescent(target, tuner)
    ends = sorted((descent.from_start(start) for start in starts), key=lambda end: end.value)
    best = ends[0]
    size = objective_size(best.value, typical_start=float(np.median([start.value for start in starts])))
    agreeing = [end for end in ends if end.value - best.value <= _AGREEMENT * size]
    places = np.array([end.theta for end in agreeing])

    answer = Answer(optimum=Minimum(best.value, method=f"the best of {len(ends)} starts"))
    answer.solution = {
        "objective": best.value,
        "gap": None,
        "theta": dict(zip(model.names, best.theta, strict=True)),
        "gradients": tuner.gradients,
        "agreement": {"starts": len(ends), "agreeing": len(agreeing), "objectives": [end.value for end in ends]},
    }
    answer.tables["answer"] = {"parameter": model.names, "value": best.theta}
    place = listed((f"{name} = {number(float(value), 6)}" for name, value in answer.solution["theta"].items()), 6)
    answer.findings.append(f"The loss is least at {place}.")
    answer.findings.append(
        f"The least objective found is {number(best.value, 8)}, and {len(agreeing)} of {len(ends)} independent starts "
        "reached it. That is evidence, and no proof: a lower minimum may lie where no start led."
    )
    answer.method.append("Each start ran rounds of tSGHMC, and BFGS refined the end of each round.")
    answer.warnings += checks.start_warnings(np.array([start.theta for start in starts]))
    if len(agreeing) < _LEAST_AGREEING:
        answer.failures.append(
            f"This minimum failed its checks: the starts ended at {listed(number(end.value, 6) for end in ends)}. "
            f"The loss may have several minima or none. Make {model.terms.init} start near the answer, "
            "or raise iterations."
        )
    elif failure := _slope_failure(model, best, size):
        answer.failures.append(failure)
    elif loose := _loose_parameters(model.names, places):
        answer.warnings.append(f"The loss does not pin down {listed(loose)}: equally good ends differ there.")
    return answer


def _starts(model: Model, tuner: Tuner) -> list[Point]:
    points = model.target.starts(tuner.rng, 20 * _STARTS)
    starts = []
    for first in range(0, len(points), _STARTS):
        some = points[first : first + _STARTS]
        usable = np.isfinite(model.target.gradients(some)).all(axis=1)
        values = model.target.values(some)
        starts += [Point(some[k], float(values[k])) for k in np.flatnonzero(usable & np.isfinite(values))]
        if len(starts) >= _STARTS:
            return starts[:_STARTS]
    raise BadInput(
        f"{model.origin}: the loss or its gradient is not finite at most starts. "
        f"Make {model.terms.init} start where it is, or write a positive parameter as an exponential."
    )


def _loose_parameters(names: list[str], places: np.ndarray) -> list[str]:
    sizes = np.maximum(abs(places).max(axis=0), 1e-3 * max(abs(places).max(), 1.0))
    return [
        name for name, is_loose in zip(names, np.ptp(places, axis=0) > _SAME_PLACE * sizes, strict=True) if is_loose
    ]


def _slope_failure(model: Model, best: Point, size: float) -> str | None:
    """Every start follows the same gradient, so they would agree on a wrong one. Only the objective is used here."""
    count = min(model.target.dim, 50)
    lengths = np.maximum(abs(best.theta[:count]), 1e-3)
    moves = np.concatenate([share * lengths[:, None] * np.eye(count, len(best.theta)) for share in (1e-1, 1e-2, 1e-4)])
    values = np.nan_to_num(model.target.values(best.theta + np.concatenate([moves, -moves])), nan=np.inf)
    if values.min() > best.value - 10 * _AGREEMENT * size:
        return None
    return (
        f"This minimum failed its checks: moving {model.names[values.argmin() % count]} lowers the objective further. "
        f"The gradient may not belong to the loss.{model.terms.see_check}"
    )
