"""Whether what a result was made from is still as it was: the user's files, and the numbers that their code gives."""

import hashlib
import json
from pathlib import Path
from typing import Any

from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.files import probes
from tsghmc_cli.results.folder import versions
from tsghmc_cli.results.summary import Summary
from tsghmc_cli.storage import file_sha256


def probe_key(path: str, settings: Any) -> str:
    """One file gives other numbers under other settings."""
    return f"{path}#{hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]}"


def refuse_changed_files(hashes: dict[str, str], what: str) -> None:
    """`what` began with files of these hashes."""
    for path, digest in hashes.items():
        if not Path(path).is_file():
            raise BadInput(f"{path} is gone, and {what} needs it. Put it back.")
        if file_sha256(path) != digest:
            raise BadInput(f"{path} has changed since {what} began. Put the old file back, or start a new run.")


def changed_model(before: Summary, now: dict[str, probes.Probe]) -> str | None:
    """The path of a file whose probe is no longer the summary's. A summary without its probe cannot tell."""
    tolerance = probes.ON_ONE_MACHINE if before.versions == versions() else probes.ACROSS_MACHINES
    for key, probe in now.items():
        if not probes.agree((before.probes or {}).get(key, probe), probe, tolerance):
            return key.rpartition("#")[0]
    return None


def refuse_changed_models(before: Summary, now: dict[str, probes.Probe], what: str) -> None:
    if path := changed_model(before, now):
        raise BadInput(
            f"{path} has changed since {what} began: its text is the same, but it gives other numbers. "
            "Put back the data or the modules that it reads, or start a new run."
        )
