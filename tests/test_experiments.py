"""`reproduce` and the named experiments, at a small size."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import ROOT

PUBLISHED = pd.read_csv(ROOT / "conf" / "published.csv").set_index(["problem", "algorithm"])


@pytest.mark.slow
def test_reproduce_judges_the_newsvendor(cli):
    ended = cli("reproduce newsvendor chains=300")
    table, tables = ended.result.comparison, ended.result.tables
    assert list(table)[:8] == ["problem", "algorithm", "measure", "published", "ours", "low", "high", "agrees"]
    assert list(table.published) == [PUBLISHED[r.measure][r.problem, r.algorithm] for r in table.itertuples()]
    assert len(table) == 8
    assert table.agrees[table.algorithm == "tsghmc"].all()
    assert tables["claims"].verdict[0] == "holds" and "TUSLA at tSGHMC's r" in set(tables["beyond"].run)
    assert "0.0004878" in ended.out and (ended.folder / "figures/newsvendor.pdf").exists()


@pytest.mark.slow
def test_the_range_of_a_published_number_is_that_of_sets_of_the_papers_size(cli):
    result = cli("reproduce newsvendor chains=300 algorithm=tsghmc report=false").result
    finals = result.jobs[0].arrays("chains")["excess"][:, -1]
    means = np.random.default_rng(0).choice(finals, (20_000, 30)).mean(axis=1)
    row = result.comparison.set_index(["algorithm", "measure"]).loc["tsghmc", "final_excess_risk"]
    assert [row.low, row.high] == pytest.approx(np.quantile(means, [0.005, 0.995]), rel=0.02)


@pytest.mark.slow
def test_a_run_that_is_not_the_papers_disagrees_with_it(cli):
    """Without its taming bias of 0.00049, tSGHMC's final risk is under half of the published 0.00059."""
    line = "reproduce newsvendor chains=300 algorithm=tsghmc hparams.taming_level=1000 report=false"
    row = cli(line).result.comparison.set_index(["algorithm", "measure"]).loc["tsghmc", "final_excess_risk"]
    assert not row.agrees and row.ours < row.published / 1.8


@pytest.mark.slow
def test_a_small_reproduce_covers_the_paper_and_says_that_it_cannot_judge(cli):
    ended = cli("reproduce chains=4 iterations=100 rmse.horizon=0.05 problem.seed=0")
    table = ended.result.comparison
    assert len(table) == 52 and set(table.verdict) == {"pool too small to judge"} and np.isfinite(table.ours).all()
    assert "too small to judge" in ended.err and "set by hand" in ended.err
    assert len(list(ended.folder.glob("figures/*.png"))) == 7


def experiment(cli, name, words):
    ended = cli(f"run -m experiment={name} {words}")
    assert (ended.folder / f"figures/{name}.png").exists() and ended.summary["findings"][1:]
    return ended, ended.result.tables[name]


def test_stability(cli):
    table = experiment(cli, "stability", "algorithm=sghmc,tusla λ=0.03,0.1 init=1,1000 chains=8")[1]
    far = table[table.init == 1000].groupby("run").diverged.mean()
    assert far["SGHMC"] == 1 and far["TUSLA"] == 0 and not table[table.init == 1].diverged.any()


@pytest.mark.slow
def test_rate(cli):
    ended, table = experiment(cli, "rate", "λ=0.003,0.01,0.03 horizon=1000")
    assert list(table.gamma) == pytest.approx(table.step_size**-0.25) and "no pass mark" in ended.out
    slope = ended.result.slopes.set_index("measure").slope["w2"]
    assert slope == pytest.approx(np.polyfit(np.log(table.step_size), np.log(table.w2), 1)[0])


@pytest.mark.slow
def test_taming_bias(cli):
    table = experiment(cli, "taming_bias", "λ=0.05 hparams.taming_level=1,64,1e12 chains=16 horizon=1000")[1]
    quartic = table[table.problem == "quartic"]
    assert list(quartic.bias_alone[:2]) == pytest.approx([0.12656, 0.00686], abs=2e-5)
    assert list(quartic.lost) == [0, 0, 1]
