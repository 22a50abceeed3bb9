"""Pre-emption and time limits. submitit answers their signal by raising, in the midst of whatever the job is doing."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


class OutOfTime(RuntimeError):
    """A job reached its last time limit. It has saved its state, and is not queued again."""


class _Stop(KeyboardInterrupt):
    """It passes through the job as Ctrl-C does, so the job saves its state and is not marked as failed."""


@contextlib.contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Once the job has stopped, submitit's own exit goes on its way."""
    handlers = _submitits_handlers()
    for number, handler in handlers.items():
        signal.signal(number, _raising_a_stop(handler))
    try:
        yield
    except _Stop as stop:
        raised = stop.args[0]
        if isinstance(raised, SystemExit):  # the job has been queued again
            raise raised from None
        raise OutOfTime(str(raised)) from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _submitits_handlers() -> dict[int, Any]:
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    return {number: each for number, each in handlers.items() if getattr(each, "__module__", "").startswith("submitit")}


def _raising_a_stop(handler: Callable[[int, Any], None]) -> Callable[[int, Any], None]:
    def on_signal(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except (Exception, SystemExit) as raised:
            raise _Stop(raised) from None

    return on_signal
