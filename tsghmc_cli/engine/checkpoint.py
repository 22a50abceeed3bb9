"""The state of an unfinished simulation, on disk."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.storage import atomic

LAYOUT = 2  # raise it when an array changes its meaning. Layout 1 had no number: see first_layout.py
UNREADABLE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)

Arrays = dict[str, np.ndarray]


@dataclass
class Checkpoint:
    edges: np.ndarray  # the first chain of each block, and then the number of chains
    finished: np.ndarray  # by block
    outputs: Arrays = field(default_factory=dict)  # what has been recorded so far
    under_way: dict[int, Arrays] = field(default_factory=dict)  # the state of each block that has begun
    seconds: float = 0.0
    layout: int = LAYOUT


def write(path: Path, checkpoint: Checkpoint) -> None:
    arrays: dict[str, Any] = {name: getattr(checkpoint, name) for name in ("layout", "edges", "finished", "seconds")}
    arrays |= {f"output_{name}": array for name, array in checkpoint.outputs.items()}
    for index, state in checkpoint.under_way.items():
        arrays |= {f"block_{index}_{name}": array for name, array in state.items()}
    path.parent.mkdir(exist_ok=True)
    with atomic(path) as file:
        np.savez(file, **arrays)


def read(path: Path) -> Checkpoint:
    """Raises one of UNREADABLE if the file is damaged."""
    with path.open("rb") as file, np.load(file) as stored:
        layout = int(stored["layout"]) if "layout" in stored else 1
        if layout > LAYOUT:
            raise ValueError("a later version wrote it")
        checkpoint = Checkpoint(stored["edges"], stored["finished"], seconds=float(stored["seconds"]), layout=layout)
        for name in stored.files:
            group, _, rest = name.partition("_")
            if group == "output":
                checkpoint.outputs[rest] = stored[name]
            elif group == "block":
                index, _, rest = rest.partition("_")
                checkpoint.under_way.setdefault(int(index), {})[rest] = stored[name]
    return checkpoint


def check_fit(stored: Mapping[str, np.ndarray], live: Mapping[str, np.ndarray]) -> None:
    if stored.keys() != live.keys() or any(stored[name].shape != live[name].shape for name in live):
        raise ValueError("its arrays are not those of this run")


def copy_into(live: Mapping[str, np.ndarray], stored: Mapping[str, np.ndarray]) -> None:
    for name, array in live.items():
        array[...] = stored[name]
