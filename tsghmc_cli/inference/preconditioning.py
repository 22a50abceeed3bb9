"""The preconditioner that `precondition=` gives a run. It depends on the problem, β and the seed alone."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.preconditioner import MOST_DENSE, Preconditioner
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.modes import ModeFinder
from tsghmc_cli.inference.runner import ChainRunner, ignoring_numerical_warnings
from tsghmc_cli.inference.warm_up import warm_up_from
from tsghmc_cli.messages import ModelError, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.progress import Progress

_CHAINS = 32
_STEPS = 40_000  # of which the warm-up takes a third at the most


@dataclass(frozen=True, eq=False)
class Preconditioning:
    preconditioner: Preconditioner
    ends: np.ndarray | None  # where the warm-up's chains stand, in θ. A minimisation has none
    gradients: float  # exact ones that finding it was worth
    note: str
    warning: str | None


def precondition(
    target: Target, kind: str, beta: float | None, seed: int, threads: int, progress: Progress
) -> Preconditioning:
    """For sampling, βu is about |z|²/2 in it. For minimising there is no β, and u is. `kind` is diagonal or dense."""
    runner = ChainRunner(_CHAINS, _STEPS, seed, threads, progress)
    samples = beta is not None
    beta = beta or 1.0
    model = Model()  # which leaves a hierarchy centred as it was written
    model.target = target
    with ignoring_numerical_warnings():
        search = ModeFinder(model, beta, runner).search()
    if not len(search.starts) or not (samples or search.modes):
        raise ModelError("precondition found no minimum with a finite curvature. Use precondition=none.")
    ends = None
    warning = None
    if samples:
        with ignoring_numerical_warnings():
            warmed = warm_up_from(model, search, runner)
        preconditioner = _with_plain_axes(warmed.transition.preconditioner)
        ends = warmed.transition.preconditioner.to_original(warmed.z)
        if not warmed.has_settled:
            warning = "The preconditioner never settled, as happens in a funnel. The chains may miss some of the mass."
    else:
        preconditioner = search.preconditioner
    if len(search.modes) > 1:
        warning = f"The warm-up found {len(search.modes)} modes, and one preconditioner may not suit them all."
    preconditioner, stiffness = _diagonal_of(preconditioner) if kind == "diagonal" else (preconditioner, 1.0)
    scales = _deviations(preconditioner)
    note = (
        f"It ran with a {kind} preconditioner, with scales from {number(float(scales.min()), 3)} to "
        f"{number(float(scales.max()), 3)}, where the greatest curvature is about {number(stiffness, 2)}. λ, γ and the "
        f"taming act in its coordinates. The warm-up was worth {runner.gradients:,.0f} exact gradients, "
        "which the measures of efficiency leave out. frame.npz holds it."
    )
    return Preconditioning(preconditioner, ends, runner.gradients, note, warning)


def _with_plain_axes(preconditioner: Preconditioner) -> Preconditioner:
    """As frame.npz holds one: a whole matrix, or in many dimensions a diagonal."""
    dim = len(preconditioner.centre)
    return Preconditioner(
        preconditioner.centre,
        preconditioner.moves(np.eye(dim)).T if dim <= MOST_DENSE else preconditioner.axes,
        preconditioner.unit,
    )


def _deviations(preconditioner: Preconditioner) -> np.ndarray:
    return np.linalg.norm(preconditioner.axes, axis=1) if preconditioner.axes.ndim == 2 else preconditioner.axes


def _diagonal_of(preconditioner: Preconditioner) -> tuple[Preconditioner, float]:
    """Each parameter in units of its own deviation, and the greatest curvature that their correlation then leaves."""
    if preconditioner.axes.ndim == 1:
        return preconditioner, 1.0
    deviations = _deviations(preconditioner)
    least_spread = np.linalg.svd(preconditioner.axes / deviations[:, None], compute_uv=False).min()
    return dataclasses.replace(preconditioner, axes=deviations), float(least_spread**-2)
