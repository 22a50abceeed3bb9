"""Kernels for a user's model. Where Numba cannot compile it, they call back into Python from the same loop."""

import re
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from tsghmc_cli.compiled.chains import Chains
from tsghmc_cli.compiled.compiler import compile_afresh
from tsghmc_cli.compiled.structs import call
from tsghmc_cli.compiled.user_files import jitted
from tsghmc_cli.messages import log
from tsghmc_cli.problems.support.user_model import Model

GRADIENT, OBJECTIVE, DRAW = range(3)  # what s.request asks of Python


def gradient_in_python(s: Chains) -> None:
    s.request = GRADIENT
    call(s.host, s)


def objective_in_python(s: Chains) -> None:
    s.request = OBJECTIVE
    call(s.host, s)


def _refill(model: Model, s: Chains) -> np.ndarray:
    """Each chain's waiting batches. A chain's uniform seeds its draw, so there is no other state to keep."""
    waiting = s.scratch[: s.chains * model.cells_a_lane].reshape(s.chains, model.steps_a_draw, -1)
    if s.iteration % model.steps_a_draw == 0:
        for lane, uniform in enumerate(s.current("uniforms")[0, : s.chains]):
            rng = np.random.default_rng(int(uniform * 2**52))
            waiting[lane] = model.drawn(rng, model.steps_a_draw * model.batch).reshape(model.steps_a_draw, -1)
    return waiting


def _batches(model: Model, s: Chains) -> Any:
    if model.draw:
        drawn = _refill(model, s)[:, s.iteration % model.steps_a_draw]
        return drawn.reshape(s.chains, model.batch, *model.row_shape).copy()
    if model.has_data:
        return model.all_rows[(s.current("uniforms")[:, : s.chains].T * len(model.all_rows)).astype(int)]
    return None


def _answer(model: Model, s: Chains) -> None:
    points = np.array(s.theta[:, : s.chains].T, order="C")
    stochastic = s.request == GRADIENT and not s.exact
    direct = None if stochastic else model.objective if s.request == OBJECTIVE else model.exact_gradient
    function: Any = model.loss if s.request == OBJECTIVE else model.gradient
    data: Any = _batches(model, s) if stochastic else model.everything()
    finite = np.isfinite(points).all(axis=1)
    if model.many and not direct:
        results = model.many["stochastic" if stochastic else "loss" if s.request == OBJECTIVE else "exact"](
            points, data
        )
    else:
        results = np.full((s.chains, 1 if s.request == OBJECTIVE else s.dim), np.nan)
        for lane in np.flatnonzero(finite):
            try:
                batch = data[lane] if stochastic and model.has_data else data
                results[lane] = np.ravel(direct(points[lane]) if direct else function(points[lane], batch))
            except OverflowError:  # math.exp and its kin raise where NumPy gives infinity
                results[lane] = np.inf
    if s.request == OBJECTIVE:
        s.value[: s.chains] = np.ravel(results)
    else:
        s.gradient[:, : s.chains] = np.transpose(results)


def host(model: Model, block: Chains) -> Callable[[int], None]:
    """The callback of one block. An exception cannot cross compiled code, so it is left on the block."""
    reference = weakref.ref(block)

    def callback(_: int) -> None:
        s = reference()
        assert s is not None
        try:
            with np.errstate(all="ignore"):
                _refill(model, s) if s.request == DRAW else _answer(model, s)
        except BaseException as error:
            s.held.setdefault("error", error)
            s.failed = 1

    return callback


def _frozen(params: dict[str, Any]) -> Any:
    """`params` as a NumPy record, whose fields compiled code can read as params["name"]."""
    arrays = {key: np.asarray(value) for key, value in params.items() if not isinstance(value, dict | None)}
    kinds = np.dtype([(key, array.dtype, array.shape) for key, array in arrays.items()], align=True)
    return np.array([tuple(arrays.values())], kinds)[0] if arrays else None


