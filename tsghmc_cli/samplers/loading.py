"""Makes a component from its name: one of the package's files, or a user's."""

import dataclasses
import functools
import importlib
import json
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from tsghmc_cli.compiled.compiler import Compiled, compile_afresh
from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.samplers.chains import Chains, find_drift
from tsghmc_cli.samplers.components import Component, Integrator
from tsghmc_cli.settings.validation import Count, Whole, build, convert, fields_of
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.targets.points import find_gradient, find_gradient_at, find_value
from tsghmc_cli.user_code.errors import blaming, explain_compiling
from tsghmc_cli.user_code.files import UserFile, load_file
from tsghmc_cli.user_code.params import Params, names_needed_by_functions, names_read

C = TypeVar("C", bound=Component)

PARAMS_KEY = "algorithm.params"
_GIVEN_TO_USERS = {
    "find_drift": find_drift,
    "find_value": find_value,
    "find_gradient": find_gradient,
    "find_gradient_at": find_gradient_at,
}


def built_in_names(kind: type[Component]) -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / kind.FOLDER)])]


def load_component(kind: type[C], name: str, params: dict[str, Any], hparams_constants: dict[str, Any]) -> C:
    """`params` holds the settings under algorithm.params, and `hparams_constants` those of hparams_constants.py."""
    if name.endswith(".py"):
        if not Path(name).is_file():
            raise BadInput(f"{kind.KEY}: there is no file {name}. Give its path from the working folder.")
        encoded_params = json.dumps(params, sort_keys=True)
        return _users_component(kind, name, file_sha256(name), encoded_params)  # type: ignore[arg-type]
    if name not in built_in_names(kind):
        raise BadInput(f"Unknown {kind.KEY} {name}. {suggest(name, built_in_names(kind))} A .py file also works.")
    namespace = vars(importlib.import_module(f"{__package__}.{kind.FOLDER}.{name}"))
    schema = namespace.get("Constants")
    own_names = list(fields_of(schema)) if schema else []
    own_values = {key: value for key, value in (hparams_constants | params).items() if key in own_names}
    return kind(
        kernels={kernel: namespace[kernel] for kernel in kind.KERNELS if kernel in namespace},
        namespace=namespace,
        constants=build(schema, own_values, f"{PARAMS_KEY}.") if schema else None,
        params_read=frozenset(own_names),
        **_declarations(kind, namespace),
    )


def declarable_names(kind: type[Component]) -> list[str]:
    """The names, other than kernels, that a file of this kind may set."""
    common = {field.name for field in dataclasses.fields(Component)}
    return [field.name for field in dataclasses.fields(kind) if field.name not in common]


def _declarations(kind: type[Component], namespace: Mapping[str, Any]) -> dict[str, Any]:
    declared = {}
    for name in declarable_names(kind):
        if name in namespace:
            usual = getattr(kind, name)
            value = namespace[name]
            is_lone_name = isinstance(usual, tuple) and isinstance(value, str)
            declared[name] = (value,) if is_lone_name else type(usual)(value)
    return declared


@functools.lru_cache(maxsize=32)
def _users_component(kind: type[Component], path: str, content_hash: str, encoded_params: str) -> Any:
    """Compiling takes seconds, so jobs with the same file and the same params share the result."""
    params = json.loads(encoded_params)
    file = load_file(path, Params(PARAMS_KEY, params), **_GIVEN_TO_USERS)
    defined = [kernel for kernel in kind.KERNELS if callable(file.namespace.get(kernel))]
    _check_kernels(kind, path, defined)
    with blaming(path):
        declarations = _declarations(kind, file.namespace)
    _check_counts(path, declarations)
    functions = file.jitted()
    return kind(
        kernels={kernel: _compile_users_kernel(functions[kernel], file, params) for kernel in defined},
        namespace=file.namespace,
        files=(path,),
        params_read=_params_read(file, params),
        **declarations,
    )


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
        function.compile((Chains.numba_type,))
        return compile_afresh(guarded)
    except Exception as error:
        _check_params_are_set(file, params)
        raise BadInput(explain_compiling(error, file.path)) from error
