"""What one run leaves in its folder."""

import html
import re
import shlex

import numpy as np
import pytest

from tests import plain
from tests.helpers import QUICK, numbers_of, write

SUMMARY = """format status problem algorithm hparams seed chains iterations diverged_chains optimum excess_risk
rmse_slope seconds warnings versions data_sha256"""


def test_a_run_writes_the_promised_files_and_its_report_repeats_it(cli):
    ended = cli("run problem=cvar β=inf chains=10 records=40 rmse.horizon=0.5")
    folder, result, summary = ended.folder, ended.result, ended.summary
    assert re.search(r"outputs.\d{4}-\d\d-\d\d.\d\d-\d\d-\d\d$", str(folder))
    assert set(SUMMARY.split()) <= set(summary) and summary["hparams"]["beta"] == "inf"
    assert len(summary["data_sha256"]) == 64 and "final excess risk" in ended.out
    assert result.theta.shape == result.velocity.shape == (10, 41, 1) and result.iteration[-1] == 2000
    assert list(result.excess_risk) == ["iteration", "time", "mean", "se", "low", "high", "median", "diverged"]
    assert list(result.rmse)[:4] == ["step_size", "rmse", "low", "high"] and len(result.rmse) == 8
    for name in ("excess_risk", "rmse", "trajectory"):
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    again = shlex.split(html.unescape(re.findall(r"<pre>(tsghmc .*?)</pre>", page)[-1]))
    assert numbers_of(cli("", *again[1:], "report=false").folder) == numbers_of(folder)


def test_the_excess_risk_is_the_true_objective_at_the_stored_states(cli):
    result = cli(f"run problem=risk_allocation {QUICK}").result
    excess = np.array([plain.PROBLEMS["risk_allocation"]().objective(theta) for theta in result.theta[:, -1]])
    assert result.excess_risk["mean"].iloc[-1] == pytest.approx(excess.mean() - 3.6423098705, abs=1e-8)


@pytest.mark.slow
def test_divergence_is_a_result_with_its_iteration(cli):
    write("quartic.py", "dim = 1\nminimum = 0\ngradient = lambda x, _: x**3\nobjective = lambda x: x[0] ** 4 / 4\n")
    line = "run problem=custom problem.file=quartic.py init=10 λ=0.1 β=1 iterations=100 chains=4"
    ended = cli(f"{line} algorithm=sgld", code=3)
    summary, table = ended.summary, ended.result.excess_risk
    assert (summary["status"], summary["diverged_chains"], summary["excess_risk"]["mean"]) == ("diverged", 4, None)
    assert f"iteration {summary['diverged_at']}" in ended.err and (ended.folder / "report.html").exists()
    assert table["mean"][table.diverged > 0].isna().all()
    assert np.isfinite(cli(f"{line} algorithm=tusla r=1 report=false").result.theta).all()


def test_a_long_run_says_so_first(cli, capsys, monkeypatch):
    monkeypatch.setattr("tsghmc_cli.results.folder.claim", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("run problem=risk_allocation algorithm=lmc chains=2000")
    assert re.search(r"long run.*rmse\.enabled=false", capsys.readouterr().err)


@pytest.mark.slow
def test_report_restores_tables_and_figures(cli):
    folder = cli("run iterations=100 chains=8 rmse.horizon=0.1 report=false").folder
    before = numbers_of(folder)
    assert not (folder / "figures").exists()
    for name in ("excess_risk.csv", "rmse.csv"):
        (folder / name).unlink()
    cli("report", folder)
    assert numbers_of(folder) == before and (folder / "figures/rmse.png").exists()


def test_report_compares_folders(cli):
    runs = [cli(f"run {QUICK} algorithm={name}") for name in ("tsghmc", "tusla")]
    ended = cli("report out=both", *(run.folder for run in runs))
    assert "hparams.r=1.5" in ended.out and "hparams.r=2" in ended.out
    table = ended.result.sweep
    assert list(table.algorithm) == ["tsghmc", "tusla"]
    assert list(table.excess_risk) == [run.summary["excess_risk"]["mean"] for run in runs]


def test_a_run_on_data_in_its_own_units_points_to_solve(cli):
    write("kroner.csv", "claim\n" + "\n".join(map(str, np.random.default_rng(0).lognormal(13, 1, 500))))
    assert "tsghmc solve" in cli("run problem=cvar problem.data=kroner.csv rmse.enabled=false report=false").err
