"""Threads that take blocks of chains in turn, and can be paused between two steps."""

import collections
import math
import threading
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

_SLICE_SECONDS = 0.03  # how long a thread stays in compiled code before it looks whether to pause
_MOST_GROWTH = 64  # of the steps from one slice to the next
_PROGRESS_SECONDS = 0.1


class ChainBlock(Protocol):
    """Some chains, which one thread runs."""

    total: int  # steps to take

    @property
    def taken(self) -> int: ...

    def advance(self, until: int) -> None:
        """Take steps, up to a total of `until` at the most."""

    def finish(self) -> None:
        """Write the last results into the simulation's outputs."""

    def state(self) -> dict[str, np.ndarray]:
        """All that changes as it runs, as views that a checkpoint can read and fill."""


class BlockPool:
    def __init__(self, make_block: Callable[[slice], ChainBlock], edges: np.ndarray) -> None:
        self.make_block = make_block
        self.edges = edges  # the first chain of each block, and then the number of chains
        self.finished = np.zeros(len(edges) - 1, bool)
        self.under_way: dict[int, ChainBlock] = {}
        self._waiting: collections.deque[int] = collections.deque()
        self._paused = False
        self._threads_at_work: set[int] = set()
        self._errors: list[BaseException] = []

    def block(self, index: int) -> ChainBlock:
        """A block is made when it is first needed, so that memory holds only those under way."""
        if index not in self.under_way:
            self.under_way[index] = self.make_block(slice(int(self.edges[index]), int(self.edges[index + 1])))
        return self.under_way[index]

    def run_until(self, deadline: float, threads: int, progress: Callable[[float], None]) -> None:
        """Work until every block is finished or the time is up. Only Ctrl-C can leave a block in mid-step."""
        self._waiting = collections.deque(np.flatnonzero(~self.finished).tolist())
        self._paused = False
        count = min(threads, len(self._waiting))
        workers = [threading.Thread(target=self._serve, daemon=True) for _ in range(count)]
        try:
            for worker in workers:
                worker.start()
            for worker in workers:
                self._wait_for(worker, deadline, progress)
        finally:
            self._paused = True
        self.pause()
        if self._errors:
            raise self._errors[0]

    def pause(self, patience: float = math.inf) -> bool:
        """Wait until no block is in mid-step, and say whether that came within `patience` seconds.

        Joining would not do: Ctrl-C can cut a thread's start or join short.
        """
        self._paused = True
        deadline = time.monotonic() + patience
        while self._threads_at_work and time.monotonic() < deadline:
            time.sleep(0.001)
        return not self._threads_at_work

    def _wait_for(self, worker: threading.Thread, deadline: float, progress: Callable[[float], None]) -> None:
        while worker.is_alive() and (seconds_left := deadline - time.monotonic()) > 0:
            worker.join(min(_PROGRESS_SECONDS, seconds_left))
            if worker.is_alive():
                progress(self._share_done())

    def _share_done(self) -> float:
        partly = sum(block.taken / block.total for block in list(self.under_way.values()))
        return min(1.0, (int(self.finished.sum()) + partly) / len(self.finished))

    def _serve(self) -> None:
        self._threads_at_work.add(threading.get_ident())  # before it reads `_paused`, so that `pause` cannot miss it
        try:
            self._take_blocks()
        except BaseException as error:
            self._errors.append(error)
            self._paused = True
        finally:
            self._threads_at_work.remove(threading.get_ident())

    def _take_blocks(self) -> None:
        slice_steps = 1
        while not self._paused:
            try:
                index = self._waiting.popleft()
            except IndexError:
                return
            block = self.block(index)
            while block.taken < block.total:
                slice_steps = _run_slice(block, slice_steps)
                if self._paused:
                    return
            block.finish()
            self.finished[index] = True
            del self.under_way[index]


def _run_slice(block: ChainBlock, steps: int) -> int:
    """Take about this many steps. Returns how many would have filled a slice of time."""
    began = time.perf_counter()
    block.advance(min(block.taken + steps, block.total))
    growth = _SLICE_SECONDS / max(time.perf_counter() - began, 1e-9)
    return max(1, min(int(steps * min(growth, _MOST_GROWTH)), block.total))
