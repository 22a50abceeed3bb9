"""The state of an unfinished simulation, on disk."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tsghmc_cli.engine.sampler import Sampler
from tsghmc_cli.storage import atomic

LAYOUT = 2  # raise it when an array changes its meaning. Layout 1 had no number: see first_layout.py
UNREADABLE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)

Arrays = dict[str, np.ndarray]

_STREAM = ("state", "buffer")
_OUTPUTS = ("theta", "velocity", "end.memory", "diverged_at", "reference", "rungs")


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
    if not stored.keys() >= live.keys() or any(stored[name].shape != live[name].shape for name in live):
        raise ValueError("its arrays are not those of this run")


def copy_into(live: Mapping[str, np.ndarray], stored: Mapping[str, np.ndarray]) -> None:
    for name, array in live.items():
        array[...] = stored[name]


def check_sufficient(sampler: Sampler) -> None:
    """Layout 1 lacks the last gradient and value, which a user's `lead` may read."""
    if sampler.integrator.file and "lead" in sampler.integrator.kernels:
        raise ValueError("an earlier version wrote it, without the gradient that lead(s) may read")


def named_outputs(numbered: Arrays, live: Arrays) -> Arrays:
    return _named(numbered, [name for name in _OUTPUTS if name in live], live)


def named_state(numbered: Arrays, live: Arrays) -> Arrays:
    is_ladder = "path" in live
    if not is_ladder:
        return _named(numbered, [*_stepper("", live), "recorded", "last_finite"], live)
    order = ["taken", "path", *(f"increments.{name}" for name in _STREAM)]
    for rung in (name.removesuffix("last_path") for name in live if name.endswith("last_path")):
        order += [f"{rung}last_path", *_stepper(rung, live), *(f"{rung}bridge.{name}" for name in _STREAM)]
    return _named(numbered, order + _stepper("reference.", live), live)


def _stepper(prefix: str, live: Arrays) -> list[str]:
    order = ["iteration", "memory", "theta", "velocity", "drift", "scratch"]
    order += [f"{stream}.{name}" for stream in ("noise", "extra_noise", "normals", "uniforms") for name in _STREAM]
    if f"{prefix}anchor.theta" in live:
        order += ["anchor.theta", "anchor.velocity", "anchor.drift", "anchor.scratch"]
    return [prefix + name for name in order]


def _named(numbered: Arrays, order: list[str], live: Arrays) -> Arrays:
    """What layout 1 did not hold keeps the value that it starts with."""
    stored = dict(zip(order, (numbered[str(place)] for place in range(len(numbered))), strict=True))
    return {name: stored.get(name, array) for name, array in live.items()}
