"""The modelling languages. Each is a folder here that has a language.py, and a YAML file in conf/problem/."""

import importlib
import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, cast

from tsghmc_cli.machine import without_collecting
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.model import Model, Terms
from tsghmc_cli.models.precision import double_precision_from_import_on
from tsghmc_cli.threads import refuse_jax_after_a_fork

NAMES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/language.py"))


class Language(Protocol):
    """What a language.py defines. It imports its library only inside its functions, since that may be absent."""

    KIND: str  # of thing that `accepts` looks for, to complete "model must be …"

    def accepts(self, model: Any) -> bool:
        """Whether this argument of `sample` is written in the language."""

    def from_python(self, model: Any, data: Any, init: Any) -> Model:
        """From the arguments of `sample`."""

    def without_compiling(self, model: Any, data: Any) -> Model:
        """The same with no target, for drawing from the prior or predicting from saved draws."""

    def from_file(
        self,
        function: Callable[..., Any],
        arguments: dict[str, Any],
        path: str,
        terms: Terms,
        batch_size: int | None,
        init: Any,
    ) -> Model:
        """From the function `model` of a user's file, and the values of its arguments."""


def language_named(name: str) -> Language:
    """With its library and JAX imported. The library and the extra that installs it have the language's name."""
    require(name, extra=name)
    require("jax", extra=name)
    return _module(name)


def language_of(model: Any) -> Language:
    for name in NAMES:
        if _module(name).accepts(model):
            return language_named(name)
    kinds = ", or ".join(_module(name).KIND for name in NAMES)
    raise BadInput(f"model must be {kinds}, not {type(model).__name__}.")


def load_model_file(language: str, path: str, params: dict[str, Any]) -> tuple[Any, Callable[..., Any]]:
    """The user's file, and its function `model`."""
    from tsghmc_cli.models.files import randomness  # which imports Numba
    from tsghmc_cli.models.files.params import Params

    with double_precision_from_import_on():
        language_named(language)
        file = randomness.load_seeded(path, Params("problem.params", params))
    function = file.namespace.get("model")
    if not callable(function):
        raise BadInput(f"{path} must define a function named model.")
    return file, file.bound(function)


def require(library: str, extra: str) -> None:
    if importlib.util.find_spec(library) is None:
        raise BadInput(f'This needs the {extra} extra: pip install ".[{extra}]".')
    refuse_jax_after_a_fork()
    with without_collecting():
        importlib.import_module(library)


def _module(name: str) -> Language:
    return cast(Language, importlib.import_module(f"{__package__}.{name}.language"))
