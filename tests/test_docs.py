"""The commands, code and links of the README and the guides."""

import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import tsghmc_cli
from tests.families import market
from tests.helpers import EXAMPLES, ROOT, TSGHMC, names_in, write

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
SMALL = {
    "run": "chains=4 iterations=200 rmse.horizon=0.05 report=false",
    "reproduce": "chains=4 iterations=100 rmse.horizon=0.05 problem.seed=0 report=false",
    "check": "iterations=200 report=false",
    "solve": "report=false",
    "experiment=stability": "λ=0.03,0.1 init=1,1000 algorithm=sghmc,tusla horizon=5",
    "experiment=rate": "λ=0.01,0.02,0.03 horizon=20",
    "experiment=taming_bias": "λ=0.05 hparams.taming_level=1,64 horizon=20",
    "experiment=leaderboard": "study.trials=2 study.retest_seeds=2 budget=40000",
    "experiment=atlas": "study.trials=1 study.retest_seeds=1 algorithm=sgld budget=600",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(), re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tsghmc ")]


def shrunk(words):
    if "--config-path" in words:
        return words
    if words == ["reproduce"]:  # test_experiments.py has the whole paper
        words = [*words, "cvar"]
    small = dict(pair.split("=") for word in words for pair in SMALL.get(word, "").split())
    if "experiment=leaderboard" in words and not any(word.startswith("algorithm=") for word in words):
        small["algorithm"] = "tsghmc,sgld"
    if "horizon" in (given := {word.partition("=")[0] for word in words}):
        small["horizon"] = 2
    if {"horizon", "budget"} & (given | set(small)):
        del small["iterations"]
    return [word for word in words if word.partition("=")[0] not in small] + [f"{k}={v}" for k, v in small.items()]


@pytest.fixture
def the_files_that_they_name():
    shutil.copytree(EXAMPLES, "docs/examples")
    rng, rows = np.random.default_rng(0), 400
    age, dose = rng.normal(60, 10, rows), rng.uniform(0, 5, rows)
    ill = rng.random(rows) < 1 / (1 + np.exp(0.5 * dose - 0.02 * age))
    tables = {
        "claims": {"Building": rng.pareto(2, rows), "Total": 1e5 * rng.pareto(2, rows)},
        "prices": dict(zip("ABC", 100 * np.cumprod(1 - market(rng, rows, 3), axis=0).T, strict=True)),
        "demand": {"bread": rng.poisson(120, rows), "milk": rng.poisson(40, rows)},
        "sales": {"day": rng.choice(["Mon", "Sat"], rows), "warmth": dose, "sold": rng.poisson(40 + 5 * dose)},
        "tomorrow": {"warmth": [2.5], "day": ["Sat"]},
        "patients": {"age": age, "dose": dose, "outcome": np.where(ill, "yes", "no")},
        "doses": {"age": age, "dose": dose, "ill": 1 * ill},
        "mixes": {"age": age, "water": dose, "strength": age / 2 - (dose - 2) ** 2 + rng.standard_normal(rows)},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands_run(cli, page, the_files_that_they_name):
    for words in commands(page):
        assert cli("", *shrunk(words)).out


def test_code_runs_or_is_an_example_file(capsys):
    examples = {path.read_text() for path in EXAMPLES.rglob("*.*") if path.suffix in (".py", ".yaml")}
    assert all(block in examples for page in PAGES for block in blocks(page, "yaml"))
    for block in {block for page in PAGES for block in blocks(page, "python")} - examples:
        exec(block, {})
        assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES)
def test_links_and_make_targets_exist(page):
    text = PAGES[page].read_text()
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = PAGES[page].parent / (file or page)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    for name in re.findall(r"(?:`|^)make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{name}:" in (ROOT / "Makefile").read_text()


def test_every_problem_and_algorithm_is_described():
    for group, page in (("problem", "settings.md"), ("algorithm", "algorithms.md")):
        assert [name for name in names_in(group) if f"`{name}`" not in PAGES[page].read_text()] == []


@pytest.mark.slow
def test_the_bowl_of_the_architecture_page_runs_and_is_solved():
    shutil.copytree(ROOT / "tsghmc_cli", "tsghmc_cli", ignore=shutil.ignore_patterns("conf"))
    shutil.copytree(ROOT / "conf", "tsghmc_cli/conf")
    shutil.copy(EXAMPLES / "bowl.py", "tsghmc_cli/problems/bowl.py")
    shutil.copy(EXAMPLES / "bowl_solver.py", "tsghmc_cli/solvers/bowl.py")
    write("tsghmc_cli/conf/problem/bowl.yaml", blocks("architecture.md", "text")[0])
    for command in ("run", "solve"):  # python -m looks in the working folder first
        subprocess.run([*TSGHMC, command, "problem=bowl", f"out={command}"], check=True)
    assert tsghmc_cli.load("run").theta[:, -1] == pytest.approx(3, abs=1e-3)
    assert tsghmc_cli.load("solve").solution["theta"] == pytest.approx([3, 3], abs=1e-3)
