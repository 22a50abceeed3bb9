"""From plain settings to a job that is known to be sound."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE
from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.experiments.cost import refuse_if_too_large, this_machine
from tsghmc_cli.experiments.job import Job
from tsghmc_cli.experiments.weak_error import forget_test_functions, load_test_function
from tsghmc_cli.messages import BadInput, BadModel, ModelError, Unsuitable, listed, number, suggest
from tsghmc_cli.problems import forget_problems, load_problem
from tsghmc_cli.report.look import refuse_unknown_style
from tsghmc_cli.samplers.components import PARAMS_KEY, C, Component, Integrator, built_in, declarable_names
from tsghmc_cli.settings import MOST_STEPS, Rmse, Settings, first_draw, steps_within
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.validation import build

_USUAL_RECORDS = 500
_USUAL_DRAWS = 100_000  # over all chains, for sampling
_MOST_USUAL_CELLS = 25_000_000  # that the default `records` stays within
_LEAST_USUAL_RECORDS = 4
_MOST_RUNGS = 100
_STARTS_TRIED = 1024


def forget_users_files() -> None:
    """They may change between two commands in one process."""
    forget_problems()
    _users_component.cache_clear()
    forget_test_functions()


def prepare(values: dict[str, Any]) -> Job:
    """A job with every setting resolved. This is quick enough for each job of a long sweep."""
    is_left_open = values.get("chains", 1) is None
    settings = build(Settings, values | {"chains": 1} if is_left_open else values)
    problem = load_problem(settings.problem)
    settings = dataclasses.replace(settings, chains=problem.usual_chains) if is_left_open else settings
    job = Job(settings, problem, _sampler(settings))
    iterations = _iterations(job)
    has_ladder = settings.rmse.enabled and not job.sampler.integrator.why_no_ladder
    resolved = dataclasses.replace(
        settings,
        problem=job.problem.plain_settings(),
        algorithm=dataclasses.replace(
            settings.algorithm, params=job.sampler.default_params | settings.algorithm.params
        ),
        hparams=job.sampler.hparams,
        rmse=dataclasses.replace(settings.rmse, enabled=has_ladder),
        iterations=iterations,
        records=min(iterations, settings.records or _usual_records(job)),
    )
    job = dataclasses.replace(job, settings=resolved)
    _check_against_problem(job)
    if job.samples and settings.reference:
        _ = job.reference  # refuses one that does not fit
    if has_ladder:
        _check_ladder(settings.rmse)
        job = dataclasses.replace(job, test_function=load_test_function(settings.rmse.test_function, job.target))
    refuse_unknown_style(settings.figure.style)
    return job


def prepare_alone(values: dict[str, Any]) -> Job:
    """A command's only job. It must itself use each name under `params`, and fit this machine."""
    job = prepare(values)
    usage = ParamsUsage()
    usage.add(job)
    usage.refuse_unread()
    if job.settings.reference and not job.samples:
        raise BadInput("reference is for sampling. Add task=sample and a finite β, or leave it out.")
    refuse_if_too_large(job, this_machine())
    return job


def make_ready(job: Job) -> Job:
    """The checks that run a user's model, or compile."""
    job.problem.make_ready()
    if job.test_function and job.test_function.hashes:
        try:
            job.test_function(job.starts()[:1])
        except ModelError as error:
            raise BadModel(str(error)) from error
    if job.settings.precondition == "none":
        refuse_unsuitable_starts(job, job.starts)
    return job


def refuse_unsuitable_starts(job: Job, starts: Callable[[], np.ndarray]) -> None:
    integrator = job.sampler.integrator
    if integrator.needs_objective and (reason := integrator.refusal(starts(), job.target.values(starts()))):
        raise Unsuitable(reason)


def refuse_unrunnable(job: Job) -> Job:
    """With a NaN at the start, the chains would be lost at once, which no smaller step or stronger taming fixes."""
    if job.problem.only_for_solve:
        raise BadInput(job.problem.only_for_solve)
    if complaint := nan_at_start(job):
        raise BadModel(complaint)
    return job


