"""The package, installed into a new environment outside the checkout. `make test-package` runs these."""

import json
import os
import shutil
import stat
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.helpers import EXAMPLES, ROOT, names_in

pytestmark = pytest.mark.slow
SMALL = ["iterations=100", "chains=4", "rmse.enabled=false"]


def call(*words, **options):
    ended = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def sources(folder):
    """Without the checkout's leftovers of earlier builds, which could hide a missing file."""
    return shutil.copytree(
        ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "outputs", "build", "*.egg-info")
    )


def built(folder, kind):
    call(sys.executable, "-m", "build", f"--{kind}", "--outdir", folder / "dist", sources(folder))
    return next((folder / "dist").iterdir())


def git_url(folder):
    source = sources(folder)
    for words in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
        call("git", *words.split(), cwd=source)
    return f"git+{source.as_uri()}"


def files_of(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_every_problem_runs_from_a_read_only_install(kind, tmp_path):
    package = git_url(tmp_path) if kind == "git" else built(tmp_path, kind)
    venv.create(tmp_path / "venv", with_pip=True)
    programs = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    call(programs / "python", "-m", "pip", "install", package, env=environment)
    shutil.rmtree(tmp_path / "source")

    installed = next((tmp_path / "venv").rglob("tsghmc_cli"))
    before = files_of(installed)  # root may write anywhere, so the files are compared too
    for path in (installed, *before):
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
    (empty := tmp_path / "empty").mkdir()
    environment["TSGHMC_CACHE"] = str(tmp_path / "cache")

    def tsghmc(*words):
        folder = Path(call(programs / "tsghmc", *words, cwd=empty, env=environment).splitlines()[-1])
        assert json.loads((folder / "summary.json").read_text())["status"] == "ok"
        assert (folder / "report.html").exists()
        return folder

    try:
        sweep = tsghmc("run", "-m", "problem=" + ",".join(names_in("problem")), "hydra/launcher=joblib", *SMALL)
        assert (sweep / "sweep.csv").read_text().count(",ok,") == len(names_in("problem"))
        tsghmc("run", "problem=custom", f"problem.file={EXAMPLES / 'robust_line.py'}", *SMALL)
        tsghmc("solve", "problem=cvar")
        assert (tsghmc("reproduce", "cvar", "chains=8") / "comparison.csv").exists()
        assert files_of(installed) == before
    finally:
        for path in (installed, *before):
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
