"""A result is run again from the files that it kept, and found again by `tsghmc runs`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import tsghmc_cli
from tests.helpers import QUICK, ROOT, numbers_of, write

# Numba cannot compile a dictionary of objects, so these files run in Python, and at once.
MODEL = "import helper\ndim = 1\nminimum = 0.0\nobjective = helper.loss\ngradient = helper.gradient\n"
HELPER = "C = {{None: {}}}\nloss = lambda t: (t[0] - C[None]) ** 2\ngradient = lambda t, _: 2 * (t - C[None])\n"
LINE = f"run problem=custom problem.file=model/main.py {QUICK}"


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["", "-m seed=0,1"])
def test_a_result_is_run_again_from_its_own_copies(cli, sweep):
    write("model/main.py", MODEL)
    write("model/helper.py", HELPER.format(2.0))
    first = cli(f"{LINE} {sweep} out=first").folder
    assert (first / "sources/helper.py").read_text() == HELPER.format(2.0)
    write("model/helper.py", HELPER.format(5.0))
    assert numbers_of(cli(f"{LINE} {sweep}").folder) != numbers_of(first)
    again = cli("run --config-path first")
    assert numbers_of(again.folder) == numbers_of(first) and "sources" in again.err

    shutil.rmtree("model")
    moved = Path(shutil.move(again.folder, "moved"))
    shutil.rmtree(first)
    assert numbers_of(cli("run --config-path moved").folder) == numbers_of(moved)
    shutil.rmtree(moved / "sources")
    assert "main.py is missing" in cli("run --config-path moved", code=2).err


def test_changed_data_is_named_when_a_result_is_run_again(cli):
    write("claims.csv", "claim\n" + "\n".join(str(k * 7 % 31) for k in range(60)))
    cli(f"run problem=cvar problem.data=claims.csv {QUICK} out=first")
    assert "has changed" not in cli("run --config-path first").err
    write("claims.csv", Path("claims.csv").read_text() + "\n5")
    assert "claims.csv has changed" in cli("run --config-path first").err


def test_a_folder_with_sources_of_the_users_own_is_never_written_to(cli):
    write("project/sources/main.py", "mine")
    assert "sources" in cli(f"run {QUICK} out=project", code=2).err


@pytest.fixture
def results(cli):
    cli(f"run problem=quartic λ=0.02 {QUICK} out=outputs/a")
    cli(f"run -m problem=cvar algorithm=tsghmc,tusla λ=1e-3,2e-3 {QUICK} out=outputs/deep/b")
    cli("solve problem=cvar report=false out=outputs/c")
    shutil.copytree("outputs/a", "outputs/cut")
    write("outputs/cut/summary.json", "{")
    write("outputs/other/summary.json", "{}")  # another program's


def names(*filters, folder="outputs"):
    return sorted(Path(path).name for path in tsghmc_cli.runs(folder, *filters).folder)


def test_runs_has_a_row_for_each_result_and_says_which_are_damaged(cli, results):
    table = tsghmc_cli.runs().set_index(tsghmc_cli.runs().folder.map(lambda path: Path(path).name))
    assert dict(table.status) == {"a": "ok", "b": "ok", "c": "ok", "cut": "damaged"}
    assert list(table.measure[["a", "b", "c"]]) == ["w2", "lowest excess_risk", "objective"]
    assert table.value["b"] == tsghmc_cli.load("outputs/deep/b").sweep.excess_risk.min()
    assert table.command["c"].startswith("tsghmc solve") and table.date.is_monotonic_increasing
    shown = cli("runs").out
    assert "4 results" in shown and "outputs/deep/b" in shown and "summary.json is damaged" in shown
    write("outputs/a/trajectory.npz", "")
    assert names("status=damaged") == ["a", "cut"]


def test_runs_filters_by_any_setting(cli, results):
    assert names("status=ok", "λ=0.020") == ["a"] and names("status=ok", "problem=cvar") == ["b", "c"]
    assert names("algorithm=tusla", "lambda=0.002,0.5") == ["b", "cut"]  # a damaged one may match
    assert names("command=solve") == ["c"] and names("date=1999") == []
    assert names("algorithm=tusla", folder="outputs/deep/b") == ["2", "3", "b"]
    assert "Did you mean chains" in cli("runs chain=8", code=2).err
    assert "no folder" in cli("runs nowhere", code=2).err


def test_runs_lists_the_folders_of_every_release():
    table = tsghmc_cli.runs(ROOT / "tests" / "releases")
    assert len(table) > 25 and set(table.status) <= {"ok", "interrupted", "unvouched"}
    assert np.isfinite(table.value[table.kind.eq("solve") & table.status.eq("ok")]).all()
