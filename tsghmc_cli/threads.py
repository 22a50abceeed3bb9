"""Calls from several threads or a forked process, and native calls that Ctrl-C can leave."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

_turn = threading.RLock()
_jax_ran_before_a_fork = False


@contextlib.contextmanager
def one_call_at_a_time() -> Iterator[None]:
    """NumPyro's handlers, Hydra and the warning filters are shared by all threads. A call uses every core anyway."""
    with _turn:
        yield


def refuse_jax_after_a_fork() -> None:
    """JAX's threads do not survive a fork, so a call would wait for them for ever."""
    if _jax_ran_before_a_fork:
        from tsghmc_cli.messages import BadInput

        raise BadInput(
            "This process was forked from one that had used JAX, which cannot run after a fork. Start it with "
            'multiprocessing.get_context("spawn"), or use joblib.'
        )


def interruptibly(call: Callable[[], T]) -> T:
    """Python sees Ctrl-C only between native calls. So a long one, such as a compiler's, gets a thread of its own."""
    return in_the_background(call)()


def in_the_background(call: Callable[[], T]) -> Callable[[], T]:
    """Start the call in a thread. The function that is returned waits for its result, or raises its error."""
    outcome: dict[str, Any] = {}

    def run() -> None:
        try:
            outcome["result"] = call()
        except BaseException as error:
            outcome["error"] = error

    def result() -> T:
        while worker.is_alive():
            worker.join(0.1)
        if "error" in outcome:
            raise outcome["error"]
        return outcome["result"]

    worker = threading.Thread(target=run, daemon=True)
    worker.start()
    return result


def _after_a_fork() -> None:
    global _turn, _jax_ran_before_a_fork
    _turn = threading.RLock()  # its holder was left behind
    bridge = sys.modules.get("jax._src.xla_bridge")
    _jax_ran_before_a_fork = bool(bridge and bridge.backends_are_initialized())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_a_fork)
