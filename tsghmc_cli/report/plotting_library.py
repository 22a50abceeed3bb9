"""Matplotlib as the reports need it, whatever a notebook or a matplotlibrc has done to it."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator

_ONE_THREAD_AT_A_TIME = threading.RLock()  # its settings are those of the whole process
_NOT_OF_THE_LOOK = ("backend", "backend_fallback", "interactive")


def load_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a back end that is not installed. Our figures use none."""
    with _ONE_THREAD_AT_A_TIME:
        if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
            return
        backend = os.environ.pop("MPLBACKEND")
        try:
            import matplotlib
        finally:
            os.environ["MPLBACKEND"] = backend
        with contextlib.suppress(ValueError):  # for the caller's own plots
            matplotlib.rcParams["backend"] = backend


@contextlib.contextmanager
def our_style() -> Iterator[None]:
    import matplotlib

    from tsghmc_cli.report.style import MATPLOTLIB_SETTINGS

    defaults = {
        key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key not in _NOT_OF_THE_LOOK
    }
    with _ONE_THREAD_AT_A_TIME, matplotlib.rc_context(defaults | MATPLOTLIB_SETTINGS):
        yield
