"""Writes a page's tables, its figures and report.html."""

import base64
import contextlib
import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tsghmc_cli.messages import log, printable
from tsghmc_cli.report import layout
from tsghmc_cli.report.page import Page, Picture
from tsghmc_cli.results.files import to_yaml, write_csv
from tsghmc_cli.results.result import Damaged
from tsghmc_cli.storage import atomic, write_text
from tsghmc_cli.version import __version__

_TEMPLATE = Path(__file__).parent / "report.html"
_PAGE_PIXELS_AN_INCH = 100

_ONE_THREAD_AT_A_TIME = threading.RLock()  # its settings are those of the whole process
_NOT_OF_THE_LOOK = ("backend", "backend_fallback", "interactive")


class _Image(NamedTuple):
    """A drawn picture, as report.html embeds it."""

    picture: Picture
    png: str  # in base 64
    width: int  # in pixels on the page


def write_tables(page: Page, folder: Path) -> None:
    """Write each of the page's files as NAME.csv, and its texts."""
    for name, text in page.texts.items():
        write_text(folder / name, text)
    for name, table in page.files.items():
        write_csv(folder / f"{name}.csv", table)


def write_report(page: Page, folder: Path, config: dict[str, Any], commands: dict[str, str]) -> None:
    """Write figures/ and report.html. `commands` holds command lines, each under the sentence that introduces it."""
    import jinja2

    _load_matplotlib()
    images = _write_figures(page, folder / "figures")
    settings = to_yaml({key: value for key, value in config.items() if key != "jobs"})
    environment = jinja2.Environment(autoescape=True, finalize=_printable_if_text)
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    html = template.render(page=page, images=images, settings=settings, commands=commands, version=__version__)
    write_text(folder / "report.html", html)


def _printable_if_text(value: Any) -> Any:
    # Jinja's own markup is a subclass of str, and would be escaped if it became plain text.
    return printable(value) if type(value) is str else value


def _write_figures(page: Page, folder: Path) -> list[_Image]:
    """Draw the page's pictures. One that cannot be drawn becomes a warning on the page."""
    folder.mkdir(exist_ok=True)
    images = []
    for picture in page.pictures:
        try:
            images.append(_write_figure(picture, folder))
        except Damaged as error:
            _warn(page, f"The figure {picture.name} is left out: {error}")
        except (ValueError, ArithmeticError) as error:  # values that no axis can hold must not cost the report
            log.debug("Drawing %s failed.", picture.name, exc_info=error)
            _warn(page, f"The figure {picture.name} could not be drawn: {error}")
    return images


def _warn(page: Page, warning: str) -> None:
    """The terminal has shown the page's other warnings already."""
    page.warnings.append(warning)
    log.warning("%s", warning)


def _write_figure(picture: Picture, folder: Path) -> _Image:
    """Draw a picture, and write it as a PNG and a PDF."""
    png = io.BytesIO()
    with _our_style(), warnings.catch_warnings(action="ignore"):
        figure = picture.draw()
        layout.finish(figure)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)  # laid out once for both formats
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
        with atomic(folder / f"{picture.name}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    with atomic(folder / f"{picture.name}.png") as file:
        file.write(png.getvalue())
    encoded = base64.b64encode(png.getvalue()).decode()
    return _Image(picture, encoded, width=round(_PAGE_PIXELS_AN_INCH * figure.get_figwidth()))


def _load_matplotlib() -> None:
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
def _our_style() -> Iterator[None]:
    import matplotlib

    from tsghmc_cli.report.style import matplotlib_settings

    defaults = {
        key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key not in _NOT_OF_THE_LOOK
    }
    with _ONE_THREAD_AT_A_TIME, matplotlib.rc_context(defaults | matplotlib_settings()):
        yield
