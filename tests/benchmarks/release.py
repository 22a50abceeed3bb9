"""The engine beside that of the last release, taken from the git history. Each has a process of its own."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from tests import plain
from tests.benchmarks.sizes import IS_TINY, sized
from tests.benchmarks.tables import spread, table
from tests.helpers import EXAMPLES, ROOT

RELEASE = "4f7436a"
ROUNDS = sized(15, 1)
OTHER_CASES = [
    "problem=quartic",
    "problem=quartic problem.dim=10 algorithm=tobabo",
    f"problem=custom problem.file={EXAMPLES / 'robust_line.py'}",
]
# Each tree has an `Ours` that times its own engine.
TIMER = """
import functools, sys
from tests.benchmarks.engine import Ours
ours = functools.cache(Ours)
for line in sys.stdin:
    threads, *words = line.split()
    print(ours(*words).seconds_a_step(int(threads)), flush=True)
"""


def unpack_release(folder):
    if IS_TINY:  # a checkout may lack the history
        return ROOT
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    Path(folder, "conf").rename(Path(folder, "tsghmc_cli", "conf"))  # where an install puts it
    return folder


@contextlib.contextmanager
def timer_in(tree):
    """Gives a function of a number of threads and some settings, which returns the seconds of a chain step."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(tree)}
    with subprocess.Popen([sys.executable, "-c", TIMER], cwd=tree, env=environment, **pipes) as process:

        def seconds_a_step(threads, words):
            print(threads, words, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds_a_step


def main(names=()):
    cases = [f"problem={name}" for name in names]
    if not names:
        cases = [f"problem={name}" for name in plain.PROBLEMS] + OTHER_CASES
    rows = []
    with tempfile.TemporaryDirectory() as folder, timer_in(unpack_release(folder)) as then, timer_in(ROOT) as now:
        for words in cases:
            ratios = [[then(threads, words) / now(threads, words) for _ in range(ROUNDS)] for threads in (1, 2)]
            rows.append([words.replace(f"{ROOT}/", ""), *(spread(np.array(each)) for each in ratios)])
    table(f"Speed over that of release {RELEASE}, in {ROUNDS} rounds", ["run", "1 thread", "2 threads"], rows)
