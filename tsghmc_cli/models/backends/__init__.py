"""The ways of running a user's model, a class each."""

from tsghmc_cli.messages import log
from tsghmc_cli.models.backends.autodiff import JaxBackend
from tsghmc_cli.models.backends.compiled import CannotCompile, NumbaBackend
from tsghmc_cli.models.backends.python import PythonBackend
from tsghmc_cli.models.model import Model


def fastest_backend(model: Model) -> PythonBackend:
    """The fastest that can run this model, once its functions have been tried."""
    file = model.file
    if file.gradient is None:
        return JaxBackend(model)
    model.try_out(file.gradient)
    log.info("Compiling %s.", file.path)
    try:
        return NumbaBackend(model)
    except CannotCompile as obstacle:
        note = (
            f"{obstacle}, so it runs in Python on one thread, at some microseconds a chain step: "
            "often 10 to 100 times slower. The method is the same."
        )
        return PythonBackend(model, notes=[note])
