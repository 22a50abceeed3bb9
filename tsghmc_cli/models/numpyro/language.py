"""NumPyro as a modelling language: see models/languages.py."""

import functools
from collections.abc import Callable
from typing import Any

from tsghmc_cli.messages import BadInput, BadModel
from tsghmc_cli.models.arguments import as_arrays, as_given, check_filled, from_memory, has_two_forms, wanted_by
from tsghmc_cli.models.errors import lines_reached, name_and_file
from tsghmc_cli.models.model import PYTHON, Model, Terms

KIND = "a function"


def accepts(model: Any) -> bool:
    return callable(model)


def from_python(model: Callable[..., Any], data: Any, init: Any) -> Model:
    from tsghmc_cli.models.numpyro.model import NumpyroModel

    function, unfilled = _with_its_arguments(model, data)
    made = NumpyroModel(function, PYTHON, init=init)
    if data is not None and len(data):
        made.refuse_if_data_is_unused()
    made.warnings += unfilled
    made.notes.append(made.potential.note(None))
    made.recipe = functools.partial(from_python, model, made.arguments, None)
    return made


def without_compiling(model: Callable[..., Any], data: Any) -> Model:
    from tsghmc_cli.models.numpyro.fitted import FittedModel

    return FittedModel(_with_its_arguments(model, data)[0])


def from_file(
    function: Callable[..., Any], arguments: dict[str, Any], path: str, terms: Terms, batch_size: int | None, init: Any
) -> Model:
    from tsghmc_cli.models.numpyro.function import ModelFunction
    from tsghmc_cli.models.numpyro.model import NumpyroModel

    made = NumpyroModel(ModelFunction(function, arguments, path, path, terms), terms, batch_size, init)
    if batch_size and not made.sites.plate:
        raise BadInput("problem.batch_size needs a plate that has a subsample_size, and no parameter inside it.")
    with made.function.calling():
        made.notes.append(made.potential.note(made.target.batch.uniforms))
    return made


def _with_its_arguments(model: Callable[..., Any], data: Any) -> tuple[Any, list[str]]:
    """A ModelFunction, and warnings about the arguments that were left unfilled.

    A Series or a DataFrame reaches the model as it was given, and only if that fails as an array. A table's own
    columns, lists and JAX's arrays are tried as NumPy's arrays first.
    """
    from tsghmc_cli.models.numpyro.function import ModelFunction

    name, path = name_and_file(model)
    arguments, available = from_memory(model, {} if data is None else data)
    unfilled = check_filled(name, PYTHON, wanted_by(model), arguments, available)
    has_pandas = not hasattr(data, "columns") and any(hasattr(each, "iloc") for each in arguments.values())
    forms = (as_given, as_arrays) if has_pandas else (as_arrays, as_given)
    errors = []
    for form in forms[: 1 + any(map(has_two_forms, arguments.values()))]:
        try:
            function = ModelFunction(model, form(arguments), name, path, PYTHON)
        except BadModel as error:
            errors.append(error)
            continue
        if has_pandas and form is as_arrays:
            function.given = as_given(arguments)
        return function, unfilled
    raise max(errors, key=lambda each: lines_reached(each.__cause__, path))
