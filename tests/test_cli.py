"""The command line: refusals, help, paths and the Python entry points."""

import datetime
import os
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import yaml

import tsghmc_cli
from tests.helpers import EXAMPLES, QUICK, names_in, write
from tsghmc_cli.cli.arguments import COMMANDS
from tsghmc_cli.cli.completion import candidates
from tsghmc_cli.experiments import reporting
from tsghmc_cli.results import folder as folders

REFUSALS = {
    "rn": "Did you mean run?",
    "problem=cvar": "tsghmc run problem=cvar",
    "run --multirn": "Did you mean --multirun?",
    "run --chains 3": "chains=VALUE",
    "run chain=3": "Did you mean chains?",
    "run +chain=3": "Did you mean chains?",
    "run ++hparams.stepsize=3": "Did you mean hparams.step_size?",
    "run step_size=3": "Did you mean hparams.step_size?",
    "run problem=cvar problem.levl=0.9": "Did you mean problem.level?",
    "run problem=newsvendr": "Did you mean newsvendor?",
    "run algorithm=tsgmc": "Did you mean tsghmc?",
    "run algorithm.taming=tusl": "Did you mean tusla?",
    "run hparams.update=semi": "explicit, semi_implicit",
    "run λ=0": "hparams.step_size must be a number above 0",
    "run lambda=-1": "hparams.step_size must be a number above 0",
    "run γ=nan": "hparams.gamma",
    "run λ=inf": "hparams.step_size",
    "run β=abc": "hparams.beta",
    "run iterations=1.5": "iterations must be a whole number",
    "run chains=true": "chains must be a whole number",
    "run chains=": "no value",
    "run init=[1,2]": "Give 5",
    "run init=[1,2": "brackets",
    "run λ=0.1,0.2": "-m",
    "run rmse.reference_step=5e-4": "must lie below the ladder",
    "run horizon=0.001": "shorter than one step",
    "run problem=gaussian records=1 burn_in=0.5": "keeps no draw",
    "run chains=1e9": "chains=1000000000",
    "run iterations=1e12 records=1e12": "records=",
    "run problem=gaussian problem.dim=1e9": "problem.dim",
    "run problem=cvar problem.level=95": "0.95",
    "run problem=cvar problem.data=absent.csv": "absent.csv",
    "run problem=custom": "problem.file",
    "run problem=regression algorithm=tse": "hparams.radius",
    "run -m λ=0.1,0.2,-1": "job 2",
    "run -m seed=range(200) γ=range(1,200)": "limit is 10,000",
    "run -m seed=1,2 hydra/launcher=nothing": "nothing",
    "reproduce newsvendr": "Did you mean newsvendor?",
    "solve problem=cvar λ=0.1": "chooses hparams.step_size",
    "run ess=100": "ess is for `tsghmc solve`",
    "run -m seed=shuffle(range(1e12))": "more than 10,000 values",
    "run -m seed=range(1,5,0)": "gives no values",
    "report absent": "not a result folder",
    "resume absent": "not a result folder",
    "resume": "Name a result folder",
}


@pytest.mark.parametrize("line", REFUSALS)
def test_bad_input_is_refused_with_its_fix_and_leaves_no_folder(cli, line):
    ended = cli(line, code=2)
    assert REFUSALS[line] in ended.err
    assert not ended.out
    assert not list(Path().iterdir())


def settings_of(cli, line, *words):
    return yaml.safe_load(cli(f"run --cfg job {line}", *words).out)


def test_short_forms_and_numbers(cli):
    for line in ("λ=1e-3 γ=2 β=inf r=1 m=0", "lambda=1e-3 gamma=2 beta=inf hparams.r=1 hparams.m=0"):
        settings = settings_of(cli, f"{line} iterations=1e6")
        assert [settings["hparams"][key] for key in ("step_size", "gamma", "beta", "r", "m")] == [1e-3, 2, np.inf, 1, 0]
        assert type(settings["iterations"]) is int and settings["iterations"] == 10**6
    jobs = settings_of(cli, "λ=1e-3,1e-5 -m chains=2")["jobs"]
    assert [job["swept"] for job in jobs] == [{"hparams.step_size": 1e-3}, {"hparams.step_size": 1e-5}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "unwanted"), [("run problem=newsvendor", {"matplotlib"}), ("solve problem=cvar", {"matplotlib", "pandas"})]
)
def test_a_command_loads_only_what_it_uses(line, unwanted):
    program = f"""
import sys
from tsghmc_cli.cli.main import main
assert main("{line} report=false".split()) == 0
assert not {unwanted} & set(sys.modules)
assert sum(name.startswith("tsghmc_cli") for name in sys.modules) <= 130
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_solve_prints_its_answer_before_it_draws(cli, capsys, monkeypatch):
    printed = []
    monkeypatch.setattr(reporting, "write_report", lambda *_: printed.append(capsys.readouterr().out))
    cli("solve problem=cvar")
    assert "(the CVaR)" in printed[0]


def test_the_theory_preset_follows_the_step_size(cli):
    assert settings_of(cli, "hparams=theory λ=1e-4")["hparams"]["gamma"] == pytest.approx(10)


def test_help_and_list_load_no_heavy_library():
    lines = [["--help"], ["--version"], ["list"], *([command, "--help"] for command in COMMANDS)]
    program = f"""
