"""PyMC as a modelling language, with bambi on top of it: see models/languages.py."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.arguments import from_memory
from tsghmc_cli.models.errors import blaming, name_and_file
from tsghmc_cli.models.model import PYTHON, Model, Terms

KIND = "a pymc.Model or a bambi.Model"


def accepts(model: Any) -> bool:
    return any(isinstance(model, getattr(sys.modules.get(name), "Model", ())) for name in ("pymc", "bambi"))


def from_python(model: Any, data: Any, init: Any) -> Model:
    return _compiled(_snapshot(model, data), PYTHON, init)


def without_compiling(model: Any, data: Any) -> Model:
    """`model` may also be the function of a user's file, whose arguments are then `data`."""
    snapshot = _snapshot(model, data) if accepts(model) else _built(model, from_memory(model, data)[0])
    from tsghmc_cli.models.pymc.fitted import FittedPymcModel

    return FittedPymcModel(snapshot)


def from_file(
    function: Callable[..., Any], arguments: dict[str, Any], path: str, terms: Terms, batch_size: int | None, init: Any
) -> Model:
    if batch_size:
        raise BadInput("A PyMC model is worked out on all its rows. Leave out problem.batch_size.")
    return _compiled(_built(function, arguments, path), terms, init)


def _compiled(snapshot: Any, terms: Terms, init: Any) -> Model:
    from tsghmc_cli.models.pymc.model import PymcModel

    made = PymcModel(snapshot, terms, init)
    made.recipe = functools.partial(_compiled, snapshot, terms, None)
    return made


def _snapshot(model: Any, data: Any) -> Any:
    if data is not None and len(data):
        raise BadInput("A PyMC or bambi model holds its own data. Leave out data, or call pm.set_data first.")
    from tsghmc_cli.models.pymc.snapshot import Snapshot

    return Snapshot(model)


def _built(function: Callable[..., Any], arguments: dict[str, Any], path: str | None = None) -> Any:
    from tsghmc_cli.models.pymc.snapshot import Snapshot

    path = path or name_and_file(function)[1]
    with blaming(path):
        model = function(**arguments)
    if not accepts(model):
        raise BadInput(f"{path}: model must return {KIND}, not {type(model).__name__}.")
    return Snapshot(model, path, arguments)
