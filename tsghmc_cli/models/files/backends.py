"""A model file as a target, run by the fastest back end that can take it."""

import importlib.util

import numpy as np

from tsghmc_cli.engine.target import Batch, FixedDraw, Inputs, Work
from tsghmc_cli.messages import BadInput, announcing
from tsghmc_cli.models.files.in_numba import CannotCompile, NumbaBackend
from tsghmc_cli.models.files.in_python import PythonBackend, rough_row_seconds
from tsghmc_cli.models.files.model_file import FileWithRows
from tsghmc_cli.models.target import ModelTarget

_SECONDS_A_DRAW = 2e-4  # roughly


def fastest_backend(model: FileWithRows) -> PythonBackend:
    """The fastest that can run this model, once its functions have been tried."""
    file = model.file
    if file.module:
        from tsghmc_cli.models.files.in_torch import TorchBackend

        return TorchBackend(model)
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


def _jax_backend(model: FileWithRows) -> PythonBackend:
    if importlib.util.find_spec("jax") is None:
        raise BadInput(
            f"{model.file.path} has a loss but no gradient. Define gradient(theta, batch), or write the loss in "
            'jax.numpy and install the autodiff extra: pip install ".[autodiff]".'
        )
    from tsghmc_cli.models.files.in_jax import JaxBackend

    return JaxBackend(model)


def model_target(model: FileWithRows, backend: PythonBackend, assume_compiled: bool = False) -> ModelTarget:
    """`assume_compiled` gives the cost of a compiled back end, for planning before one is chosen."""
    file = model.file
    rows = len(model.all_rows)
    work = Work(
        seconds_a_row=rough_row_seconds(model, in_python=False) if assume_compiled else backend.row_seconds(),
        exact_rows=1 if file.exact_gradient else max(1, rows),
        objective_rows=1 if file.objective else max(1, rows),
        seconds_a_first_draw=_SECONDS_A_DRAW if model.draws else 0.0,
        chain_by_chain=file.gradient is not None,
    )
    is_sampled = model.draws or backend.is_random
    fixed_draw = FixedDraw(
        objective_rows=rows if is_sampled and not file.objective else 0,
        gradient_rows=rows if is_sampled and not file.exact_gradient else 0,
    )
    return ModelTarget(
        path=file.path,
        server=backend,
        scratch_a_chain=model.cells_a_chain,
        dim=file.dim,
        gradient=backend.gradient_kernel,
        objective=backend.objective_kernel if file.has_objective else None,
        inputs=Inputs(constants=np.array([float(model.batches_a_draw)]), table=model.flat_rows),
        batch=Batch(model.batch_size, uniforms=model.uniforms_a_step),
        work=work,
        draw_starts=file.starts,
        fixed_draw=fixed_draw,
    )
