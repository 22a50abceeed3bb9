"""A result's draws by parameter, under names that ArviZ takes."""

from typing import Any

import numpy as np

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