def nan_at_start(job: Job) -> str | None:
    """What is wrong, if a user's model has a gradient that is NaN where a chain starts."""
    model = job.problem.origin
    if model is None:
        return None
    starts = job.starts()[:_STARTS_TRIED]
    gradients = job.target.gradients(starts, None if job.sampler.estimator.exact else np.random.default_rng(0))
    chains, coordinates = np.nonzero(np.isnan(gradients))
    if not len(chains):
        return None
    start = listed(number(float(value)) for value in starts[chains[0]])
    return (
        f"{model}: the gradient is NaN at the start of {len(set(chains)):,} of {len(starts):,} chains, for "
        f"{job.problem.names[coordinates[0]]} at θ = [{start}]. Look for a logarithm, a root or a division there. "
        "Start where the model is defined, by init=… or init(rng), or write a positive parameter as an exponential."
    )


class ParamsUsage:
    """The names under `params` that some jobs were given, and those that any of them reads."""

    def __init__(self) -> None:
        self._given: dict[str, set[str]] = {PARAMS_KEY: set(), "problem.params": set()}
        self._read: dict[str, set[str]] = {key: set() for key in self._given}

    def add(self, job: Job) -> None:
        self._given[PARAMS_KEY].update(job.settings.algorithm.params)
        self._read[PARAMS_KEY].update(job.sampler.params_read)
        if job.problem.params_read is not None:
            self._given["problem.params"].update(job.settings.problem["params"])
            self._read["problem.params"].update(job.problem.params_read)

    def refuse_unread(self) -> None:
        """A misspelt name would otherwise leave the default in force, with nothing to show it."""
        for key, read in self._read.items():
            for name in sorted(self._given[key] - read):
                advice = suggest(name, sorted(read)) or f"The {key.partition('.')[0]} has no constants of its own."
                raise BadInput(f"Nothing reads {key}.{name}. {advice}")


def _sampler(settings: Settings) -> Sampler:
    chosen = settings.algorithm
    sampler = Sampler.named(
        chosen.integrator, chosen.taming, settings.gradient, settings.hparams, chosen.params, _component
    )
    for component in (sampler.taming, sampler.estimator):
        if component.file and component.file != sampler.integrator.file:  # one file may serve as several
            _refuse_integrators_names(component)
    if missing := sampler.missing_hparams():
        raise Unsuitable(
            f"{chosen.name} needs {' and '.join(missing)}, and no safe default is known for "
            f"{settings.problem['name']}. Set them; docs/algorithms.md says how to choose."
        )
    return sampler


def _component(kind: type[C], name: str, params: dict[str, Any], of_hparams: dict[str, Any]) -> C:
    """As `built_in`, but the name may be the path of a user's file."""
    if not name.endswith(".py"):
        return built_in(kind, name, params, of_hparams)
    if not Path(name).is_file():
        raise BadInput(f"{kind.KEY}: there is no file {name}. Give its path from the working folder.")
    return _users_component(kind, name, file_sha256(name), json.dumps(params, sort_keys=True))  # type: ignore[arg-type, return-value]


@functools.lru_cache(maxsize=32)
def _users_component(kind: type[Component], path: str, content_hash: str, encoded_params: str) -> Component:
    """Compiling takes seconds, so jobs with the same file and the same params share the result."""
    from tsghmc_cli.models.files.component import load_component

    return load_component(kind, path, json.loads(encoded_params))


def _refuse_integrators_names(component: Component) -> None:
    """In a file that does not serve as the integrator too, they would be ignored."""
    for name in ("start", "lead", "whole_step", *declarable_names(Integrator)):
        if name in component.namespace:
            raise BadInput(
                f"{component.file} defines {name}, which only an integrator can. A taming or an estimator is a "
                "function of θ and the batch; move whatever else it needs into the integrator's step(s)."
            )