def _compile(model: Model) -> tuple[Any, Any]:
    functions = jitted(model.namespace, params=_frozen(model.namespace["params"]))
    batch, row_shape, cells = model.batch, model.row_shape, model.batch_cells
    draws, steps_a_draw, cells_a_lane = model.draw is not None, model.steps_a_draw, model.cells_a_lane

    def on_rows(name: str, direct: str = "") -> Any:
        """The file's function as one of (θ, rows × cells)."""
        function = functions.get(direct) or functions[name]
        if functions.get(direct):
            return numba.njit(lambda theta, rows: function(theta))
        if not model.has_data:
            return numba.njit(lambda theta, rows: function(theta, None))
        if len(row_shape) == 1:
            return function
        return numba.njit(lambda theta, rows: function(theta, rows.reshape((len(rows),) + row_shape)))  # noqa: RUF005

    stochastic, exact = on_rows("gradient"), on_rows("gradient", "exact_gradient")

    def gradient(s: Chains) -> None:
        theta, rows = np.empty(s.dim), np.empty((batch, s.columns))
        if draws and not s.exact and s.iteration % steps_a_draw == 0:
            s.request = DRAW
            call(s.host, s)
        raised = False
        for lane in range(s.chains):
            for i in range(s.dim):
                theta[i] = s.theta[i, lane]
            first = lane * cells_a_lane + s.iteration % steps_a_draw * cells
            for b in range(0 if s.exact or not s.rows else batch):
                row = 0 if draws else int(s.uniforms[b, lane] * s.rows)
                for j in range(s.columns):
                    rows[b, j] = s.scratch[first + b * s.columns + j] if draws else s.table[row, j]
            try:
                if s.exact:
                    _put(exact(theta, s.table), s.gradient, lane)
                else:
                    _put(stochastic(theta, rows), s.gradient, lane)
            except Exception:
                raised = True
        if raised:  # Python repeats the step, and its traceback has the user's line
            s.request = GRADIENT
            call(s.host, s)

    if not (model.loss or model.objective):
        return compile_afresh(gradient), None
    value = on_rows("loss", "objective")

    def objective(s: Chains) -> None:
        theta, raised = np.empty(s.dim), False
        for lane in range(s.chains):
            for i in range(s.dim):
                theta[i] = s.theta[i, lane]
            try:
                s.value[lane] = value(theta, s.table)
            except Exception:
                raised = True
        if raised:
            s.request = OBJECTIVE
            call(s.host, s)

    kernel = compile_afresh(gradient)
    try:
        return kernel, compile_afresh(objective)
    except Exception as error:
        log.debug("The objective runs in Python: %s", error)
        return kernel, objective_in_python


@numba.njit
def _put(values: Any, grid: np.ndarray, lane: int) -> None:
    flat = np.asarray(values).ravel()
    if len(flat) != len(grid):
        raise ValueError("wrong length")
    for i in range(len(flat)):
        grid[i, lane] = flat[i]


def build(model: Model) -> tuple[Any, Any, str | None]:
    """The gradient's kernel, the objective's if there is one, and a note if they run in Python."""
    if model.many:
        note = "JAX differentiates the loss. Each step calls it from Python; a NumPy gradient would be compiled."
    else:
        log.info("Compiling %s.", model.path)
        try:
            with warnings.catch_warnings(action="ignore"):
                return *_compile(model), None
        except Exception as error:
            log.debug("Numba's reason: %s", error)
            line = re.search(rf'File "[^"]*{re.escape(model.path.rsplit("/")[-1])}", line (\d+)', str(error))
            note = (
                f"Numba cannot compile {model.path}{f' (line {line[1]})' if line else ''}, so it runs in Python on "
                "one thread, at some microseconds a chain step: often 10 to 100 times slower. The method is the same."
            )
    return gradient_in_python, objective_in_python if model.loss or model.objective else None, note
