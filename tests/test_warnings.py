"""Each warning of the table in docs/running.md, and the others that the docs promise: when it comes, and when not."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.helpers import ROOT, write

RUN = "run report=false rmse.enabled=false"
BOWL = "problem=gaussian task=optimize algorithm=sgld init=10"
# The words of the warning, a run that deserves it, and the fix that the docs give.
CASES = {
    "diverged": ("problem=quartic task=optimize algorithm=sgld init=10 λ=0.1 iterations=5000", "λ=0.005"),
    "finite but": ("problem=quartic init=100 λ=0.3 iterations=2000 records=50", "init=1 λ=0.05"),
    "has not converged": (f"{BOWL} β=1e4 λ=0.01 iterations=100", "iterations=5000"),
    "Taming bias": ("problem=newsvendor", "m=0"),
    "not mixed": ("problem=gaussian iterations=400", "iterations=200000 records=1000"),
    "the ESS of": ("problem=gaussian algorithm=sgld λ=1 β=1 chains=1 iterations=400", "iterations=4000"),
    "Stuck": ("problem=gaussian algorithm=sgld λ=1e-300 init=1 iterations=400", "λ=0.1"),
    "does not sample": ("problem=gaussian algorithm=adam task=sample iterations=400", "algorithm=sgld"),
    "do not follow the target": ("problem=gaussian algorithm=sgld λ=0.5 iterations=4000", "λ=0.02"),
    "biased": ("problem=gaussian algorithm=sgld λ=0.8 iterations=20000", "λ=0.02"),
    "not a posterior": ("problem=gaussian β=1e10 iterations=400", "β=1"),
    "auxiliary variable has drifted": ("problem=quartic algorithm=ssav init=30 λ=0.1 iterations=2000", "init=1"),
}


@pytest.mark.parametrize("words", CASES)
def test_a_warning_comes_when_it_should_and_its_fix_works(cli, words):
    line, fix = CASES[words]
    warned = cli(f"{RUN} {line}", code=3 if words == "diverged" else 0)
    assert words in warned.err and any(words in warning for warning in warned.summary["warnings"])
    assert words not in cli(f"{RUN} {line} {fix}").err


def test_the_guides_table_names_no_other_warning():
    table = (ROOT / "docs" / "running.md").read_text().split("## Reading the warnings")[1].split("##")[0]
    promised = re.findall(r"^\| ([^|]+) \|", table, re.MULTILINE)[1:]
    assert len(promised) >= 5
    assert [row for row in promised if not any(words.lower() in row.lower() for words in CASES)] == []


def test_chains_that_stand_still_far_off_have_not_converged(cli):
    assert "still far off" in cli(f"{RUN} {BOWL} β=1e4 λ=1e-7 iterations=100").err


def test_a_ladder_names_the_step_sizes_that_diverged(cli):
    line = "problem=quartic algorithm=sgld init=3 iterations=100 rmse.enabled=true rmse.step_sizes=[0.01,0.02,0.5]"
    assert "chains diverged or ended far off at λ = 0.5." in cli(f"run report=false {line}").err


def test_solve_says_when_tsghmc_fell_short_of_the_exact_answer(cli):
    assert "tSGHMC itself stopped" in cli("solve problem=risk_allocation iterations=1 report=false").err


def test_solve_warns_of_a_short_tail(cli):
    write("claims.csv", "claim\n" + "\n".join(str(k * 7 % 31) for k in range(100)))
    assert "tail holds only 5 rows" in cli("solve problem=cvar problem.data=claims.csv report=false").err


def test_solve_warns_of_labels_that_the_features_separate(cli):
    x = np.random.default_rng(0).normal(size=40)
    pd.DataFrame({"x": x, "y": 1 * (x > 0)}).to_csv("split.csv", index=False)
    assert (
        "separate the labels" in cli("solve problem=logistic problem.data=split.csv problem.target=y report=false").err
    )


def test_check_warns_of_a_taming_that_biases_the_distribution(cli):
    line = "check problem=quartic iterations=2000 report=false"
    assert "biases the sampled distribution" in cli(line, "hparams.taming_level=1").err
    assert "biases" not in cli(line).err
