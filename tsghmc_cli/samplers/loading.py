"""Makes a component from its name: one of the package's files, or a user's."""

import functools
import importlib
import json
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from tsghmc_cli.compiled.compiler import Compiled
from tsghmc_cli.compiled.kept_code import compile_users_kernel
from tsghmc_cli.messages import BadInput, log, suggest
from tsghmc_cli.samplers import hparams_constants, slips
from tsghmc_cli.samplers.chains import Chains, find_drift, find_gradient_at_anchor
from tsghmc_cli.samplers.components import Component, Estimator, Integrator, Taming, declarable_names
from tsghmc_cli.settings.validation import build, fields_of
from tsghmc_cli.storage import file_sha256
from tsghmc_cli.targets.points import find_gradient, find_value
from tsghmc_cli.user_code.errors import blaming, explain_compiling
from tsghmc_cli.user_code.files import UserFile, load_file
from tsghmc_cli.user_code.fingerprints import fingerprint
from tsghmc_cli.user_code.params import Params, names_needed_by_functions, names_read
from tsghmc_cli.user_code.randomness import warnings_of

C = TypeVar("C", bound=Component)

PARAMS_KEY = "algorithm.params"
# What a user's file may call. Any other call would lead back to the caller, or to a kernel that is not there.
_CALLS: dict[type[Component], dict[str, Any]] = {
    Integrator: {"find_drift": find_drift, "find_value": find_value},
    Estimator: {"find_gradient": find_gradient, "find_gradient_at_anchor": find_gradient_at_anchor},
    Taming: {},
}


def forget_components() -> None:
    """A module that a user's file imports may change between two commands in one process."""
    _users_component.cache_clear()


def built_in_names(kind: type[Component]) -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / kind.FOLDER)])]


def load_component(kind: type[C], name: str, params: dict[str, Any], of_hparams: dict[str, Any]) -> C:
    """`params` holds the settings under algorithm.params, and `of_hparams` those of hparams_constants.py."""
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
    own_values = {key: value for key, value in (of_hparams | params).items() if key in own_names}
    constants = build(schema, own_values, f"{PARAMS_KEY}.") if schema else None
    # A declaration may be a function of the constants.
    resolved = {key: namespace[key](constants) for key in declarable_names(kind) if callable(namespace.get(key))}
    return kind(
        kernels={kernel: namespace[kernel] for kernel in kind.KERNELS if kernel in namespace},
        namespace=namespace,
        constants=constants,
        params_read=frozenset(own_names),
        **_declarations(kind, namespace | resolved),
    )


def _declarations(kind: type[Component], namespace: Mapping[str, Any]) -> dict[str, Any]:
    declared = {}
    for name in ("needs", *declarable_names(kind)):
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
    file = load_file(path, Params(PARAMS_KEY, params), **_CALLS[kind])
    defined = [kernel for kernel in kind.KERNELS if callable(file.namespace.get(kernel))]
    slips.check_kernels(kind, path, defined)
    with blaming(path):
        declarations = _declarations(kind, file.namespace)
    slips.check_counts(path, declarations)
    used = slips.names_used(kind, file)
    slips.check_needs_are_declared(kind, file, used)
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