import sys
from tsghmc_cli.cli.main import main
assert not any(main(line) for line in {lines})
assert not {{"numba", "pandas", "matplotlib", "scipy", "hydra"}} & set(sys.modules)
"""
    text = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout
    assert tsghmc_cli.__version__ in text and "Powered by" not in text
    for group in ("problem", "algorithm", "experiment"):
        assert all(f"\n  {name} " in text for name in names_in(group))
    assert text.count("(a reconstruction)") == 4


@pytest.mark.parametrize("name", ["données (1).csv", "a,b=c.csv", "it's ~here.csv", "${x}.csv", "[1].csv"])
@pytest.mark.parametrize("command", ["run", "run -m seed=0,1"])
def test_ordinary_paths_load(cli, command, name):
    write(name, "loss\n" + "\n".join(map(str, np.random.default_rng(0).permutation(100) + 1)))
    result = cli(f"{command} problem=cvar problem.eta=0 {QUICK}", f"problem.data={name}", f"out=in {name}").result
    assert result.folder == Path(f"in {name}").absolute()
    assert result.jobs.get(1, result).summary["optimum"]["value"] == pytest.approx(98)


def test_eight_starts_under_a_frozen_clock_get_eight_folders(cli, monkeypatch):
    frozen = types.SimpleNamespace(now=lambda: datetime.datetime(2030, 1, 2, 3, 4, 5))
    monkeypatch.setattr(folders, "datetime", types.SimpleNamespace(datetime=frozen))
    with ThreadPoolExecutor(8) as pool:
        claimed = set(pool.map(folders.claim, [None] * 8, ["run"] * 8))
    assert len(claimed) == 8 and Path("outputs/2030-01-02/03-04-05").absolute() in claimed
    runs = [cli(f"run {QUICK} seed={seed}") for seed in range(8)]
    assert len(claimed | {run.folder for run in runs}) == 16
    assert [run.summary["seed"] for run in runs] == list(range(8))


def test_a_folder_with_results_or_no_way_in_is_refused(cli):
    before = cli(f"run {QUICK} out=taken").summary
    assert "already holds results" in cli(f"run {QUICK} out=taken seed=1", code=2).err
    assert tsghmc_cli.load("taken").summary == before
    assert "cannot be made" in cli(f"run {QUICK} out=taken/summary.json/below", code=2).err


def test_a_users_file_with_a_built_in_name_is_not_ignored(cli):
    write("mine/algorithm/tusla.yaml", "integrator: euler\ntaming: none\n")
    assert "Rename it" in cli("run --config-dir mine algorithm=tusla", code=2).err


@pytest.mark.slow
def test_a_users_algorithm_is_listed_and_measured(cli):
    assert "clipped_lm" in cli("list --config-dir", EXAMPLES).out
    line = "run problem=gaussian algorithm=clipped_lm λ=0.5 iterations=20000 report=false --config-dir"
    # This integrator has a Gaussian's variance at any stable step, where Euler's would be 4/3.
    assert cli(line, EXAMPLES).result.posterior.sd[0] == pytest.approx(1, abs=0.015)


@pytest.mark.slow
def test_a_taming_may_read_every_array_but_declare_nothing_of_an_integrator(cli):
    source = "def tame(s):\n    s.drift[:] = s.gradient + 0 * (s.noise + s.extra_noise)\n"
    line = f"run problem=quartic algorithm.taming=mine.py {QUICK}"
    write("mine.py", source)
    assert cli(line).summary["sampling"]["taming_strength"]["value"] == 0
    write("mine.py", "memory = 1\n" + source)
    assert "defines memory, which only an integrator can" in cli(line, code=2).err


def test_python_runs_and_loads_any_number_of_times():
    first, second = (tsghmc_cli.run(*QUICK.split(), "λ=0.01") for _ in range(2))
    assert first.folder != second.folder and type(tsghmc_cli.load(first.folder)) is type(first)
    assert first.theta.shape == (8, 201, 5) and (first.theta == second.theta).all()
    assert first.excess_risk["mean"].iloc[-1] == first.summary["excess_risk"]["mean"]
    assert list(tsghmc_cli.run("-m", "seed=1,2", *QUICK.split()).sweep.seed) == [1, 2]
    with pytest.raises(ValueError, match="step_size"):
        tsghmc_cli.run("λ=0")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("tsghmc re", ["report", "reproduce", "resume"]),
        ("tsghmc run algorithm=tsghmc,tus", ["algorithm=tsghmc,tusla"]),
        ("tsghmc run problem=cvar problem.le", ["problem.level="]),
        ("tsghmc run --mu", ["--multirun"]),
    ],
)
def test_completion(line, expected):
    assert candidates(line) == expected


@pytest.mark.skipif(os.name == "nt", reason="needs bash")
def test_completion_in_bash():
    script = """eval "$(tsghmc --shell-completion install=bash)"
COMP_LINE='tsghmc run problem=news' COMP_WORDS=(tsghmc) COMP_WORDBREAKS='= '; COMP_POINT=${#COMP_LINE}
_tsghmc_complete; echo "${COMPREPLY[@]}"
"""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True).split() == ["newsvendor"]
