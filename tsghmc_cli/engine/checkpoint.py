"""The state of an unfinished simulation, on disk."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.messages import log
from tsghmc_cli.storage import atomic, cache_folder


@dataclass
class Saved:
    edges: np.ndarray  # the first chain of each block, and the number of chains
    finished: np.ndarray  # by block
    active: dict[int, list[np.ndarray]] = field(default_factory=dict)  # the state of each block under way
    seconds: float = 0.0

    @classmethod
    def fresh(cls, edges: np.ndarray) -> "Saved":
        return cls(edges, np.zeros(len(edges) - 1, bool))


def write(path: Path, saved: Saved, outputs: list[np.ndarray]) -> None:
    arrays: dict[str, Any] = {"edges": saved.edges, "finished": saved.finished, "seconds": saved.seconds}
    arrays |= {f"output_{k}": output for k, output in enumerate(outputs)}
    arrays |= {f"block_{index}_{k}": each for index, state in saved.active.items() for k, each in enumerate(state)}
    path.parent.mkdir(exist_ok=True)
    with atomic(path) as file:
        np.savez(file, engine=cache_folder().name, **arrays)


def read(path: Path | None, outputs: list[np.ndarray]) -> Saved | None:
    """Fill `outputs` with what was recorded. An unusable checkpoint costs time, but no result."""
    if path is None or not path.exists():
        return None
    try:
        with np.load(path) as stored:
            if stored["engine"] != cache_folder().name:
                raise ValueError("another version of the engine wrote it")
            saved = Saved(stored["edges"], stored["finished"], seconds=float(stored["seconds"]))
            for name in stored.files:
                if name.startswith("block_"):
                    saved.active.setdefault(int(name.split("_")[1]), []).append(stored[name])
            for k, output in enumerate(outputs):
                output[...] = stored[f"output_{k}"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        log.warning("%s cannot be used (%s), so this stage starts again.", path, error)
        return None
    log.debug("Going on from %s.", path)
    return saved
