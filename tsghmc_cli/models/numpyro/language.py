"""NumPyro as a modelling language: see models/languages.py."""

from collections.abc import Callable
from typing import Any

from tsghmc_cli.messages import BadInput, BadModel
from tsghmc_cli.models.arguments import as_arrays, as_given, check_filled, from_memory, wanted_by
from tsghmc_cli.models.errors import lines_reached, name_and_file
from tsghmc_cli.models.model import PYTHON, Model, Terms

KIND = "a function"


def accepts(model: Any) -> bool:
    return callable(model)


def from_python(model: Callable[..., Any], data: Any, init: Any) -> Model:
    from tsghmc_cli.models.numpyro.model import NumpyroModel

    name, path = name_and_file(model)
    arguments, available = from_memory(model, {} if data is None else data)
    unfilled = check_filled(name, PYTHON, wanted_by(model), arguments, available)
    # A Series or a DataFrame reaches the model as it was given. If the model cannot take it, it gets an array.
    # A table's own columns, and lists, are tried as arrays first.
    has_pandas = not hasattr(data, "columns") and any(hasattr(each, "iloc") for each in arguments.values())
    first, second = (as_given, as_arrays) if has_pandas else (as_arrays, as_given)
    try:
        made = NumpyroModel(model, first(arguments), name, path, PYTHON, init=init)
    except BadModel as error:
        if not any(isinstance(each, list) or hasattr(each, "iloc") for each in arguments.values()):
            raise
        try:
            made = NumpyroModel(model, second(arguments), name, path, PYTHON, init=init)
        except BadModel as other:
            raise max(error, other, key=lambda each: lines_reached(each.__cause__, path)) from None
    if available:
        made.refuse_if_data_is_unused()
    made.warnings += unfilled
    made.notes.append(made.potential.note(None))
    return made


def from_file(
    function: Callable[..., Any], arguments: dict[str, Any], path: str, terms: Terms, batch_size: int | None, init: Any
) -> Model:
    from tsghmc_cli.models.numpyro.model import NumpyroModel

    made = NumpyroModel(function, arguments, path, path, terms, batch_size, init)
    if batch_size and not made.sites.plate:
        raise BadInput("problem.batch_size needs a plate that has a subsample_size, and no parameter inside it.")
    with made.function.calling():
        made.notes.append(made.potential.note(made.target.batch.uniforms))
    return made
