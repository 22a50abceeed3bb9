"""Guards a folder of cached machine code. Numba would load a damaged file as it is, and crash."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from tsghmc_cli.messages import log
from tsghmc_cli.storage import file_sha256, write_text

_LIST = "checksums.json"


@contextlib.contextmanager
def checked_folder(folder: Path) -> Iterator[None]:
    """Empty the folder unless each of its files is as it was written. Afterwards, list those that are there."""
    before = _checksums(folder)
    if before and before != _listed(folder):
        log.debug("The cache in %s is damaged, so it is made again.", folder)
        shutil.rmtree(folder)
        before = {}
    yield
    after = _checksums(folder)
    if after != before:
        write_text(folder / _LIST, json.dumps(after))


def _checksums(folder: Path) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): file_sha256(path) for path in folder.rglob("*.nb[ic]")}


def _listed(folder: Path) -> object:
    try:
        return json.loads((folder / _LIST).read_bytes())
    except (OSError, ValueError):
        return None
