"""What the program tells its user: refusals and notes, and how numbers and names are written in them."""

import contextlib
import difflib
import logging
import math
import re
import shlex
import threading
from collections.abc import Iterable, Iterator

log = logging.getLogger("tsghmc")
log.setLevel(logging.DEBUG)
log.propagate = False


class BadInput(ValueError):
    """Input that is refused. The message names the cause and the fix."""


class BadModel(BadInput):
    """A user's own code failed when it was first tried. In a sweep, that may hold for some jobs only."""


class Unsuitable(BadInput):
    """The algorithm cannot run on this problem with these settings."""


class ModelError(RuntimeError):
    """A user's own code failed while it ran. The message shows their line."""


@contextlib.contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Ctrl-C or pre-emption can leave a library, such as zipfile, unable to tidy up. Its error is no failure."""
    try:
        yield
    except Exception as error:
        # A cluster stops a job by SystemExit. From a user's own code, that is a failure of the model.
        stops = (KeyboardInterrupt,) if isinstance(error, ModelError | BadInput) else (KeyboardInterrupt, SystemExit)
        cause = error.__context__
        while cause and not isinstance(cause, stops):
            cause = cause.__context__
        if cause is None:
            raise
        raise cause from None


@contextlib.contextmanager
def sending_log_to(handler: logging.Handler) -> Iterator[None]:
    """Only this thread's messages, since another thread may be carrying out another command."""
    thread = threading.get_ident()
    handler.addFilter(lambda record: record.thread == thread)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def announcing(message: str) -> Iterator[None]:
    """Show the message if the work takes over a second. This is for work whose progress cannot be told."""
    record = log.makeRecord(log.name, logging.INFO, "", 0, message, (), None)  # made here, so it is this thread's
    timer = threading.Timer(1.0, log.handle, [record])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one is likely a slip for, if there is one."""
    group = word.rpartition(".")[0] + "."  # which keys have in common, and would make any two of them look alike
    folded = {choice.removeprefix(group).lower(): choice for choice in known}
    close = difflib.get_close_matches(word.removeprefix(group).lower(), folded, n=1, cutoff=0.72)
    return folded[close[0]] if close else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest valid word, and all of them if none is close."""
    choices = list(known)
    if not choices:
        return ""
    if meant := nearest(word, choices):
        return f"Did you mean {meant}?"
    return f"Choose from: {listed(choices, 30)}."


def listed(words: Iterable[object], most: int = 12) -> str:
    """The words with commas between them. Those past `most` are only counted."""
    texts = [str(word) for word in words]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def setting(key: str, *names: str) -> str:
    """problem.KEY=[NAMES] as advice. It can be pasted into a shell, whatever the names hold."""
    items = [name if re.fullmatch(r"(?!null$|\d+$)[^,\[\]'\"]+", name) else _in_quotes(name) for name in names]
    word = f"problem.{key}=[{','.join(items)}]"
    return word if re.fullmatch(r"[\w.,=\[\]%/+-]+", word) else shlex.quote(word)


def _in_quotes(name: str) -> str:
    return '"' + name.replace('"', '\\"') + '"'


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot drive a terminal or reorder a line."""
    unsafe = r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(unsafe, lambda found: ascii(found[0])[1:-1], text)


def number(value: object, digits: int = 4) -> str:
    """A table cell for people. What is missing shows as a dash."""
    if value is None or value != value:
        return "–"
    if not isinstance(value, float):
        return str(value)
    is_large_and_round = abs(value) >= 1e6 and float(f"{value:.2g}") == value
    if 10**digits <= abs(value) < 1e15 and not is_large_and_round:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*(\d)", r"e\1\2", f"{value:.{digits}g}")


def percent(share: float, digits: int = 3) -> str:
    return f"{number(100.0 * share, digits)}%"


def duration(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def to_error(value: float, error: float, digits: int = 1) -> str:
    """The value as far as the first `digits` digits of its error reach. Without an error, to four digits."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return number(float(value))
    place = math.floor(math.log10(error)) + 1 - digits
    rounded = round(float(value), -place) + 0.0  # the sum turns −0 into 0
    if -7 <= place <= 9:
        return f"{rounded:,.{max(0, -place)}f}"
    return number(rounded, min(15, max(1, math.floor(math.log10(abs(rounded) or error)) + 1 - place)))
