"""Writes a page's tables, its figures and report.html."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

from tsghmc_cli.messages import log, printable
from tsghmc_cli.report.page import Page, Picture
from tsghmc_cli.results.files import to_yaml, write_csv
from tsghmc_cli.results.result import Damaged
from tsghmc_cli.storage import atomic, write_text
from tsghmc_cli.version import __version__


def write_tables(page: Page, folder: Path) -> None:
    for name, table in page.files.items():
        write_csv(folder / f"{name}.csv", table)


def _save(picture: Picture, folder: Path) -> tuple[str, int]:
    """Writes the PNG and the PDF. Returns the PNG in base 64, and its width on the page."""
    import matplotlib

    from tsghmc_cli.report.style import RC

    png = io.BytesIO()
    with matplotlib.rc_context(RC), warnings.catch_warnings(action="ignore"):
        figure = picture.draw()
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)  # laid out once for both formats
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
        with atomic(folder / f"{picture.name}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    with atomic(folder / f"{picture.name}.png") as file:
        file.write(png.getvalue())
    return base64.b64encode(png.getvalue()).decode(), round(100 * figure.get_figwidth())


def write_report(page: Page, folder: Path, config: dict[str, Any], commands: dict[str, str]) -> None:
    import jinja2

    (folder / "figures").mkdir(exist_ok=True)
    images = []
    for picture in page.pictures:
        try:
            images.append((picture, *_save(picture, folder / "figures")))
        except Damaged as error:
            page.warnings.append(f"The figure {picture.name} is left out: {error}")
        except (ValueError, ArithmeticError) as error:  # values that no axis can hold must not cost the report
            log.debug("Drawing %s failed.", picture.name, exc_info=error)
            page.warnings.append(f"The figure {picture.name} could not be drawn: {error}")
    environment = jinja2.Environment(autoescape=True, finalize=lambda x: printable(x) if type(x) is str else x)
    template = environment.from_string((Path(__file__).parent / "report.html").read_text(encoding="utf-8"))
    settings = to_yaml({key: value for key, value in config.items() if key != "jobs"})
    html = template.render(page=page, images=images, settings=settings, commands=commands, version=__version__)
    write_text(folder / "report.html", html)