def _iterations(job: Job) -> int:
    settings = job.settings
    if settings.horizon and settings.budget:
        raise BadInput("horizon and budget each fix the run's length. Set one of them to null.")
    if settings.horizon:
        steps = steps_within(settings.horizon, settings.hparams.step_size)
        if not steps:
            raise BadInput(
                f"horizon={settings.horizon:g} is shorter than one step. Raise it, or lower hparams.step_size."
            )
        return steps
    if settings.budget:
        steps = settings.budget // job.rows_a_step
        if not 1 <= steps <= MOST_STEPS:
            raise Unsuitable(f"budget must pay for 1 to {MOST_STEPS:.0e} steps, each of {job.rows_a_step:,} rows.")
        return steps
    return settings.iterations


def _usual_records(job: Job) -> int:
    settings = job.settings
    wanted = _USUAL_RECORDS
    if job.samples:
        wanted = max(wanted, math.ceil(_USUAL_DRAWS / (settings.chains * (1 - settings.burn_in))))
    return min(wanted, max(_LEAST_USUAL_RECORDS, _MOST_USUAL_CELLS // (settings.chains * job.target.dim)))


def _check_against_problem(job: Job) -> None:
    settings = job.settings
    dim = job.target.dim
    if isinstance(settings.init, list) and len(settings.init) != dim:
        raise BadInput(
            f"init has {len(settings.init)} values, and {job.problem.name} has {dim} parameters. "
            f"Give {dim}, or one number for all."
        )
    if job.samples and first_draw(job.records, settings.burn_in) > job.records:
        raise Unsuitable(
            f"burn_in={settings.burn_in:g} of records={job.records} keeps no draw. "
            "Lower burn_in, or raise records and iterations."
        )
    if settings.precondition == "dense" and dim > MOST_DENSE:
        raise BadInput(
            f"A dense preconditioner takes up to {MOST_DENSE} parameters, not {dim:,}. Use precondition=diagonal."
        )
    estimator = job.sampler.estimator
    if job.problem.is_a_stream and (estimator.exact or estimator.needs_anchor or estimator.moves_anchor):
        raise Unsuitable(
            f"{settings.algorithm.name} with gradient={settings.gradient} needs an exact gradient, and a stream has "
            "none. Use gradient=stochastic."
        )
    if job.target.objective is None:
        fix = "Define loss or objective in the model file."
        if settings.precondition != "none":
            raise Unsuitable(f"precondition needs the objective. {fix}")
        if job.sampler.integrator.needs_objective:
            raise Unsuitable(f"{settings.algorithm.name} needs the objective. {fix}")
        if job.sampler.estimator.needs_anchor:
            raise Unsuitable(f"gradient={settings.gradient} needs the minimiser. {fix}")


def _check_ladder(rmse: Rmse) -> None:
    smallest = min(rmse.step_sizes)
    largest = max(rmse.step_sizes)
    if len(rmse.step_sizes) > _MOST_RUNGS:
        raise BadInput(f"rmse.step_sizes has {len(rmse.step_sizes)} values; the limit is {_MOST_RUNGS}.")
    if rmse.reference_step >= smallest:
        raise BadInput(
            f"rmse.reference_step={rmse.reference_step:g} must lie below the ladder, whose smallest step size is "
            f"{smallest:g}. Try rmse.reference_step={smallest / 5:g}."
        )
    steps_within(rmse.horizon, rmse.reference_step)  # refuses too many steps
    if not steps_within(rmse.horizon, largest):
        raise BadInput(
            f"rmse.horizon={rmse.horizon:g} is shorter than one step of {largest:g}. "
            "Raise it, or set rmse.enabled=false."
        )
    if rmse.step_size_used(rmse.reference_step) >= rmse.step_size_used(smallest):
        raise BadInput(
            f"rmse.horizon={rmse.horizon:g} takes as many steps of rmse.reference_step as of {smallest:g}. "
            f"Try rmse.reference_step={smallest / 5:g}."
        )
