"""Runs all the blocks of a simulation to their end, with checkpoints on the way."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.points import NARROW_FROM_DIM
from tsghmc_cli.engine import checkpoint
from tsghmc_cli.engine.checkpoint import Arrays, Checkpoint
from tsghmc_cli.engine.pool import BlockPool, ChainBlock
from tsghmc_cli.engine.setup import Setup
from tsghmc_cli.engine.target import Target
from tsghmc_cli.machine import usable_cores
from tsghmc_cli.messages import log

_WIDEST = 64  # chains in a block
_CELLS_IN_CACHE = 1024  # of one array of a block
_SLOW_SAVE_SECONDS = 1.0
_PATIENCE_SECONDS = 1.0  # for the steps under way at Ctrl-C


@dataclass(frozen=True)
class Control:
    """How a simulation is run. Nothing here changes its result."""

    threads: int | None = None
    progress: Callable[[float], None] = lambda share: None
    checkpoint: Path | None = None
    checkpoint_seconds: float = math.inf


def block_edges(target: Target, chains: int, threads: int) -> np.ndarray:
    """Even blocks, as many for each thread, and narrow enough for their state to stay in cache."""
    fitting = _CELLS_IN_CACHE // (target.dim + target.batch.rows) // WIDTH * WIDTH
    widest = min(_WIDEST, max(2 * WIDTH, fitting))
    whole_packs = math.ceil(chains / WIDTH)
    may_be_narrow = target.work.chain_by_chain or target.dim >= NARROW_FROM_DIM
    blocks_a_thread = math.ceil(chains / (widest * threads))
    count = min(blocks_a_thread * threads, chains if may_be_narrow else whole_packs)
    # With few chains, even shares matter most. With many, edges on whole packs leave no lane empty.
    has_few_chains = chains < 4 * WIDTH * threads
    if has_few_chains or target.work.chain_by_chain:
        return np.arange(count + 1) * chains // count
    return np.minimum(np.arange(count + 1) * whole_packs // count * WIDTH, chains)


class Driver:
    """`make_block` makes the block of some chains, which writes its results into `outputs`."""

    def __init__(
        self, setup: Setup, chains: int, make_block: Callable[[slice], ChainBlock], outputs: Arrays, control: Control
    ) -> None:
        self.setup = setup
        self.outputs = outputs
        self.control = control
        if setup.calls_python:  # each call is dear, so the blocks are as wide as they may be
            self.threads = 1
            edges = np.append(np.arange(0, chains, _WIDEST), chains)
        else:
            self.threads = control.threads or usable_cores()
            edges = block_edges(setup.target, chains, self.threads)
        self.pool = BlockPool(make_block, edges)
        self.earlier_seconds = 0.0
        self.began = time.monotonic()

    def run(self) -> float:
        """Returns the seconds spent, with those before a checkpoint."""
        self._go_on_from_checkpoint()
        self._compile()
        self.began = time.monotonic()
        interval = self.control.checkpoint_seconds
        while not self.pool.finished.all():
            self._run_for(interval)
            # A stage that has ended is saved too, if repeating it after a later stop would cost much.
            if not self.pool.finished.all() or self._seconds() > self.control.checkpoint_seconds / 4:
                interval = self._save()
        self.control.progress(1.0)
        return self._seconds()

    def _seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self.began

    def _compile(self) -> None:
        """Making a block compiles its kernels. That must not count as simulating, or happen beyond Ctrl-C's reach."""
        for index in np.flatnonzero(~self.pool.finished)[:1]:
            self.pool.block(int(index))

    def _run_for(self, seconds: float) -> None:
        try:
            self.pool.run_until(time.monotonic() + seconds, self.threads, self.control.progress)
        except (KeyboardInterrupt, SystemExit):  # the second is how a cluster job is pre-empted
            if self.pool.pause(_PATIENCE_SECONDS):  # else the last checkpoint stays
                self._save()
            raise

    def _save(self) -> float:
        """Returns the seconds until the next checkpoint. Gigabytes of state must not take most of the run to save."""
        began = time.monotonic()
        if self.control.checkpoint:
            states = {index: block.state() for index, block in self.pool.under_way.items()}
            saved = Checkpoint(self.pool.edges, self.pool.finished, self.outputs, states, self._seconds())
            checkpoint.write(self.control.checkpoint, saved)
        spent = time.monotonic() - began
        if spent > _SLOW_SAVE_SECONDS:
            return max(self.control.checkpoint_seconds, 10 * spent)
        return self.control.checkpoint_seconds

    def _go_on_from_checkpoint(self) -> None:
        """An unusable checkpoint costs time, but no result."""
        path = self.control.checkpoint
        if path is None or not path.exists():
            return
        try:
            self._restore(checkpoint.read(path))
        except checkpoint.UNREADABLE as error:
            log.warning("%s cannot be used (%s), so this stage starts again.", path, error)
        else:
            log.debug("Going on from %s.", path)

    def _restore(self, saved: Checkpoint) -> None:
        """Nothing of the run is changed until all of the checkpoint is known to fit."""
        outputs = saved.outputs
        if saved.layout == 1:
            checkpoint.check_sufficient(self.setup.sampler)
            outputs = checkpoint.named_outputs(outputs, self.outputs)
        checkpoint.check_fit(outputs, self.outputs)
        pool = BlockPool(self.pool.make_block, saved.edges)
        pool.finished[:] = saved.finished
        for index, stored in saved.under_way.items():
            live = pool.block(index).state()
            state = checkpoint.named_state(stored, live) if saved.layout == 1 else stored
            checkpoint.check_fit(state, live)
            checkpoint.copy_into(live, state)
        checkpoint.copy_into(self.outputs, outputs)
        self.pool = pool
        self.earlier_seconds = saved.seconds
