"""Sampling and minimising from Python: functions and arrays in, and a result in memory. See docs/python.md."""

import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from tsghmc_cli.compiled.ahead import compiling_ahead
from tsghmc_cli.engine import noise, trajectory
from tsghmc_cli.fits import Minimum, Posterior, Prior
from tsghmc_cli.inference import minimiser, posterior
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.machine import without_collecting
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.languages import language_of, require
from tsghmc_cli.models.model import Model
from tsghmc_cli.models.precision import running_a_model, tracing_afresh
from tsghmc_cli.progress import talking
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.results.summary import JobSummary, Kind
from tsghmc_cli.samplers import tuned_hmc
from tsghmc_cli.settings import USUAL_ESS, Ess, Iterations, Threads
from tsghmc_cli.validation import Count, Seed, build

_CHAINS = 16
_CHAINS_FOR_A_MINIMUM = 32
_ITERATIONS = 200_000
_SLOWEST_TO_COMPILE = (trajectory.advance, tuned_hmc.whole_step, noise.fill_uniforms)


@dataclass(frozen=True)
class _Options:
    seed: Seed
    chains: Count
    iterations: Iterations
    threads: Threads | None
    progress: bool
    ess: Ess = USUAL_ESS


@dataclass(frozen=True)
class _PriorOptions:
    draws: Count
    seed: Seed


