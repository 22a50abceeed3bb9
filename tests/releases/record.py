"""Records a release's numbers. It ran once, with release b3cea46 installed, and its results are never made again.

python tests/releases/record.py tests/releases/b3cea46
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from commands import FINISHED, INTERRUPTED
from numbers_in import numbers_in

from tsghmc_cli.cli.main import main
from tsghmc_cli.engine import ladder, trajectory


def carry_out(command, files, out):
    assert main([*command.format(files=files).split(), f"out={out}"]) == 0, command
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
    for path in [*out.rglob("run.log"), *out.rglob("*.lock")]:
        path.unlink()
    for path in [*out.rglob("*.yaml"), *out.rglob("*.json")]:
        path.write_text(path.read_text().replace(str(files), "FILES").replace(str(out), "OUT"))


def record(kept, scratch):
    files = shutil.copytree(kept / "files", scratch / "files")
    numbers = {name: carry_out(command, files, scratch / name) for name, command in FINISHED.items()}
    for name, (stage, command) in INTERRUPTED.items():
        numbers[f"unbroken {name}"] = carry_out(command, files, scratch / f"unbroken {name}")
        stop_half_way(stage, command, files, scratch / name)
        shutil.copytree(scratch / name, kept / "interrupted" / name)
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in numbers.items()]
    (kept / "numbers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
