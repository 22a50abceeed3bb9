"""Records a release's numbers. It runs once, with that release installed, and its results are never made again.

python tests/releases/record.py tests/releases/COMMIT
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from commands import RELEASES
from numbers_in import numbers_in

import tsghmc_cli
from tsghmc_cli.cli.main import main
from tsghmc_cli.engine import ladder, trajectory


def carry_out(command, files, out):
    assert main([*command.format(files=files, out=out.parent).split(), f"out={out}"]) in (0, 3), command
    return numbers_in(out)


def stop_half_way(stage, command, files, out):
    block = {"trajectory": trajectory, "ladder": ladder}[stage]._Block
    advance = block.advance

    def advance_until_half(self, until):
        half = self.total // 2 + 1 if self.total < 5000 else self.total + 1  # the search for u* is left to finish
        advance(self, min(until, half))
        if self.taken == half:
            raise KeyboardInterrupt

    with mock.patch.object(block, "advance", advance_until_half), contextlib.suppress(KeyboardInterrupt):
        carry_out(command, files, out)


def keep(out, files, destination):
    """Without the report, which can be made again, and without any path of this machine."""
    shutil.copytree(out, destination, ignore=shutil.ignore_patterns("run.log", "*.lock", "figures", "report.html"))
    for path in [*destination.rglob("*.yaml"), *destination.rglob("*.json")]:
        text = path.read_text().replace(str(files), "FILES").replace(str(out.parent), "OUT")
        path.write_text(text.replace(str(Path(tsghmc_cli.__file__).parent), "PACKAGE"))


def record(kept, scratch):
    release = RELEASES[kept.name]
    files = shutil.copytree(kept / "files", scratch / "files")
    numbers = {name: carry_out(command, files, scratch / name) for name, command in release.finished.items()}
    for name, (stage, command) in release.interrupted.items():
        numbers[f"unbroken {name}"] = carry_out(command, files, scratch / f"unbroken {name}")
        stop_half_way(stage, command, files, scratch / f"stopped {name}")
        keep(scratch / f"stopped {name}", files, kept / "interrupted" / name)
    for name, command in release.folders.items():
        carry_out(command, files, scratch / "folders" / name)
        keep(scratch / "folders" / name, files, kept / "folders" / name)
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in numbers.items()]
    (kept / "numbers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