def sample(
    model: Any,
    data: Any = None,
    *,
    init: Any = None,
    seed: int = 0,
    ess: int = USUAL_ESS,
    chains: int = _CHAINS,
    iterations: int = _ITERATIONS,
    threads: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of a NumPyro, PyMC or bambi model, with nothing to tune. It needs the numpyro or pymc extra.

    Sampling goes on until the draws are worth `ess` independent ones and pass their checks.

    Args:
        model: A function that calls `numpyro.sample`, a `pymc.Model` or a `bambi.Model`.
        data: For NumPyro: a mapping or a DataFrame, whose entries fill the model's arguments by name.
        init: Starting values for some sites, such as {"mu": 3.0}, or a list of such mappings. Modes near them are
            found too.
        seed: Of all the randomness. The same seed gives the same bits, on any number of threads.
        ess: The effective sample size that the draws must reach.
        chains: The number of chains.
        iterations: The most gradient evaluations that each chain may take. Each leapfrog step counts as one, and so
            do those of the warm-up.
        threads: The most threads to use. None means one for each core.
        progress: Whether to show a progress bar, in a terminal or a notebook.

    Returns:
        The draws. If they failed their checks, their status is "unvouched", and each failure is a Python warning.

    Raises:
        ValueError: The model, the data or an option is wrong. The message names the cause and the fix.

    Examples:
        >>> import numpy as np, numpyro, numpyro.distributions as dist, tsghmc_cli
        >>> def coin(heads):
        ...     chance = numpyro.sample("chance", dist.Beta(1, 1))
        ...     numpyro.sample("heads", dist.Bernoulli(chance), obs=heads)
        >>> fit = tsghmc_cli.sample(coin, {"heads": np.array([1, 1, 1, 1, 1, 1, 0, 0])})
        >>> print(fit.status, fit.draws["chance"].mean().round(1))
        ok 0.7
    """
    language = language_of(model)
    options = _Options(seed, chains, iterations, threads, progress, ess)
    return Posterior(*_solve("sample", lambda: language.from_python(model, data, init), posterior.solve, options))


def sample_prior(model: Any, data: Any = None, *, draws: int = 1000, seed: int = 0) -> Prior:
    """Draw every site of a model from its prior, for a prior predictive check. It needs the numpyro or pymc extra.

    Args:
        model: As for `sample`.
        data: As for `sample`. Any observations in it only give their sites a shape, and may be left out.
        draws: The number of draws.
        seed: Of all the randomness.

    Returns:
        The draws, with `to_arviz()`.

    Raises:
        ValueError: The model or the data is wrong, or a prior is flat or has a factor, and so cannot be drawn from.

    Examples:
        >>> import numpy as np, numpyro, numpyro.distributions as dist, tsghmc_cli
        >>> def counts(days, visits=None):
        ...     rate = numpyro.sample("rate", dist.Gamma(200, 100))
        ...     numpyro.sample("visits", dist.Poisson(rate * days), obs=visits)
        >>> prior = tsghmc_cli.sample_prior(counts, {"days": np.array([1, 7])})
        >>> print(prior.draws["visits"].mean(axis=(0, 1)).round())
        [ 2. 14.]
    """
    language = language_of(model)
    options = build(_PriorOptions, {"draws": draws, "seed": seed})
    with running_a_model(), tracing_afresh():
        return Prior(language.without_compiling(model, data), options.draws, options.seed)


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
    """Sample a density that is written in JAX, with nothing to tune. It needs the autodiff extra.

    Args:
        log_density: The logarithm of the density, up to a constant, as a function of a pytree shaped like `init`.
            Where it is not finite, the density is taken to be 0.
        init: An array or a pytree of arrays. It gives the parameters their names and shapes, and is a starting point.
        seed: Of all the randomness. The same seed gives the same bits, on any number of threads.
        ess: The effective sample size that the draws must reach.
        chains: The number of chains.
        iterations: The most gradient evaluations that each chain may take. Each leapfrog step counts as one, and so
            do those of the warm-up.
        threads: The most threads to use. None means one for each core.
        progress: Whether to show a progress bar, in a terminal or a notebook.

    Returns:
        The draws. If they failed their checks, their status is "unvouched", and each failure is a Python warning.

    Raises:
        ValueError: The density or an option is wrong. The message names the cause and the fix.

    Examples:
        >>> import tsghmc_cli
        >>> fit = tsghmc_cli.sample_density(lambda p: -((p["x"] - 3) ** 2) / 2, init={"x": 0.0})
        >>> print(fit.status, fit.draws["x"].mean().round())
        ok 3.0
    """
    _require_jax_function(log_density, "log_density")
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
    """Minimise a loss that is written in JAX, and may have kinks. It needs the autodiff extra.

    Args:
        loss: A function `loss(params, batch)` that returns the mean loss over the batch. `params` is a pytree shaped
            like `init`, and `batch` holds some rows of `data`, or is None without it.
        init: An array or a pytree of arrays. It gives the parameters their names and shapes, and is a starting point.
        data: An array, a DataFrame, or a pytree of arrays that have equally many rows.
        seed: Of all the randomness. The same seed gives the same bits, on any number of threads.
        chains: The number of chains in each round of tSGHMC.
        iterations: The most steps of tSGHMC that each chain may take, over all the rounds.
        threads: The most threads to use. None means one for each core.
        progress: Whether to show a progress bar, in a terminal or a notebook.

    Returns:
        The minimum. If it failed its checks, its status is "unvouched", and each failure is a Python warning.

    Raises:
        ValueError: The loss, the data or an option is wrong. The message names the cause and the fix.

    Examples:
        >>> import numpy as np, tsghmc_cli
        >>> values = np.array([1.0, 2.0, 4.0, 8.0, 100.0])
        >>> median = tsghmc_cli.minimize(lambda x, batch: abs(batch - x).mean(), init=0.0, data=values)
        >>> print(median.status, round(float(median.theta), 3))
        ok 4.0
    """
    _require_jax_function(loss, "loss")
    from tsghmc_cli.models.functions import LossModel

    options = _Options(seed, chains, iterations, threads, progress)
    return Minimum(*_solve("minimize", lambda: LossModel(loss, init, data), minimiser.solve, options))


def _require_jax_function(function: Any, argument: str) -> None:
    if not callable(function):
        raise BadInput(f"{argument} must be a function, not {type(function).__name__}.")
    require("jax", extra="autodiff")


def _solve(
    call: str, make_model: Callable[[], Model], solver: Callable[[Model, ChainRunner], Answer], options: _Options
) -> tuple[Any, Answer, JobSummary, dict[str, Any]]:
    """What a fit is made from."""
    options = build(_Options, vars(options))  # refuses a bad one by its name
    began = time.monotonic()
    kernels = _SLOWEST_TO_COMPILE if solver is posterior.solve else _SLOWEST_TO_COMPILE[:1]
    with running_a_model(), talking() as shown, tracing_afresh(), compiling_ahead(kernels):
        shown.is_shown = options.progress
        with without_collecting():
            model = make_model()
        runner = ChainRunner(options.chains, options.iterations, options.seed, options.threads, shown, options.ess)
        answer = solver(model, runner)
    answer.warnings[:0] = model.warnings
    answer.notes[:0] = model.notes
    for warning in answer.failures + answer.warnings:
        warnings.warn(warning, stacklevel=3)
    command = f"tsghmc_cli.{call}({model.origin}, …)"
    summary = JobSummary(kind=Kind.SOLVE, problem=call, seed=options.seed, chains=options.chains, command=command)
    config = {"problem": {"name": call, "function": model.origin}} | asdict(options)
    return model, answer, runner.added_to(summary, time.monotonic() - began), config
