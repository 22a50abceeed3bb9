"""A result's draws by parameter, under names that ArviZ takes."""

import warnings
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput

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


def as_arviz(**groups: dict[str, np.ndarray]) -> Any:
    """A DataTree, or before ArviZ 1 an InferenceData."""
    try:
        import arviz
    except ImportError:
        raise BadInput('to_arviz needs the arviz extra: pip install ".[arviz]".') from None
    named: Any = {name: dict(Draws(arrays)) for name, arrays in groups.items() if arrays}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        return arviz.from_dict(**named) if arviz.__version__.startswith("0.") else arviz.from_dict(named)
