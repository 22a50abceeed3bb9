"""The same commands give each release's numbers, its interrupted runs can be finished, and its folders open."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsghmc_cli
from tests.helpers import ROOT
from tests.releases.commands import LADDER, RELEASES
from tests.releases.numbers_in import numbers_in

KEPT = ROOT / "tests" / "releases"
RECORDED = {release: json.loads((KEPT / release / "numbers.json").read_text()) for release in RELEASES}

# These come from long searches, which magnify the rounding of another processor. Other tests hold them to the truth.
SEARCHED = {
    **dict.fromkeys(("regression", "network", "radon.py"), ("optimum", "excess_risk")),
    "risk_allocation": ("optimum.theta", "taming_bias"),
    **dict.fromkeys(("solve cvar", "solve newsvendor", "levels"), ("tsghmc", "iterations", "rounds", "step_size")),
}
BOOTSTRAPPED = re.compile(r"\.(low|high)$|interval")  # of those three, which the changelog says are drawn anew
COUNTS_OF_WARNINGS = ("sweep.csv.warnings", ".warnings", ".notes")
# What the changelog says has changed: which slopes are fitted, their intervals, and the ladders of some integrators.
FITTED_ANEW = ("slopes.csv", "rmse_slope")
NEW_LADDERS = ("klmc on", "tklmc on", "tse on", "tbaoab on")
OF_THE_LADDER = re.compile("rmse|squared_errors")
NEW_NAMES = {
    "settings.validation": "validation",
    "targets import laws": "inference.measures import distributions",
    "targets.frame import Frame": "engine.preconditioner import Preconditioner",
    "targets.kernels": "problems.kernels",
    "targets.points": "compiled.points",
    "targets.target": "engine.target",
}


def each(kind):
    return [(release, name) for release, recorded in RELEASES.items() for name in getattr(recorded, kind)]


def assert_has_the_recorded_numbers(folder, release, name):
    found = numbers_in(folder)
    for key, recorded in RECORDED[release][name].items():
        if key.endswith(COUNTS_OF_WARNINGS) or any(word in key for word in SEARCHED.get(name, ())):
            continue
        if any(part in key for part in FITTED_ANEW) or (name.startswith(NEW_LADDERS) and OF_THE_LADDER.search(key)):
            continue
        assert key in found
        if name in ("solve cvar", "levels") and BOOTSTRAPPED.search(key):
            continue
        if not np.isnan(recorded).all():  # what was not measured then may be now
            np.testing.assert_allclose(found[key][: len(recorded)], recorded, rtol=1e-7, atol=1e-10, err_msg=key)


def upgraded_files(release):
    """A copy of a release's example files, with the new module names that the changelog gives."""
    folder = shutil.copytree(KEPT / release / "files", Path("files").absolute())
    if (on_packs := folder / "on_packs.py").exists():
        text = on_packs.read_text()
        for old, new in NEW_NAMES.items():
            text = text.replace(old, new)
        on_packs.write_text(text)
    return folder


def copy_of(release, kind, name):
    folder = shutil.copytree(KEPT / release / kind / name, Path(name).absolute())
    for path in [*folder.rglob("*.yaml"), *folder.rglob("*.json")]:
        path.write_text(path.read_text().replace("FILES", (KEPT / release / "files").as_posix()))
    return folder


def slow_if_it_compiles_a_file(release, name):
    compiles = ".py" in RELEASES[release].finished[name]
    return pytest.param(release, name, marks=[pytest.mark.slow] * compiles)


@pytest.mark.parametrize(("release", "name"), [slow_if_it_compiles_a_file(*case) for case in each("finished")])
def test_a_command_gives_the_released_numbers(cli, release, name):
    files = upgraded_files(release)
    words = [word.format(files=files) for word in RELEASES[release].finished[name].split()]
    if LADDER in RELEASES[release].finished[name]:
        words.append("rmse.exact_horizon=false")  # as the changelog says
    assert_has_the_recorded_numbers(cli("", *words).folder, release, name)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), [case for case in each("interrupted") if "solve" not in str(case)])
def test_a_released_checkpoint_is_carried_on_unless_it_lacks_the_gradient(cli, release, name):
    folder = copy_of(release, "interrupted", name)
    starts_again = "starts again" in cli("resume", folder).err
    goes_on = any("Going on from" in log.read_text() for log in folder.rglob("run.log"))
    assert (starts_again, goes_on) == (name == "lead", name != "lead")
    assert_has_the_recorded_numbers(folder, release, f"unbroken {name}")


def test_a_released_solve_that_was_interrupted_starts_again_and_is_right(cli):
    """Its checkpoints hold another sampler's chains. By quadrature, the quartic distribution has E θ² = 0.4679."""
    result = cli("resume", copy_of("4f7436a", "interrupted", "solve")).result
    assert result.status == "ok" and abs(result.theta.mean()) < 0.07
    assert result.theta.var() == pytest.approx(0.4679, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), each("folders"))
def test_a_released_folder_opens_whole_and_is_reported_again(cli, release, name):
    folder = copy_of(release, "folders", name)
    status = tsghmc_cli.load(folder).status
    ended = cli("report", folder)
    assert "damaged" not in ended.err and "could not be drawn" not in ended.err
    assert ended.result.status == status and (folder / "report.html").exists()
    for path in (KEPT / release / "folders" / name).glob("*.csv"):
        if path.name in FITTED_ANEW:
            continue
        written = pd.read_csv(path)
        pd.testing.assert_frame_equal(ended.result.tables[path.stem][list(written)], written, check_dtype=False)


def test_a_released_fit_gives_its_released_predictions():
    kept = KEPT / "4f7436a"
    predicted = tsghmc_cli.predict(kept / "folders" / "rule", kept / "files" / "sales.csv").predictions
    pd.testing.assert_frame_equal(predicted, tsghmc_cli.load(kept / "folders" / "predictions").predictions)
