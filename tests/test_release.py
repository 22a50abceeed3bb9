"""The same commands give the numbers of release b3cea46, and its interrupted runs can be finished."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import ROOT
from tests.releases.commands import FINISHED, INTERRUPTED
from tests.releases.numbers_in import numbers_in

KEPT = ROOT / "tests" / "releases" / "b3cea46"
RECORDED = json.loads((KEPT / "numbers.json").read_text())

# These come from long searches, which magnify the rounding of another processor. Other tests hold them to the truth.
SEARCHED = {
    "regression": ("optimum", "excess_risk"),
    "risk_allocation": ("optimum.theta", "taming_bias"),
    "solve cvar": ("tsghmc", "iterations", "rounds"),
    "solve newsvendor": ("tsghmc", "iterations", "rounds"),
}
COUNTS_OF_WARNINGS = ("sweep.csv.warnings", ".warnings", ".notes")


def assert_has_the_recorded_numbers(folder, name):
    found = numbers_in(folder)
    for key, recorded in RECORDED[name].items():
        if key.endswith(COUNTS_OF_WARNINGS) or any(word in key for word in SEARCHED.get(name, ())):
            continue
        assert key in found
        if not np.isnan(recorded).all():  # what was not measured then may be now
            np.testing.assert_allclose(found[key][: len(recorded)], recorded, rtol=1e-7, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", FINISHED)
def test_a_command_gives_the_released_numbers(cli, name):
    words = [word.format(files=KEPT / "files") for word in FINISHED[name].split()]
    assert_has_the_recorded_numbers(cli("", *words).folder, name)


def interrupted_folder(name):
    folder = shutil.copytree(KEPT / "interrupted" / name, Path(name).absolute())
    for path in [*folder.rglob("*.yaml"), *folder.rglob("*.json")]:
        path.write_text(path.read_text().replace("FILES", (KEPT / "files").as_posix()))
    return folder


@pytest.mark.parametrize("name", [name for name in INTERRUPTED if name != "lead"])
def test_a_released_checkpoint_is_carried_on(cli, name):
    folder = interrupted_folder(name)
    assert "starts again" not in cli("resume", folder).err
    assert any("Going on from" in log.read_text() for log in folder.rglob("run.log"))
    assert_has_the_recorded_numbers(folder, f"unbroken {name}")


def test_a_released_checkpoint_that_lacks_the_gradient_starts_again_and_says_so(cli):
    folder = interrupted_folder("lead")
    assert "starts again" in cli("resume", folder).err
    assert_has_the_recorded_numbers(folder, "unbroken lead")
