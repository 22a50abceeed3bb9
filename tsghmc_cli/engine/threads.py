"""Shares blocks of chains among threads, and pauses them for progress, Ctrl-C and checkpoints."""

import collections
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.engine import checkpoint
from tsghmc_cli.problems import Problem

_SLICE_SECONDS = 0.03
_WIDEST = 64


class Block(Protocol):
    total: int  # steps to take

    @property
    def taken(self) -> int: ...

    def advance(self, until: int) -> None: ...

    def finish(self) -> None: ...

    def state(self) -> list[np.ndarray]: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Control:
    """How a simulation is run. Nothing here changes its result."""

    threads: int | None = None
    progress: Callable[[float], None] = lambda share: None
    checkpoint: Path | None = None
    checkpoint_seconds: float = math.inf


def block_edges(problem: Problem, chains: int, threads: int) -> np.ndarray:
    """Even blocks, as many for each thread, and narrow enough for their state to stay in cache."""
    if problem.needs_python:
        threads = 1
    widest = min(_WIDEST, max(2 * WIDTH, 1024 // (problem.dim + problem.batch) // WIDTH * WIDTH))
    rounds = math.ceil(chains / (widest * threads))
    count = min(rounds * threads, chains if problem.chain_by_chain or problem.dim >= 32 else math.ceil(chains / WIDTH))
    if chains < 4 * WIDTH * threads or problem.chain_by_chain:
        return np.arange(count + 1) * chains // count
    return np.minimum(np.arange(count + 1) * math.ceil(chains / WIDTH) // count * WIDTH, chains)


class _Crew:
    def __init__(self, make_block: Callable[[slice], Block], saved: checkpoint.Saved) -> None:
        self.make_block, self.edges, self.finished = make_block, saved.edges, saved.finished
        self.active = {index: self._block(index) for index in saved.active}
        for index, arrays in saved.active.items():
            for live, stored in zip(self.active[index].state(), arrays, strict=True):
                live[...] = stored
        self.waiting: collections.deque[int] = collections.deque()
        self.paused, self.at_work, self.errors = False, set[int](), list[BaseException]()

    def _block(self, index: int) -> Block:
        return self.make_block(slice(int(self.edges[index]), int(self.edges[index + 1])))

    def _serve(self) -> None:
        self.at_work.add(threading.get_ident())  # before it reads `paused`, so that `pause` cannot miss it
        try:
            self._work()
        except BaseException as error:
            self.errors.append(error)
            self.paused = True
        finally:
            self.at_work.remove(threading.get_ident())

    def pause(self) -> None:
        """Wait until no block is in mid-step. Joining would not do: Ctrl-C can cut a thread's start or join short."""
        self.paused = True
        while self.at_work:
            time.sleep(0.001)

    def _work(self) -> None:
        steps = 1
        while not self.paused:
            try:
                index = self.waiting.popleft()
            except IndexError:
                return
            if index not in self.active:
                self.active[index] = self._block(index)
            block = self.active[index]
            while block.taken < block.total:
                began = time.perf_counter()
                block.advance(min(block.taken + steps, block.total))
                room = _SLICE_SECONDS / max(time.perf_counter() - began, 1e-9)
                steps = max(1, min(int(steps * min(room, 64)), block.total))
                if self.paused:
                    return
            block.finish()
            self.finished[index] = True
            del self.active[index]

    def share_done(self) -> float:
        partly = sum(block.taken / block.total for block in list(self.active.values()))
        return min(1.0, (int(self.finished.sum()) + partly) / len(self.finished))

    def run_until(self, deadline: float, threads: int, progress: Callable[[float], None]) -> None:
        self.waiting, self.paused = collections.deque(np.flatnonzero(~self.finished).tolist()), False
        workers = [threading.Thread(target=self._serve, daemon=True) for _ in range(min(threads, len(self.waiting)))]
        try:
            for worker in workers:
                worker.start()
            for worker in workers:
                while worker.is_alive() and (left := deadline - time.monotonic()) > 0:
                    worker.join(min(0.1, left))
                    if worker.is_alive():
                        progress(self.share_done())
        finally:
            self.pause()
        if self.errors:
            raise self.errors[0]


def run_blocks(
    problem: Problem, chains: int, make_block: Callable[[slice], Block], outputs: list[np.ndarray], control: Control
) -> float:
    """Run every block to its end, going on from a checkpoint if there is one. Returns the seconds spent."""
    threads = 1 if problem.needs_python else control.threads or usable_cores()
    saved = checkpoint.read(control.checkpoint, outputs) or checkpoint.Saved.fresh(
        block_edges(problem, chains, threads)
    )
    crew, began, earlier = _Crew(make_block, saved), time.monotonic(), saved.seconds

    def save() -> None:
        if control.checkpoint:
            saved.active = {index: block.state() for index, block in crew.active.items()}
            saved.seconds = earlier + time.monotonic() - began
            checkpoint.write(control.checkpoint, saved, outputs)

    interval = control.checkpoint_seconds
    while not crew.finished.all():
        try:
            crew.run_until(time.monotonic() + interval, threads, control.progress)
        except (KeyboardInterrupt, SystemExit):  # the second is how a cluster job is pre-empted
            crew.pause()
            save()
            raise
        # A stage that has ended is saved too, if repeating it after a later stop would cost much.
        if not crew.finished.all() or earlier + time.monotonic() - began > control.checkpoint_seconds / 4:
            before = time.monotonic()
            save()
            if (spent := time.monotonic() - before) > 1:  # gigabytes of state must not take most of the run to save
                interval = max(control.checkpoint_seconds, 10 * spent)
    control.progress(1.0)
    return earlier + time.monotonic() - began
