"""A result's draws by parameter, under names that ArviZ takes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, suggest
from tsghmc_cli.models.model import Model

_TAKEN = ("chain", "draw", "", ".", "..")  # ArviZ's own dimensions, and what xarray takes for a path


class Draws(dict[str, np.ndarray]):
    """A slash becomes an underscore, and a name that is taken gets one at its end. The user's own name still works."""

    def __init__(self, by_name: dict[str, np.ndarray]) -> None:
        super().__init__()
        self.renamed: dict[str, str] = {}
        for name, draws in by_name.items():
            key = name.replace("/", "_")
            while key in _TAKEN or (key != name and key in by_name) or key in self:
                key += "_"
            self[key] = draws
            if key != name:
                self.renamed[name] = key

    def __missing__(self, name: str) -> np.ndarray:
        return self[self.renamed[name]]

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self.renamed.get(name, name), default)


@dataclass(frozen=True)
class Annotations:
    """What ArviZ is told of a model, beside its draws. `Model` describes each."""

    data: Mapping[str, Any] = field(default_factory=dict)
    dims: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    plates: Mapping[str, int] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> "Annotations":
        coords = {name: _labels(each) for name, each in model.coords.items()}
        return cls(dict(model.data_by_name), dict(model.dims), dict(model.plates), coords)


def _labels(values: Any) -> np.ndarray:
    import pandas as pd

    return pd.Index(list(values), tupleize_cols=False).to_numpy()


def as_arviz(
    groups: dict[str, dict[str, np.ndarray]],
    annotations: Annotations,
    coords: Mapping[str, Any] | None,
    dims: Mapping[str, Sequence[str]] | None,
) -> Any:
    """A DataTree, or before ArviZ 1 an InferenceData. The user's `dims` win over the plates."""
    try:
        import arviz
    except ImportError:
        raise BadInput('to_arviz needs the arviz extra: pip install ".[arviz]".') from None
    groups = groups | {"constant_data": _constant_data(annotations.data, groups.get("observed_data", {}))}
    named: Any = {name: dict(Draws(arrays)) for name, arrays in groups.items() if arrays}
    options: Any = {
        "dims": _dims_by_plates(named, annotations.dims, annotations.plates) | dict(dims or {}),
        "coords": {**annotations.coords, **(coords or {})},
    }
    known = {name for arrays in named.values() for name in arrays}
    if unknown := [name for name in dims or () if name not in known]:
        raise BadInput(f"dims names {unknown[0]}, which is no site or argument. {suggest(unknown[0], known)}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        return (
            arviz.from_dict(**named, **options)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(named, **options)
        )


def _constant_data(arguments: Mapping[str, Any], observed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arguments that are arrays, or numbers, and are not themselves observed."""
    arrays = {
        name: np.asarray(each) for name, each in arguments.items() if hasattr(each, "__array__") or np.isscalar(each)
    }
    return {
        name: each
        for name, each in arrays.items()
        if name not in observed and not any(np.array_equal(each, values) for values in observed.values())
    }


def _dims_by_plates(
    groups: dict[str, dict[str, np.ndarray]],
    dims_of_sites: Mapping[str, Sequence[str | None]],
    plates: Mapping[str, int],
) -> dict[str, list[str]]:
    """ArviZ takes one list for a name in all the groups. So a site whose masked rows were taken out gets none."""
    taken = {*_TAKEN, *(name for arrays in groups.values() for name in arrays)}
    found = {}
    for site, names in dims_of_sites.items():
        key = site.replace("/", "_")
        shapes = [
            arrays[key].shape[0 if group.endswith("_data") else 2 :]
            for group, arrays in groups.items()
            if key in arrays
        ]
        does_fit = all(
            len(shape) <= len(names)
            and all(plates.get(name or "", size) == size for name, size in zip(names, shape, strict=False))
            for shape in shapes
        )
        if shapes and does_fit and any(names):
            plain = [name.replace("/", "_") if name else f"{key}_dim_{axis}" for axis, name in enumerate(names)]
            found[key] = [f"{name}_dim" if name in taken else name for name in plain[: min(map(len, shapes))]]
    return found
