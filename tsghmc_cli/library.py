"""Sampling and minimising from Python: functions and arrays in, and a result in memory. See docs/python.md."""

import importlib.util
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from tsghmc_cli.fits import Minimum, Posterior
from tsghmc_cli.inference import minimiser, posterior
from tsghmc_cli.inference.tuner import Tuner, ignoring_numerical_warnings
from tsghmc_cli.machine import one_blas_thread
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models import arguments
from tsghmc_cli.models.errors import name_and_file
from tsghmc_cli.models.model import PYTHON, Model
from tsghmc_cli.models.precision import double_precision, tracing_afresh
from tsghmc_cli.progress import talking
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import JobSummary, Kind
from tsghmc_cli.settings import USUAL_ESS, Ess, Iterations, Threads
from tsghmc_cli.validation import Count, Seed, build

_CHAINS = 16
_CHAINS_FOR_A_MINIMUM = 32
_ITERATIONS = 200_000


@dataclass(frozen=True)
class _Options:
    seed: Seed
    chains: Count
    iterations: Iterations
    threads: Threads | None
    progress: bool
    ess: Ess = USUAL_ESS


def sample(
    model: Callable[..., Any],
    data: Any = None,
    *,
    seed: int = 0,
    ess: int = USUAL_ESS,
    chains: int = _CHAINS,
    iterations: int = _ITERATIONS,
    threads: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of a NumPyro model, with nothing to tune.

    `data` is a mapping or a DataFrame, whose entries fill the model's arguments by name. Sampling goes on until the
    draws are worth `ess` independent ones and pass their checks, for at most `iterations` steps of each chain.
    Bad input raises ValueError. An answer that fails its checks is returned with a warning, and the status "unvouched".
    """
    _require("numpyro", extra="numpyro", function=model, argument="model")
    options = _Options(seed, chains, iterations, threads, progress, ess)

    def make_model() -> Model:
        from tsghmc_cli.models.numpyro.model import NumpyroModel

        name, path = name_and_file(model)
        filled, available = arguments.from_memory(model, {} if data is None else data)
        unfilled = arguments.check_filled(name, PYTHON, arguments.wanted_by(model), filled, available)
        made = NumpyroModel(model, filled, name, path, PYTHON)
        if available:
            made.refuse_if_nothing_is_observed()
        made.warnings += unfilled
        made.notes.append(made.potential.note(None))
        return made

    return Posterior(*_solve("sample", make_model, posterior.solve, options))


def sample_density(
    log_density: Callable[[Any], Any],
    init: Any,
    *,
    seed: int = 0,
    ess: int = USUAL_ESS,
    chains: int = _CHAINS,
    iterations: int = _ITERATIONS,
    threads: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the density whose logarithm, up to a constant, is this JAX function of a pytree shaped like `init`.

    Where it is not finite, the density is taken to be 0. The rest is as for `sample`.
    """
    _require("jax", extra="autodiff", function=log_density, argument="log_density")
    from tsghmc_cli.models.functions import DensityModel

    options = _Options(seed, chains, iterations, threads, progress, ess)
    return Posterior(*_solve("sample_density", lambda: DensityModel(log_density, init), posterior.solve, options))


def minimize(
    loss: Callable[[Any, Any], Any],
    init: Any,
    data: Any = None,
    *,
    seed: int = 0,
    chains: int = _CHAINS_FOR_A_MINIMUM,
    iterations: int = _ITERATIONS,
    threads: int | None = None,
    progress: bool = True,
) -> Minimum:
    """Minimise `loss(params, batch)`, a JAX function that gives the mean over the batch. Kinks do no harm.

    `params` is a pytree shaped like `init`. `data` is an array, a DataFrame or a pytree of arrays, and `batch` holds
    some of its rows, or is None without it. The rest is as for `sample`.
    """
    _require("jax", extra="autodiff", function=loss, argument="loss")
    from tsghmc_cli.models.functions import LossModel

    options = _Options(seed, chains, iterations, threads, progress)
    return Minimum(*_solve("minimize", lambda: LossModel(loss, init, data), minimiser.solve, options))


def _require(library: str, extra: str, function: Any, argument: str) -> None:
    if not callable(function):
        raise BadInput(f"{argument} must be a function, not {type(function).__name__}.")
    if importlib.util.find_spec(library) is None:
        raise BadInput(f'This needs the {extra} extra: pip install ".[{extra}]".')
    importlib.import_module(library)


def _solve(
    call: str, make_model: Callable[[], Model], solver: Callable[[Model, Tuner], Answer], options: _Options
) -> tuple[Any, Answer, JobSummary, dict[str, Any]]:
    """What a fit is made from."""
    options = build(_Options, vars(options))  # refuses a bad one by its name
    began = time.monotonic()
    with talking() as shown, one_blas_thread(), double_precision(), tracing_afresh(), ignoring_numerical_warnings():
        shown.is_shown = options.progress
        model = make_model()
        tuner = Tuner(options.chains, options.iterations, options.seed, options.threads, shown, options.ess)
        answer = solver(model, tuner)
    answer.warnings[:0] = model.warnings
    answer.notes[:0] = model.notes
    for warning in answer.failures + answer.warnings:
        warnings.warn(warning, stacklevel=3)
    command = f"tsghmc_cli.{call}({model.origin}, …)"
    summary = JobSummary(kind=Kind.SOLVE, problem=call, seed=options.seed, chains=options.chains, command=command)
    config = {"problem": {"name": call, "function": model.origin}} | asdict(options)
    return model, answer, tuner.added_to(summary, time.monotonic() - began), config
