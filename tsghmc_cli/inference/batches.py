"""Batches of weighted rows of a long table, for control variates."""

import dataclasses
import math

import numpy as np

from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.strata import Strata
from tsghmc_cli.engine.target import Batch, Target
from tsghmc_cli.inference.measures.gradients_at_draws import gradient_noise
from tsghmc_cli.inference.runner import ChainRunner

_SHORT_TABLE = 5000  # rows
# A batch must be this many times shorter than the table. It is read twice and out of order, and BAOAB needs several
# times the steps of HMC.
_LEAST_SAVING = 32
_SLOWNESS_OF_XLA = 8
_TRIAL_BATCH = 256
_POINTS_FOR_INFLUENCE = 3


def is_long_table(target: Target) -> bool:
    return target.draws_table_rows and target.work.exact_rows > _SHORT_TABLE


class Batches:
    """`preconditioner` makes the density standard normal, at least roughly."""

    def __init__(self, target: Target, preconditioner: Preconditioner, runner: ChainRunner) -> None:
        self.target = target
        self.runner = runner
        self.rows = target.work.exact_rows
        self.strata = Strata.of(self._influence(preconditioner))

    def choose(self, preconditioner: Preconditioner, step_over_friction: float, heating: float) -> Target | None:
        """The target with a large enough batch, or None if that would save nothing.

        Noise of variance v in z heats the chains by about vλ/2γ. `heating` is the share that it may add.
        """
        trial = preconditioner.apply(self.strata.around(self.target, _TRIAL_BATCH))
        z = self.runner.rng.standard_normal((1, 512, trial.dim))
        variance_of_a_row = trial.batch.rows * gradient_noise(z, trial, True, self.runner.rng).var(axis=0).max()
        self.runner.gradients += 4 * z.shape[1] * trial.batch.rows / self.rows
        needed = variance_of_a_row * step_over_friction / (2 * heating)
        only_batches_are_compiled = self.target.calls_python(exact=True) and not trial.calls_python(exact=False)
        if not _LEAST_SAVING * needed < self.rows * (_SLOWNESS_OF_XLA if only_batches_are_compiled else 1):
            return None
        batch_size = int(2 ** (math.ceil(2 * math.log2(max(needed, 32))) / 2))  # few sizes: JAX compiles for each
        return self.strata.around(self.target, batch_size)

    def _influence(self, preconditioner: Preconditioner) -> np.ndarray:
        """How much each row's gradient in z changes between the centre and a few likely points.

        The coordinate that changes most counts, since the noisiest one decides the batch.
        """
        dim = self.target.dim
        one_row = preconditioner.apply(dataclasses.replace(self.target, batch=Batch.of_table(1)))
        points = self.runner.rng.standard_normal((_POINTS_FOR_INFLUENCE, dim))
        width = min(4096, max(8, 2**17 // dim))
        blocks = [one_row.block(np.tile(z, (width, 1)), exact=False) for z in (np.zeros(dim), *points)]
        uniforms = aligned(1, blocks[0].lanes)
        for block in blocks:
            block.uniforms = uniforms
        squares = []
        for first in range(0, self.rows, width):
            self.runner.show(f"weighing row {first:,} of {self.rows:,}")
            uniforms[0, :width] = (np.minimum(np.arange(first, first + width), self.rows - 1) + 0.5) / self.rows
            at_centre, *elsewhere = (one_row.gradient_of(block) for block in blocks)
            squares.append(np.sum([(each - at_centre) ** 2 for each in elsewhere], axis=0).max(axis=1))
        self.runner.gradients += len(blocks)
        found = np.nan_to_num(np.concatenate(squares)[: self.rows], nan=0.0, posinf=0.0)
        return np.sqrt(found + found.mean() / 2)  # a row that is quiet at these points may not be so at others
