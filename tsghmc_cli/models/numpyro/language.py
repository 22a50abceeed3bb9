"""NumPyro as a modelling language: see models/languages.py."""

from collections.abc import Callable
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.arguments import check_filled, from_memory, wanted_by
from tsghmc_cli.models.errors import name_and_file
from tsghmc_cli.models.model import PYTHON, Model, Terms

KIND = "a function"


def accepts(model: Any) -> bool:
    return callable(model)


def from_python(model: Callable[..., Any], data: Any) -> Model:
    from tsghmc_cli.models.numpyro.model import NumpyroModel

    name, path = name_and_file(model)
    arguments, available = from_memory(model, {} if data is None else data)
    unfilled = check_filled(name, PYTHON, wanted_by(model), arguments, available)
    made = NumpyroModel(model, arguments, name, path, PYTHON)
    if available:
        made.refuse_if_data_is_unused()
    made.warnings += unfilled
    made.notes.append(made.potential.note(None))
    return made


def from_file(
    function: Callable[..., Any], arguments: dict[str, Any], path: str, terms: Terms, batch_size: int | None
) -> Model:
    from tsghmc_cli.models.numpyro.model import NumpyroModel

    made = NumpyroModel(function, arguments, path, path, terms, batch_size)
    if batch_size and not made.sites.plate:
        raise BadInput("problem.batch_size needs a plate that has a subsample_size, and no parameter inside it.")
    with made.function.calling():
        made.notes.append(made.potential.note(made.target.batch.uniforms))
    return made
