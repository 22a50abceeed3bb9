"""Every benchmark runs, at a tiny size, and prints its tables. `make test-bench` runs these."""

import json
import os
import platform
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import ROOT, write

pytestmark = pytest.mark.slow

ARGUMENTS = {"engine": ["cvar", "regression"], "release": ["cvar"], "models": ["quartic", "eight_schools"]}
LEVEL = """import numpyro, numpyro.distributions as dist
def model(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("level", dist.Normal())), obs=y)
"""
PARTS = [
    path.stem
    for path in sorted(ROOT.glob("tests/benchmarks/*.py"))
    if re.search(r"(?m)^def main\((\)|names=|words)", path.read_text())
    and path.stem != "pymc_ports"  # see test_pymc.py
]


def made_up_clone():
    """Laid out as posteriordb is, with one posterior. Its draws are no reference for anything."""
    rng = np.random.default_rng(0)
    iq = rng.normal(100, 15, 50)
    files = {
        "data/data/kidiq": {"mom_iq": iq.tolist(), "kid_score": rng.normal(26 + 0.6 * iq, 18).tolist()},
        "reference_posteriors/draws/draws/kidiq-kidscore_momiq": [{"sigma": rng.normal(18, 2, 100).tolist()}],
    }
    for name, content in files.items():
        path = Path("clone", "posterior_database", f"{name}.json.zip")
        path.parent.mkdir(parents=True)
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("content.json", json.dumps(content))
    return Path("clone").absolute()


def made_up_models():
    Path("models").mkdir()
    write("models/level.py", LEVEL)
    write("models/level.json", '{"y": [3.0]}')
    write("models/level.truth.json", '{"level": {"mean": [1.5], "sd": [0.707]}}')
    return Path("models").absolute()


def made_up_splits():
    x = np.random.default_rng(0).normal(size=60)
    Path("tables").mkdir()
    write("tables/line.csv", "x,y\n" + "".join(f"{each},{np.sin(each)}\n" for each in x))
    write("tables/test_rows.json", '{"line": [[0, 1, 2]]}')
    return Path("tables").absolute()


@pytest.mark.parametrize("part", PARTS)
def test_it_prints_a_table_of_numbers(part):
    if part == "limit" and (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("it traces x86 instructions")
    folders = {"posteriors": [made_up_clone(), "kidiq"], "hierarchies": [made_up_models()]}
    folders |= dict.fromkeys(["networks", "network_tamings", "real_tables"], (made_up_splits(),))
    arguments = (ARGUMENTS | folders).get(part, [])
    command = [sys.executable, "-m", "tests.benchmarks", part, *arguments]
    ended = subprocess.run(command, cwd=ROOT, env=os.environ | {"TINY_BENCHMARKS": "1"}, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert re.search(r"\| --- \|\n\|.*\d", ended.stdout) and "nan" not in ended.stdout
