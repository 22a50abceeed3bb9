"""The user's choices under `figure`, for the report that is being made."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.settings import FigureSettings, full_key

_chosen: contextvars.ContextVar[FigureSettings] = contextvars.ContextVar("figure")


@contextlib.contextmanager
def using(settings: FigureSettings) -> Iterator[None]:
    token = _chosen.set(settings)
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen() -> FigureSettings:
    return _chosen.get(FigureSettings())


def label_for(*names: object) -> str | None:
    """The user's words for the first of these keys or values that has any."""
    labels = {full_key(name): str(words) for name, words in chosen().labels.items() if words is not None}
    return next((labels[str(name)] for name in names if str(name) in labels), None)


def style_settings(style: str | None) -> dict[Any, Any]:
    """Those of a Matplotlib style, by its name or its file."""
    if style is None or style == "default":
        return {}
    import matplotlib.style

    if style in matplotlib.style.library:
        return dict(matplotlib.style.library[style])
    try:
        return dict(matplotlib.rc_params_from_file(style, fail_on_error=True, use_default_template=False))
    except OSError:
        advice = suggest(style, matplotlib.style.available)
        raise BadInput(f"figure.style={style} is neither a file nor a style of Matplotlib. {advice}") from None
    except ValueError as error:
        raise BadInput(f"figure.style={style} cannot be read: {error}") from None


def refuse_unknown_style(style: str | None) -> None:
    style_settings(style)
