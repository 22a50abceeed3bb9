"""A user's file as a component. Slips that would give wrong numbers, or crash compiled code, are refused."""

import ast
from typing import Any

from tsghmc_cli.compiled.compiler import Compiled, compile_users_kernel
from tsghmc_cli.compiled.points import find_gradient, find_value
from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.models.errors import blaming, explain_compiling
from tsghmc_cli.models.files.fingerprints import fingerprint
from tsghmc_cli.models.files.loading import UserFile, load_file
from tsghmc_cli.models.files.params import Params, names_needed_by_functions, names_read
from tsghmc_cli.models.files.randomness import warnings_of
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
    file = load_file(path, Params(PARAMS_KEY, params), **_CALLS[kind])
    defined = [kernel for kernel in kind.KERNELS if callable(file.namespace.get(kernel))]
    _check_kernels(kind, path, defined)
    with blaming(path):
        declarations = declarations_in(kind, file.namespace)
    _check_counts(path, declarations)
    used = _names_used(kind, file)
    _check_needs_are_declared(kind, file, used)
    fields_read = {name for name in hparams_constants.NAMES if f"s.{name}" in used}
    functions = file.jitted()
    return kind(
        kernels={kernel: _compile_users_kernel(functions[kernel], file, params) for kernel in defined},
        namespace=file.namespace,
        file=path,
        hashes=file.hashes(),
        warnings=warnings_of(file, defined, "Use s.noise, s.extra_noise or s.uniform."),
        params_read=_params_read(file, params) | fields_read,
        **declarations,
    )


def _check_params_are_set(file: UserFile, params: dict[str, Any]) -> None:
    """A missing name is a likely cause of a failure to compile, and Numba's own message hides it."""
    for name in names_needed_by_functions(file.source):
        if name not in params:
            raise BadInput(
                f"{file.path} reads params[{name!r}], which is not set. "
                f"Set {PARAMS_KEY}.{name}=…, or use params.get with a default."
            )


def _params_read(file: UserFile, params: dict[str, Any]) -> frozenset[str]:
    """A file that hands on `params` as a whole may use any of them."""
    names = names_read(file.source)
    return frozenset(params if names is None else names)


def _compile_users_kernel(function: Any, file: UserFile, params: dict[str, Any]) -> Compiled:
    def guarded(s: Chains) -> None:
        try:
            function(s)
        except Exception:
            s.failed = 1

    try:
        return compile_users_kernel(guarded, fingerprint(guarded, file))
    except Exception as error:
        log.debug("Numba's reason: %s", error)
    try:  # alone, its error is not wrapped in that of `guarded`
        function.compile((Chains.numba_type,))
        return compile_users_kernel(guarded, None)
    except Exception as error:
        _check_params_are_set(file, params)
        raise BadInput(explain_compiling(error, file.path)) from error


def _names_used(kind: type[Component], file: UserFile) -> set[str]:
    """The global names that the file reads, and as s.NAME the fields of its kernels' argument."""
    kernels = [file.namespace[name] for name in kind.KERNELS if hasattr(file.namespace.get(name), "__code__")]
    arguments = {"s", *(name for kernel in kernels for name in kernel.__code__.co_varnames[:1])}
    used = set()
    for node in ast.walk(ast.parse(file.source)):
        match node:
            case ast.Attribute(value=ast.Name(id=owner), attr=field) if owner in arguments:
                used.add(f"s.{field}")
            case ast.Name(id=name, ctx=ast.Load()) if not file.defines(name):
                used.add(name)
    return used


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


def _check_needs_are_declared(kind: type[Component], file: UserFile, used: set[str]) -> None:
    for name, declaration in (_ASKED_FOR_BY.get(kind, {}) | _OF_THE_ANCHOR).items():
        is_implied = declaration == "needs_anchor" and file.namespace.get("moves_anchor")
        if name in used and not (file.namespace.get(declaration) or is_implied):
            raise BadInput(
                f"{file.path} uses {name}, so it must set {declaration} = {_EXAMPLES.get(declaration, True)}."
            )
