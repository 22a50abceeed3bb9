"""One progress bar for a sweep, from what its jobs write, wherever they run."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from tsghmc_cli.execution.markers import is_finished, share_done
from tsghmc_cli.messages import Progress

_LOOK_SECONDS = 0.3


@contextlib.contextmanager
def watching(sweep: Path, pending: list[int], estimated_seconds: list[float], progress: Progress) -> Iterator[None]:
    """Each job weighs as much as its estimate. Jobs that were added later have none, and weigh the same."""
    weights = {number: estimated_seconds[number] if number < len(estimated_seconds) else 1.0 for number in pending}
    ended = threading.Event()

    def watch() -> None:
        left = dict(weights)
        while not ended.wait(_LOOK_SECONDS):
            _update_weights_left(sweep, weights, left)
            stage = f"{len(weights) - len(left)} of {len(weights)} jobs"
            progress.update(stage, 1 - sum(left.values()) / sum(weights.values()))

    if pending:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _update_weights_left(sweep: Path, weights: dict[int, float], left: dict[int, float]) -> None:
    """A finished job is removed from `left`."""
    started = {int(name) for name in os.listdir(sweep) if name.isdigit()}
    for number in started & left.keys():
        share = share_done(sweep, number)
        if share is not None:
            left[number] = weights[number] * (1 - share)
        elif is_finished(sweep, number):
            del left[number]
