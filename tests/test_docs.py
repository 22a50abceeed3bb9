"""The commands, code and links of the README and the guides."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, poisson

import tsghmc_cli
from tests.families import market
from tests.helpers import EXAMPLES, ROOT, TSGHMC, names_in, write

PAGES = {path.name: path for path in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]}
SMALL = {
    "run": "chains=4 iterations=200 rmse.horizon=0.05 report=false",
    "reproduce": "chains=4 iterations=100 rmse.horizon=0.05 problem.seed=0 report=false",
    "check": "iterations=200 report=false",
    "solve": "report=false",
    "experiment=stability": "λ=0.03,0.1 init=1,1000 algorithm=sghmc,tusla horizon=5",
    "experiment=rate": "λ=0.01,0.02,0.03 horizon=20",
    "experiment=taming_bias": "λ=0.05 hparams.taming_level=1,64 horizon=20",
    "experiment=leaderboard": "study.trials=2 study.refinements=0 study.retest_seeds=2 budget=40000",
    "experiment=atlas": "study.trials=1 study.refinements=0 study.retest_seeds=1 algorithm=sgld budget=600 ess=400",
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


def assert_is_the_known_answer(result):
    """Of a `solve` on the files above, whose columns were drawn from known distributions."""
    problem, solution = result.config["problem"], result.solution
    table = pd.read_csv(problem["data"]) if problem.get("data") else None
    if problem["name"] == "cvar":
        losses = table.Total.to_numpy()
        risks = [x + np.maximum(losses - x, 0).mean() / (1 - problem["level"]) for x in losses]
        assert solution["cvar"] == pytest.approx(min(risks))
    elif problem["name"] == "risk_allocation":
        losses = -table.pct_change().dropna().to_numpy()
        mixes = [list(solution["weights"].values()), *np.random.default_rng(0).dirichlet([1, 1, 1], 200)]
        allowed = [mix for mix in mixes if max(mix) <= (problem["max_weight"] or 1) + 1e-9]
        risks = [np.sort(losses @ mix)[-20:].mean() for mix in allowed]
        assert risks[0] == pytest.approx(min(risks), rel=1e-3) == pytest.approx(solution["cvar"], rel=0.01)
    elif problem["name"] == "newsvendor" and problem["target"]:
        assert solution["coefficients"]["warmth"] == pytest.approx(5, abs=1)
    elif problem["name"] == "newsvendor":
        orders = norm.ppf(7 / 9, [120, 80], [30, 10]) if table is None else table.quantile(7 / 9)
        assert list(solution["order"].values()) == pytest.approx(list(orders), abs=1)
    elif problem["name"] == "numpyro":
        posterior = solution["posterior"]
        assert posterior["mean"]["mean"] == pytest.approx(table.groupby("county").log_radon.mean().mean(), abs=0.3)
        if problem["params"].get("uses_floor", True):
            assert posterior["upstairs"]["mean"] == pytest.approx(-0.7, abs=3 * posterior["upstairs"]["sd"])
        else:
            assert "upstairs" not in posterior
    elif problem["name"] == "logistic":
        dose = solution["posterior"]["dose"]
        assert dose["mean"] == pytest.approx(-0.5, abs=3 * dose["sd"]) and dose["sd"] < 0.1
    elif problem["name"] == "network":
        assert solution["held_out"]["rmse"] < 1.5
    elif problem["name"] == "regression":
        held_out = result.predictions.query("set == 'held_out'")
        assert (held_out.actual - held_out.predicted).std() < 1.5  # the noise has 1, and a straight line 2.4
    elif result.config["task"] == "sample":
        assert result.posterior["mean"][0] == pytest.approx(1, abs=0.1)
    else:
        assert list(solution["theta"].values()) == pytest.approx([1, 1], abs=1e-3)


def assert_is_drawn_from_the_hierarchy(home, draws):
    """By the law of total variance, within four standard errors of 2,000 predictive draws."""
    sd = np.sqrt(draws["mean"].var() + np.mean(draws["spread"] ** 2 + draws["noise"] ** 2))
    assert home.predicted == pytest.approx(draws["mean"].mean(), abs=4 * sd / np.sqrt(2000))
    assert home.sd == pytest.approx(sd, abs=4 * sd / np.sqrt(2 * 2000))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and page not in ("orders.md", "pytorch.md")])
def test_commands_run_and_their_answers_are_right(cli, page, the_files_that_they_name):
    for words in commands(page):
        ended = cli("", *shrunk(words))
        if words[0] == "list":
            assert all(name in ended.out for name in names_in("algorithm"))
            continue
        if words[0] == "runs":
            assert "quartic" in ended.out and "newsvendor" not in ended.out
            continue
        assert ended.summary["status"] == "ok"
        if words[:2] == ["predict", "radon"]:
            in_oak = pd.read_csv(EXAMPLES / "radon.csv").query("county == 'Oak' and floor == 0").log_radon
            assert ended.result.predictions.predicted[0] == pytest.approx(in_oak.mean(), abs=0.15)
            assert "never saw Beech" in ended.err
            assert_is_drawn_from_the_hierarchy(ended.result.predictions.iloc[2], tsghmc_cli.load("radon").draws)
        elif words[:2] == ["predict", "strength"]:
            assert ended.result.predictions.sd.mean() == pytest.approx(1, abs=0.2)
        elif words[0] == "predict":
            assert ended.result.predictions.predicted[0] == pytest.approx(poisson.ppf(7 / 9, 40 + 5 * 2.5), abs=3)
        elif words[0] == "solve":
            for result in ended.result.jobs.values() if "-m" in words else [ended.result]:
                assert_is_the_known_answer(result)
    if page == "numpyro.md":
        compared = runpy.run_path(EXAMPLES / "compare_radon.py")
        assert list(compared["ranking"].index) == ["radon", "no_floor"] and compared["log_bayes_factor"] > 0
        spreads = subprocess.check_output([sys.executable, "docs/examples/check_radon.py"], text=True)
        assert float(spreads.split()[6]) > 5 * float(spreads.split()[-1])


def test_the_tutorials_runs_show_what_it_says(cli):
    first, milder = (cli("", *words, "report=false") for words in commands("tutorial.md")[:2])
    risk = first.summary["excess_risk"]
    quoted = re.search(r"Here it is (0\.\d+)", PAGES["tutorial.md"].read_text())[1]
    assert risk["mean"] == pytest.approx(float(quoted), abs=3 * risk["se"])
    assert first.summary["rmse_slope"]["value"] == pytest.approx(0.5, abs=0.1)
    assert "taming bias" in first.err.lower() and "taming bias" not in milder.err.lower()
    assert milder.summary["excess_risk"]["mean"] < risk["mean"] / 2


@pytest.mark.slow
def test_the_orders_page_runs_as_it_stands_and_gives_its_table(cli, the_files_that_they_name):
    _, reported, frictions = (cli("", *words) for words in commands("orders.md"))
    table = (reported.folder / "orders.tex").read_text()
    for name, strong, weak in (("Heun", 1, 2), ("tSGHMC", 1, 1), ("BAOAB", 1, 2)):
        slopes = re.search(rf"{name} & ([\d.]+) .* & ([\d.]+) ", table).groups()
        assert list(map(float, slopes)) == pytest.approx([strong, weak], abs=0.2)
    assert (reported.folder / "figures/orders.pdf").exists()
    (row,) = frictions.result.slopes.itertuples()
    exact = [job.summary["sampling"]["w2_taming_alone"]["value"] for job in frictions.result.jobs.values()]
    assert row.low < np.polyfit(np.log([1, 2, 4, 8, 16]), np.log(exact), 1)[0] < row.high


@pytest.mark.slow
def test_python_blocks_give_the_right_answers():
    def ran(page, number):
        names = {}
        exec(blocks(page, "python")[number], names)
        return names

    def means(fit):
        assert fit.status == "ok"
        return dict(zip(fit.posterior.parameter, fit.posterior["mean"], strict=True))

    assert means(ran("README.md", 0)["fit"]) == pytest.approx({"x": 1, "y": 2}, abs=0.2)
    line = ran("python.md", 0)
    slope, intercept = np.polyfit(line["x"], line["y"], 1)
    assert means(line["fit"]) == pytest.approx({"a": intercept, "b": slope, "noise": 0.5}, abs=0.03)
    assert line["at_three"].mean() == pytest.approx(intercept + 3 * slope, abs=0.03)
    expected = {"centre": 3, "offsets[0]": 0, "offsets[1]": 0}
    assert means(ran("python.md", 1)["density"]) == pytest.approx(expected, abs=0.07)
    assert ran("python.md", 2)["best"].theta == pytest.approx({"a": 1, "b": 2}, abs=0.15)
    assert ran("python.md", 3)["again"].posterior.sd[0] == pytest.approx(0.684, abs=0.05)  # by quadrature


def test_all_other_code_is_an_example_file():
    examples = {path.read_text() for path in EXAMPLES.rglob("*.*") if path.suffix in (".py", ".yaml")}
    for page in set(PAGES) - {"README.md", "python.md", "pymc.md"}:  # whose code other tests run
        shown = blocks(page, "yaml") + blocks(page, "python")
        assert set(shown[:-1] if page == "pytorch.md" else shown) <= examples  # test_torch_modules.py runs its last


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
    write("tsghmc_cli/problems/bowl/__init__.py", (EXAMPLES / "bowl.py").read_text())
    write("tsghmc_cli/problems/bowl/solver.py", (EXAMPLES / "bowl_solver.py").read_text())
    write("tsghmc_cli/conf/problem/bowl.yaml", blocks("architecture.md", "text")[0])
    for command in ("run", "solve"):  # python -m looks in the working folder first
        subprocess.run([*TSGHMC, command, "problem=bowl", f"out={command}"], check=True)
    assert tsghmc_cli.load("run").theta[:, -1] == pytest.approx(3, abs=1e-3)
    assert tsghmc_cli.load("solve").solution["theta"] == pytest.approx([3, 3], abs=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_the_estimators_of_the_networks_page():
    names = runpy.run_path(EXAMPLES / "estimators.py")
    x, y = names["X"], names["y"]
    line = np.column_stack([np.ones(len(y)), x])
    errors = y - line @ np.linalg.lstsq(line[:300], y[:300])[0]
    linear = norm.logpdf(errors[300:], scale=errors[:300].std()).mean()  # this table is about linear
    assert norm.logpdf(y[300:], names["mean"], names["sd"]).mean() == pytest.approx(linear, abs=0.1)
    assert names["accuracies"].mean() > 0.9
