"""The frame that `precondition=` gives a run. It depends on the problem, β and the seed, and on no algorithm."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.engine.frame import MOST_DENSE, Frame
from tsghmc_cli.engine.target import Target
from tsghmc_cli.inference.modes import ModeFinder
from tsghmc_cli.inference.tuner import Tuner, ignoring_numerical_warnings
from tsghmc_cli.inference.warm_up import warm_up
from tsghmc_cli.messages import ModelError, number
from tsghmc_cli.models.model import Model
from tsghmc_cli.progress import Progress

_CHAINS = 32
_STEPS = 40_000  # of which the warm-up takes a third at the most


@dataclass(frozen=True, eq=False)
class Preconditioning:
    frame: Frame
    ends: np.ndarray | None  # where the warm-up's chains stand, in θ. A minimisation has none
    gradients: float  # exact ones that finding it was worth
    note: str
    warning: str | None


def precondition(
    target: Target, kind: str, beta: float | None, seed: int, threads: int, progress: Progress
) -> Preconditioning:
    """For sampling, βu is about |z|²/2 in it. For minimising there is no β, and u is. `kind` is diagonal or dense."""
    tuner = Tuner(_CHAINS, _STEPS, seed, threads, progress)
    samples = beta is not None
    beta = beta or 1.0
    model = Model()  # which leaves a hierarchy centred as it was written
    model.target = target
    with ignoring_numerical_warnings():
        search = ModeFinder(model, beta, tuner).search()
    if not len(search.starts) or not (samples or search.modes):
        raise ModelError("precondition found no minimum with a finite curvature. Use precondition=none.")
    ends = None
    warning = None
    if samples:
        with ignoring_numerical_warnings():
            warmed = warm_up(model, search, tuner)
        frame = _with_plain_axes(warmed.transition.frame)
        ends = warmed.transition.frame.to_original(warmed.z)
        if not warmed.has_settled:
            warning = "The preconditioner never settled, as happens in a funnel. The chains may miss part of the law."
    else:
        frame = search.frame
    if len(search.modes) > 1:
        warning = f"The warm-up found {len(search.modes)} modes, and one preconditioner may not suit them all."
    frame, stiffness = _diagonal_of(frame) if kind == "diagonal" else (frame, 1.0)
    scales = _deviations(frame)
    note = (
        f"It ran with a {kind} preconditioner, with scales from {number(float(scales.min()), 3)} to "
        f"{number(float(scales.max()), 3)}, where the greatest curvature is about {number(stiffness, 2)}. λ, γ and the "
        f"taming act in its coordinates. The warm-up was worth {tuner.gradients:,.0f} exact gradients, "
        "which the measures of efficiency leave out. frame.npz holds it."
    )
    return Preconditioning(frame, ends, tuner.gradients, note, warning)


def _with_plain_axes(frame: Frame) -> Frame:
    """As frame.npz holds one: a whole matrix, or in many dimensions a diagonal."""
    dim = len(frame.centre)
    return Frame(frame.centre, frame.moves(np.eye(dim)).T if dim <= MOST_DENSE else frame.axes, frame.unit)


def _deviations(frame: Frame) -> np.ndarray:
    return np.linalg.norm(frame.axes, axis=1) if frame.axes.ndim == 2 else frame.axes


def _diagonal_of(frame: Frame) -> tuple[Frame, float]:
    """Each parameter in units of its own deviation, and the greatest curvature that their correlation then leaves."""
    if frame.axes.ndim == 1:
        return frame, 1.0
    deviations = _deviations(frame)
    least_spread = np.linalg.svd(frame.axes / deviations[:, None], compute_uv=False).min()
    return dataclasses.replace(frame, axes=deviations), float(least_spread**-2)
