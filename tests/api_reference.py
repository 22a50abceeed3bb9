"""Makes docs/api.md from the docstrings: `make docs`. It reads the source, so it needs none of the extras."""

import functools
import textwrap
from pathlib import Path

import griffe

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "api.md"
OPENING = """# API reference

`make docs` makes this page from the docstrings, and the tests run its examples. [From Python](python.md) is the guide.
Anything in `tsghmc_cli` that is not here is private, and may change.
"""

_ESTIMATOR = ("fit", "predict", "is_far")
# By heading: the path of each public object below the package, with its public methods.
PUBLIC = {
    "Sampling and minimising": {
        f"library.{name}": () for name in ("sample", "sample_prior", "sample_density", "minimize")
    },
    "The commands": {"run": (), "solve": (), "predict": (), "load": (), "runs": ()},
    "Results": {
        "fits.Posterior": ("save",),
        "fits.Prior": ("to_arviz",),
        "fits.Minimum": (),
        "results.result.Result": ("predict", "log_evidence", "to_arviz"),
    },
    "scikit-learn": {
        "sklearn.NetworkRegressor": (*_ESTIMATOR, "predict_interval", "log_density"),
        "sklearn.NetworkClassifier": (*_ESTIMATOR, "predict_proba"),
    },
    "PyTorch": {"torch.TSGHMC": ("step", "diagnostics"), "torch.TUSLA": ()},
    "Optax": {"optax.tsghmc": (), "optax.tusla": (), "optax.diagnostics": ()},
}
_RETURNED_ONLY = ("Posterior", "Prior", "Minimum", "Result")  # users never call these classes


@functools.cache
def _package():
    return griffe.load("tsghmc_cli", search_paths=[ROOT], allow_inspection=False)


def documented(heading):
    """(name, object) for each function, class and method under a heading."""
    for path, methods in PUBLIC[heading].items():
        found = _package()[path]
        is_returned = found.name in _RETURNED_ONLY
        yield found.name if is_returned else "tsghmc_cli." + path.removeprefix("library."), found
        for method in methods:
            yield f"{found.name}.{method}", found.all_members[method]


def parameters_of(found):
    if found.name in _RETURNED_ONLY:
        return []
    return [each for each in found.parameters if each.name != "self"]


def sections_of(found):
    return found.docstring.parse("google", warnings=False, returns_multiple_items=False, returns_named_value=False)


def _signature(name, found):
    words, has_star = [], False
    for each in parameters_of(found):
        stars = {"variadic positional": "*", "variadic keyword": "**"}.get(each.kind.value, "")
        if each.kind.value == "keyword-only" and not has_star:
            words.append("*")
        has_star |= bool(stars) or each.kind.value == "keyword-only"
        default = each.default
        if isinstance(default, griffe.ExprName):  # a constant, whose value says more than its name
            default = _package().modules_collection[default.canonical_path].value
        words.append(stars + each.name + (f"={default}" if default and not stars else ""))
    return textwrap.fill(f"{name}({', '.join(words)})", 110, subsequent_indent="    ")


def _table(heading, entries):
    rows = [f"| `{each.name}` | {' '.join(each.description.split()).replace('|', '&#124;')} |" for each in entries]
    return "\n".join([f"| {heading} | meaning |", "|---|---|", *rows])


def _markdown(section):
    match section.kind.value:
        case "parameters":
            return _table("argument", section.value)
        case "attributes":
            return _table("attribute", section.value)
        case "returns":
            return f"**Returns:** {section.value[0].description}"
        case "raises":
            return f"**Raises** `{section.value[0].annotation}`: {section.value[0].description}"
        case "examples":
            return "\n\n".join(f"```pycon\n{text}\n```" for _, text in section.value)
        case "admonition":
            return f"**{section.title}:** {section.value.contents}"
    return section.value


def page():
    parts = [OPENING.strip()]
    for heading in PUBLIC:
        parts.append(f"## {heading}")
        for name, found in documented(heading):
            parts.append(f"### `{name}`")
            if name not in _RETURNED_ONLY:
                parts.append(f"```text\n{_signature(name.rpartition('.')[2], found)}\n```")
            parts += map(_markdown, sections_of(found))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
