"""A user's file as a component. Slips that would give wrong numbers, or crash compiled code, are refused."""

import math
import re
from typing import Any

from tsghmc_cli.compiled.compiler import Compiled
from tsghmc_cli.compiled.points import find_gradient, find_value
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.models.errors import blaming, explain_compiling
from tsghmc_cli.models.files import randomness
from tsghmc_cli.models.files.fingerprints import constants_in
from tsghmc_cli.models.files.jitting import JittedFile, Usage, guard_recursion
from tsghmc_cli.models.files.loading import UserFile
from tsghmc_cli.models.files.params import Params
from tsghmc_cli.models.files.probes import checksums, if_repeatable
from tsghmc_cli.samplers import hparams_constants
from tsghmc_cli.samplers.chains import Chains, find_drift, find_gradient_at_anchor
from tsghmc_cli.samplers.components import (
    PARAMS_KEY,
    Component,
    Estimator,
    Integrator,
    Taming,
    declarations_in,
)
from tsghmc_cli.validation import Count, Whole, convert

# For each kind: what is only there once it has been asked for, and the name that asks.
_ASKED_FOR_BY: dict[type[Component], dict[str, str]] = {
    Integrator: {
        "s.value": "needs_objective",
        "find_value": "needs_objective",
        "s.uniform": "needs_uniform",
        "s.extra_noise": "extra_noise",
        "s.memory": "memory",
        "s.statistics": "step_statistics",
    },
    Estimator: {"find_gradient_at_anchor": "needs_anchor"},
}
_OF_THE_ANCHOR = {"s.anchor": "needs_anchor", "s.anchor_gradient": "needs_anchor"}
_EXAMPLES = {"memory": "1", "step_statistics": '("acceptance",)'}

# What a user's file may call. Any other call would lead back to the caller, or to a kernel that is not there.
_CALLS: dict[type[Component], dict[str, Any]] = {
    Integrator: {"find_drift": find_drift, "find_value": find_value},
    Estimator: {"find_gradient": find_gradient, "find_gradient_at_anchor": find_gradient_at_anchor},
    Taming: {},
}


def load_component(kind: type[Component], path: str, params: dict[str, Any]) -> Component:
    def load() -> JittedFile:
        file = randomness.load_seeded(path, Params(PARAMS_KEY, params), given=_CALLS[kind])
        guard_recursion(file)
        return JittedFile(file)

    def probe_of(jitted: JittedFile) -> list[float]:
        return checksums(constants_in([jitted.functions[kernel] for kernel in defined]))

    jitted = load()
    file = jitted.file
    defined = [kernel for kernel in kind.KERNELS if callable(file.namespace.get(kernel))]
    _check_kernels(kind, path, defined)
    with blaming(path):
        declarations = declarations_in(kind, file.namespace)
    _check_counts(path, declarations)
    _check_area(path, declarations)

    kernels = {}
    params_read = set(file.params.names_read)
    probe, warnings = if_repeatable(path, file.hashes, probe_of(jitted), lambda: probe_of(load()))
    for name in defined:
        kernels[name], usage = _compile(jitted, name)
        _check_needs_are_declared(kind, file, usage)
        params_read |= {*usage.params, *(each for each in usage.fields if each in hparams_constants.NAMES)}
        if usage.draws_random_numbers:
            warnings = [randomness.draws_as_it_runs(path, "Use s.noise, s.extra_noise or s.uniform.")]
    return kind(
        kernels=kernels,
        namespace=file.namespace,
        file=path,
        hashes=file.hashes,
        probe=probe,
        warnings=warnings,
        params_read=frozenset(params_read),
        **declarations,
    )


def _compile(jitted: JittedFile, name: str) -> tuple[Compiled, Usage]:
    function = jitted.functions[name]

    def guarded(s: Chains) -> None:
        try:
            function(s)
        except Exception:
            s.failed = 1

    try:
        return jitted.compile(guarded)
    except Exception as error:
        log.debug("Numba's reason: %s", error)
    try:  # alone, its error is not wrapped in that of `guarded`
        function.compile((Chains.numba_type,))
        return jitted.compile(guarded)
    except Exception as error:
        file = jitted.file
        if missing := re.search(r"Field '(.+?)' was not found in record", str(error)):
            advice = file.params.how_to_set(missing[1])
            raise BadInput(f"{file.path} reads params[{missing[1]!r}], which is not set. {advice}") from error
        raise BadInput(explain_compiling(error, file.path)) from error


def _check_kernels(kind: type[Component], path: str, defined: list[str]) -> None:
    if kind is Integrator and "whole_step" in defined:
        for other in ("step", "lead"):
            if other in defined:
                raise BadInput(f"{path} defines whole_step(s), so {other}(s) would not be called. Rename or remove it.")
    elif kind.KERNELS[0] not in defined:
        raise BadInput(f"{path} must define {kind.KERNELS[0]}(s) to serve as {kind.KEY}.")


def _check_counts(path: str, declarations: dict[str, Any]) -> None:
    for name, value in declarations.items():
        if name == "memory":
            convert(Whole, value, f"{path}: {name}")
        elif name.startswith("gradients_"):
            convert(Count, value, f"{path}: {name}")


def _check_area(path: str, declarations: dict[str, Any]) -> None:
    """Otherwise the ladder would change the distribution of the extra normals."""
    weights = convert(list[float], list(declarations.get("area", ())), f"{path}: area")
    if weights and (len(weights) > declarations.get("extra_noise", 0) or abs(math.hypot(*weights) - 1) > 1e-6):
        raise BadInput(
            f"{path}: area needs a weight for each of the first normals of extra_noise, and their squares must add up "
            "to 1. With extra_noise = True, set area = (1.0,)."
        )


def _check_needs_are_declared(kind: type[Component], file: UserFile, usage: Usage) -> None:
    given = [name for name in usage.functions if file.namespace.get(name) is _CALLS[kind].get(name)]
    used = {*(f"s.{name}" for name in usage.fields), *given}
    for name, declaration in (_ASKED_FOR_BY.get(kind, {}) | _OF_THE_ANCHOR).items():
        is_implied = declaration == "needs_anchor" and file.namespace.get("moves_anchor")
        if name in used and not (file.namespace.get(declaration) or is_implied):
            raise BadInput(
                f"{file.path} uses {name}, so it must set {declaration} = {_EXAMPLES.get(declaration, True)}."
            )
