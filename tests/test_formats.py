"""Folders that were written in each format. Every later version must open them, so they are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsghmc_cli
from tests.helpers import ROOT
from tsghmc_cli.results.folder import FORMAT

KEPT = ROOT / "tests" / "formats"
FORMATS = range(1, FORMAT + 1)


def copy_of(version, kind):
    return shutil.copytree(KEPT / str(version) / kind, Path(kind).absolute())


def assert_holds_its_tables(result, kept, but=None):
    """A later version may add tables and columns."""
    for path in set(kept.glob("*.csv")) - {but}:
        written = pd.read_csv(path)
        pd.testing.assert_frame_equal(result.tables[path.stem][list(written)], written, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("kind", ["run", "sweep", "solve"])
def test_it_opens_whole_and_is_reported_again(cli, version, kind):
    folder, kept = copy_of(version, kind), KEPT / str(version) / kind
    assert_holds_its_tables(tsghmc_cli.load(folder), kept)
    ended = cli("report", folder)
    assert_holds_its_tables(ended.result, kept, but=kept / "slopes.csv")  # which is fitted anew
    assert ended.summary["status"] == "ok" and "damaged" not in ended.err
    assert list(folder.glob("figures/*.png")) and (folder / "report.html").exists()


@pytest.mark.parametrize("version", FORMATS)
def test_its_arrays_and_jobs_open(version):
    run, sweep = (tsghmc_cli.load(copy_of(version, kind)) for kind in ("run", "sweep"))
    assert run.theta.shape == run.velocity.shape == (4, 21, 1) and run.iteration[-1] == 400
    assert run.excess_risk["mean"].iloc[-1] == pytest.approx(
        np.mean(run.theta[:, -1] ** 2 / 2 + run.theta[:, -1] ** 4 / 4)
    )
    assert run.draws["theta_0"].mean() == pytest.approx(run.posterior["mean"][0])
    assert [job.summary["excess_risk"]["mean"] for job in sweep.jobs.values()] == list(sweep.sweep.excess_risk)


@pytest.mark.parametrize("version", FORMATS)
def test_its_settings_give_its_numbers_again(cli, version):
    kept = tsghmc_cli.load(copy_of(version, "run"))
    assert cli("run --config-path", kept.folder).result.theta == pytest.approx(kept.theta, rel=1e-9)
    sweep = copy_of(version, "sweep")
    before = tsghmc_cli.load(sweep).sweep
    shutil.rmtree(sweep / "1")
    (sweep / "summary.json").write_text((sweep / "summary.json").read_text().replace('"ok"', '"interrupted"', 1))
    assert list(cli("resume", sweep).result.sweep.excess_risk) == pytest.approx(list(before.excess_risk), rel=1e-9)


@pytest.mark.parametrize("command", ["report", "resume", "run --config-path"])
def test_a_newer_format_is_refused_by_name(cli, command):
    path = copy_of(1, "run") / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": FORMAT + 1}))
    assert f"format {FORMAT + 1}" in cli(command, path.parent, code=2).err
    with pytest.raises(ValueError, match="Upgrade tsghmc"):
        tsghmc_cli.load(path.parent)
