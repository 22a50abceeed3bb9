"""Sweeps: joined tables, figures, launchers and failures."""

import shutil
import subprocess

import numpy as np
import pytest

import tsghmc_cli
from tests.helpers import QUICK, TSGHMC, numbers_of, write

LADDER = "algorithm=tsghmc,tusla λ=1e-3,2e-3,5e-3 chains=8 rmse.horizon=1"
FAILING = """
import os
dim = 1
minimum = 0.0
def objective(theta):
    return theta[0] ** 2 / 2
def gradient(theta, batch):
    if params["fate"] == 1 or (params["fate"] == 2 and theta[0] < 0.9):
        raise ValueError("no good")
    if params["fate"] == 3 and theta[0] < 0.9:
        os._exit(9)
    return theta
"""


def figures_of(folder):
    return {path.stem for path in folder.glob("figures/*.png")}


def test_a_step_size_sweep_joins_its_jobs(cli):
    ended = cli(f"run -m {LADDER} horizon=5")
    result, keys = ended.result, ["algorithm", "hparams.step_size"]
    assert list(result.sweep)[:7] == ["job", "status", *keys, "excess_risk", "excess_risk_se", "error"]
    assert [job.summary["iterations"] for job in result.jobs.values()] == [5000, 2500, 1000] * 2
    assert figures_of(ended.folder) - {"weak_error"} == {"excess_risk", "rmse", "final_excess_risk"}
    assert not figures_of(ended.folder / "0")
    fitted = result.slopes.query("measure == 'rmse'")  # by this horizon, no excess risk has converged
    for row in fitted.itertuples():
        line = result.rmse[result.rmse.algorithm == row.algorithm]
        assert row.slope == pytest.approx(np.polyfit(np.log(line[keys[1]]), np.log(line[row.measure]), 1)[0])
    assert len(fitted) == 2

    alone = cli("run algorithm=tusla λ=2e-3 chains=8 horizon=5 rmse.horizon=1 rmse.step_sizes=[2e-3] report=false")
    assert numbers_of(alone.folder) == numbers_of(ended.folder / "4")
    assert numbers_of(cli("run report=false --config-path", ended.folder).folder) == numbers_of(ended.folder)


def test_unequal_times_get_no_excess_risk_slope(cli):
    ended = cli(f"run -m {LADDER} iterations=100 report=false")
    assert set(ended.result.slopes.measure) == {"rmse", "weak_error"} and "horizon" in ended.err


@pytest.mark.slow
def test_other_keys_get_their_own_axes_and_problems_never_share_one(cli):
    folder = cli(f"run problem=cvar,newsvendor -m γ=1,2 r=0.5,1 {QUICK} report=true").folder
    kinds = ("excess_risk", "final_excess_risk", "final_excess_risk_by_r", "heat_map")
    assert figures_of(folder) == {f"{kind}_{problem}" for kind in kinds for problem in ("cvar", "newsvendor")}


def test_a_diverged_job_is_a_result(cli):
    table = cli(f"run -m problem=quartic algorithm=sghmc,tusla init=100 λ=0.1 {QUICK}").result.sweep
    assert list(table.status) == ["diverged", "ok"] and table.diverged_at[0] > 0 and np.isnan(table.excess_risk[0])


@pytest.mark.slow
def test_every_failure_is_listed_and_stops_no_other_job(cli):
    write("model.py", FAILING)
    line = f"run -m problem=custom problem.file=model.py init=1 problem.params.fate=1,0,2,4 {QUICK}"
    table = cli(line, code=1).result.sweep
    assert list(table.status) == ["failed", "ok", "failed", "ok"]
    assert table.error[[0, 2]].str.contains("line 9: ValueError: no good").all()
    assert table.excess_risk[[1, 3]].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_job_that_dies_twice_is_marked_failed(launcher):
    write("model.py", FAILING)
    line = f"run -m problem=custom problem.file=model.py init=1 problem.params.fate=0,3,4 {QUICK} out=sweep"
    assert subprocess.run([*TSGHMC, *line.split(), f"hydra/launcher={launcher}"], capture_output=True).returncode
    assert subprocess.run([*TSGHMC, "resume", "sweep"], capture_output=True).returncode == 1
    table = tsghmc_cli.load("sweep").sweep
    assert list(table.status) == ["ok", "failed", "ok"] and "died twice" in table.error[1]


@pytest.mark.slow
def test_every_launcher_gives_the_same_numbers(cli):
    write("x.csv", "x\n" + "\n".join(map(str, np.random.default_rng(0).normal(3, 1, 50))))
    write("mean.py", "dim = 1\nminimum = 0\nobjective = lambda t: t[0] ** 2\ngradient = lambda t, x: t - x.mean()\n")
    line = "run -m problem=custom problem.file=./mean.py problem.data=./x.csv β=1 λ=0.01,0.02 horizon=1 chains=8"
    line += " rmse.enabled=true rmse.horizon=0.1 report=false"
    basic = numbers_of(cli(line).folder)
    for launcher in ("joblib", "submitit_local"):
        subprocess.run([*TSGHMC, *line.split(), f"hydra/launcher={launcher}", f"out={launcher}"], check=True)
        assert numbers_of(launcher) == basic
        assert not list(tsghmc_cli.load(launcher).folder.rglob("*.pkl"))


def test_report_names_damage_and_reports_the_rest(cli):
    folder = cli(f"run -m seed=range(5) {QUICK}").folder
    (folder / "1/summary.json").write_text("{")
    (folder / "2/trajectory.npz").write_bytes((folder / "2/trajectory.npz").read_bytes()[:100])
    shutil.rmtree(folder / "4")
    ended = cli("report", folder)
    assert str(folder / "1/summary.json") in ended.err and str(folder / "2/trajectory.npz") in ended.err
    table = ended.result.sweep
    assert list(table.status[[0, 3, 4]]) == ["ok", "ok", "interrupted"] and (folder / "report.html").exists()
