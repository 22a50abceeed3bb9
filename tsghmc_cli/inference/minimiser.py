"""The minimiser of any loss, kinks included, in its own units. Independent starts must agree, and pass their checks."""

import contextlib
import itertools

import numpy as np

from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference import checks
from tsghmc_cli.inference.descent import LossDescent, Point, lowest_by_bfgs, objective_size
from tsghmc_cli.inference.minimum_checks import AGREEMENT, End, Ends, place_of
from tsghmc_cli.inference.runner import ChainRunner, held_to_jax
from tsghmc_cli.inference.sampling_error import add_sampling_error
from tsghmc_cli.inference.scan import Scan, objective_values
from tsghmc_cli.messages import BadInput, ModelError, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import KnownMinimum

_STARTS = 5
_MOST_SCANS = 10  # from one start
_LEAST_GAIN = 1e-9  # of the objective's size, for another descent
_LARGE_MOVE = 0.01  # of a coordinate's size. It earns another descent, however little it gains
_SECONDS_FAR_OFF = 2.0  # a rough allowance for each half of the far search
_EVALUATIONS_A_DESCENT = 500  # roughly, counting that BFGS uses one lane of eight


@held_to_jax
def solve(model: Model, runner: ChainRunner) -> Answer:
    target = model.target
    starts = _starts(model, runner)
    descent = LossDescent(target, runner)
    found: list[End] = []
    for start in starts:
        found.append(_descend(descent, start, found))
    ends = Ends(model, found)
    far = _lowest_far_off(target, ends, runner)
    best = far if far.value < ends.best.value - AGREEMENT * ends.size else ends.best

    answer = Answer(
        optimum=KnownMinimum(best.value, method=f"the best of {len(starts)} starts"), points=best.theta[None]
    )
    objectives = sorted(end.point.value for end in found)
    answer.solution = {
        "objective": best.value,
        "gap": None,
        "theta": dict(zip(model.names, best.theta, strict=True)),
        "gradients": runner.gradients,
        "agreement": {"starts": len(starts), "agreeing": len(ends.agreeing), "objectives": objectives},
    }
    answer.tables["answer"] = {"parameter": model.names, "value": best.theta}
    answer.warnings += checks.start_warnings(np.array([start.theta for start in starts]))
    answer.method.append(
        "Each start ran rounds of tSGHMC, and BFGS refined the end of each round. The loss was then scanned at every "
        f"scale along {len(ends.scan.coordinates):,} of {target.dim:,} coordinates, and searched far from the answer."
    )
    failure = ends.failure(best)
    if failure or any(end.needed_a_scan for end in found):  # the cause may be a wrong gradient
        points = np.array([start.theta for start in starts[:2]])
        answer.failures += checks.gradient_failures(model, points, uses_batches=False, rng=runner.rng)
    if failure and not answer.failures:
        answer.failures.append(f"This minimum failed its checks: {failure}")
    if answer.failures:
        answer.findings.append(f"The lowest objective met is {number(best.value, 8)}, at {place_of(model, best)}.")
        return answer

    answer.warnings += ends.warnings()
    answer.findings += [
        f"The loss is least at {place_of(model, best)}.",
        f"The least objective found is {number(best.value, 8)}, and {len(ends.agreeing)} of {len(starts)} independent "
        "starts reached it. That is evidence, and no proof: a lower minimum may lie where no start led.",
    ]
    if target.fixed_draw.objective_rows:
        add_sampling_error(answer, model, best.theta, ends.widths, runner.rng)
    return answer


def _starts(model: Model, runner: ChainRunner) -> list[Point]:
    """The loss can overflow at every usual start. Then smaller ones follow, and ones of another size in each entry."""
    points = model.target.starts(runner.rng, 20 * _STARTS)
    batches = np.split(points, len(points) // _STARTS)
    shrunk = [batches[0] * shrinking for shrinking in np.geomspace(1e-3, 1e-15, 5)]
    of_any_size = (some * 10 ** runner.rng.uniform(-15, 15, some.shape) for some in 5 * batches)
    starts = []
    for some in itertools.chain(batches, shrunk, of_any_size):
        usable = np.isfinite(model.target.gradients(some)).all(axis=1)
        values = model.target.values(some)
        starts += [Point(some[k], float(values[k])) for k in np.flatnonzero(usable & np.isfinite(values))]
        if len(starts) >= _STARTS:
            return starts[:_STARTS]
    raise BadInput(
        f"{model.origin}: the loss or its gradient is not finite at most starts. "
        f"Make {model.terms.init} start where it is, or write a positive parameter as an exponential."
    )


def _descend(descent: LossDescent, start: Point, earlier: list[End]) -> End:
    """A descent stalls on a coordinate whose scale is far from the others'. A scan finds that scale, and the way on."""
    target = descent.target
    point = descent.from_start(start)
    needed_a_scan = False
    for scans_left in reversed(range(_MOST_SCANS)):
        size = objective_size(point.value, start.value)
        if any(
            end.scan and not end.scan.gain and 0 <= point.value - end.point.value <= _LEAST_GAIN * size
            for end in earlier
        ):
            return End(start, point, None, needed_a_scan)
        scan = Scan(target, point, start)
        needed_a_scan |= scan.gain > AGREEMENT * size
        moves_far = (abs(scan.lowest.theta - point.theta) > _LARGE_MOVE * abs(point.theta)).any()
        if not scans_left or not (moves_far or scan.gain > _LEAST_GAIN * size):
            break
        point = descent.from_start(scan.lowest, scan.widths(scan.gain), expected_gain=scan.gain)
    return End(start, scan.lowest, scan, needed_a_scan)


def _lowest_far_off(target: Target, ends: Ends, runner: ChainRunner) -> Point:
    """Random points at distances of many sizes, and BFGS from some of them."""
    best = ends.best
    affordable = _SECONDS_FAR_OFF / target.work.objective_seconds
    count = int(np.clip(min(affordable, 2e6 / target.dim), 64, 20_000))
    # Half are in the starts' units, and half in those of the answer.
    units = np.where(np.arange(count)[:, None] % 2, ends.spread, np.maximum(abs(best.theta), ends.widths))
    distances = np.geomspace(0.3, 3000, count)[:, None]
    points = best.theta + distances * units * runner.rng.standard_normal((count, target.dim))
    values = np.nan_to_num(objective_values(target, points), nan=np.inf, neginf=np.inf, posinf=np.inf)
    found = [best, Point(points[values.argmin()], float(values.min()))]
    usable = np.flatnonzero(np.isfinite(values))
    descents = min(len(usable), int(np.clip(affordable / _EVALUATIONS_A_DESCENT / target.dim, 2, 24)))
    for k in usable[np.linspace(0, len(usable) - 1, descents, dtype=int)]:
        preconditioner = Preconditioner(points[k], distances[k] * units[k], unit=abs(values[k] - best.value) or 1.0)
        with contextlib.suppress(ModelError):
            found.append(Point(*lowest_by_bfgs(target, preconditioner, runner)))
    return min(found, key=lambda point: point.value)
