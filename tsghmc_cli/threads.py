"""Calls from several threads or a forked process, and native calls that Ctrl-C can leave."""

import atexit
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


def in_the_background(call: Callable[[], T]) -> Callable[[], T]:
    """Start the call in a thread, and return a function that waits for its result.

    Python sees Ctrl-C only between native calls. It can end this wait, however long the call takes.
    """
    outcome: dict[str, Any] = {}
    has_ended = threading.Event()

    def run() -> None:
        try:
            outcome["result"] = call()
        except BaseException as error:
            outcome["error"] = error
        finally:
            has_ended.set()

    def result() -> T:
        try:
            while not has_ended.wait(0.1):
                pass
        except KeyboardInterrupt:
            atexit.register(_wait_unless_interrupted, has_ended)
            raise
        if "error" in outcome:
            raise outcome["error"]
        return outcome["result"]

    threading.Thread(target=run, daemon=True).start()
    return result


def _wait_unless_interrupted(has_ended: threading.Event) -> None:
    """Python aborts if it exits while XLA compiles. A program that went on after Ctrl-C must still end well."""
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        has_ended.wait()


def _after_a_fork() -> None:
    global _turn, _jax_ran_before_a_fork
    _turn = threading.RLock()  # its holder was left behind
    bridge = sys.modules.get("jax._src.xla_bridge")
    _jax_ran_before_a_fork = bool(bridge and bridge.backends_are_initialized())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_a_fork)
