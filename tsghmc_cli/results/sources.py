"""sources/: a result's copies of the user's Python files, as they were run."""

import hashlib
import os
from pathlib import Path
from typing import Any

from tsghmc_cli.messages import BadInput, log
from tsghmc_cli.storage import atomic, file_sha256

FOLDER = "sources"


def source_names(inputs: dict[str, str]) -> dict[str, str]:
    """Where each Python file is kept. The copies lie as the files do, so that they can import each other."""
    paths = [path for path in inputs if path.endswith(".py")]
    if not paths:
        return {}
    root = os.path.commonpath([Path(path).parent.resolve() for path in paths])
    resolved = {path: Path(path).parent.resolve() / Path(path).name for path in paths}
    return {path: (FOLDER / each.relative_to(root)).as_posix() for path, each in resolved.items()}


def keep_sources(folder: Path, names: dict[str, str], inputs: dict[str, str]) -> None:
    for path, name in names.items():
        content = Path(path).read_bytes()
        if hashlib.sha256(content).hexdigest() != inputs[path]:
            raise OSError(0, "it has changed since it was loaded; put it back, or start a new run", path)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name) as file:
            file.write(content)


def with_kept_sources(config: dict[str, Any], folder: Path, names: dict[str, str]) -> dict[str, Any]:
    """A result's settings, with its copies in place of the files if they differ.

    While all are the same, the files themselves run, since they may read data that lies beside them.
    """
    copies = {path: str(folder / name) for path, name in names.items()}
    for copy in copies.values():
        if not Path(copy).is_file():
            raise BadInput(f"{copy} is missing, so this result cannot be run again as it was. Restore it from a copy.")
    if not has_changed({path: file_sha256(copy) for path, copy in copies.items()}):
        return config
    log.info("Your Python files differ from the copies in %s, so those are used.", folder / FOLDER)
    return _replaced(config, copies)


def has_changed(hashes: dict[str, str]) -> bool:
    return any(not Path(path).is_file() or file_sha256(path) != digest for path, digest in hashes.items())


def _replaced(value: Any, copies: dict[str, str]) -> Any:
    """The values under `swept` stay, since they only name the jobs."""
    if isinstance(value, dict):
        return {key: item if key == "swept" else _replaced(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, copies) for item in value]
    return copies.get(value, value) if isinstance(value, str) else value
