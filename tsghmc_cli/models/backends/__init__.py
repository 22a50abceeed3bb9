"""The ways of running a user's model, a class each."""

import importlib.util

from tsghmc_cli.messages import BadInput, announcing
from tsghmc_cli.models.backends.compiled import CannotCompile, NumbaBackend
from tsghmc_cli.models.backends.python import PythonBackend
from tsghmc_cli.models.model import Model


def fastest_backend(model: Model) -> PythonBackend:
    """The fastest that can run this model, once its functions have been tried."""
    file = model.file
    if file.gradient is None:
        return _jax_backend(model)
    model.try_out(file.gradient, file.loss)
    try:
        with announcing(f"Compiling {file.path}."):
            return NumbaBackend(model)
    except CannotCompile as obstacle:
        note = (
            f"{obstacle}, so it runs in Python on one thread, at some microseconds a chain step: "
            "often 10 to 100 times slower. The method is the same."
        )
        return PythonBackend(model, notes=[note])


def _jax_backend(model: Model) -> PythonBackend:
    if importlib.util.find_spec("jax") is None:
        raise BadInput(
            f"{model.file.path} has a loss but no gradient. Define gradient(theta, batch), or write the loss in "
            'jax.numpy and install the autodiff extra: pip install ".[autodiff]".'
        )
    from tsghmc_cli.models.backends.autodiff import JaxBackend

    return JaxBackend(model)
