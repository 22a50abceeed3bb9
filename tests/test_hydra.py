"""Hydra's own settings and habits: each is honoured, or refused by name."""

import datetime
from pathlib import Path

import pytest
import yaml

from tests.helpers import QUICK, write

GLOBAL = "# @package _global_\n"
TWO_SEEDS = "  sweeper:\n    params:\n      seed: 0,1\n"


def test_a_run_folder_is_interpolated(cli):
    folder = cli(f"run {QUICK} seed=7", "hydra.run.dir=runs/${now:%Y}/${problem.name}-${seed}").folder
    assert folder == Path(f"runs/{datetime.date.today().year}/newsvendor-7").absolute()
    assert "cannot be worked out" in cli(f"run {QUICK}", "hydra.run.dir=${nothing}", code=2).err


@pytest.mark.parametrize("mode", ["run", "sweep"])
def test_an_experiment_file_chooses_its_folder(cli, mode):
    write("mine/experiment/here.yaml", f"{GLOBAL}hydra:\n  {mode}:\n    dir: chosen/${{chains}}\n{TWO_SEEDS}")
    assert cli(f"run --config-dir mine experiment=here {QUICK}").folder == Path("chosen/8").absolute()
    assert cli(f"run --config-dir mine experiment=here {QUICK} hydra.run.dir=typed").folder.name == "typed"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("hydra.callbacks", "  callbacks:\n    mine: {_target_: hydra.experimental.callback.Callback}\n"),
        ("hydra/sweeper", "  sweeper:\n    _target_: mine.Sweeper\n"),
        ("hydra.sweep.subdir", "  sweep:\n    subdir: ${seed}\n"),
        ("hydra.job.env_set", "  job:\n    env_set: {A: b}\n"),
    ],
)
def test_what_would_change_the_jobs_is_refused_by_name(cli, name, text):
    write("mine/experiment/odd.yaml", f"{GLOBAL}hydra:\n{text}")
    assert name in cli(f"run --config-dir mine experiment=odd {QUICK}", code=2).err


def test_a_key_without_effect_says_so(cli):
    assert "hydra.verbose has no effect" in cli(f"run {QUICK} hydra.verbose=true").err


def test_multirun_mode_sweeps(cli):
    assert len(cli(f"run {QUICK} hydra.mode=MULTIRUN seed=0,1").result.sweep) == 2


@pytest.mark.parametrize("name_line", ["", "name: mine\n"])
def test_an_algorithm_that_inherits_another_keeps_its_presets(cli, name_line):
    write("mine/algorithm/mine.yaml", f"defaults: [tusla, _self_]\n{name_line}")
    line = "run --config-dir mine problem=cvar --cfg job"
    inherited, original, other = (yaml.safe_load(cli(f"{line} algorithm={a}").out) for a in ("mine", "tusla", "tsghmc"))
    assert inherited["hparams"] == original["hparams"] != other["hparams"]
    assert inherited["algorithm"]["name"] == "mine"


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("sort(range(1.3,0,-0.5))", [0.3, 0.8, 1.3]),
        ("sort(range(0.3,1.5,0.5),reverse=true)", [1.3, 0.8, 0.3]),
    ],
)
def test_a_sorted_range_keeps_its_values(cli, sweep, values):
    assert list(cli(f"run -m {QUICK} γ={sweep}").result.sweep["hparams.gamma"]) == pytest.approx(values)


@pytest.mark.parametrize(
    "word",
    [
        "init=" + "[" * 500 + "1" + "]" * 500,
        "seed=" + "int(" * 500 + "1" + ")" * 500,
        "problem.params" + ".a" * 500 + "=1",
    ],
    ids=["lists", "calls", "keys"],
)
def test_a_deeply_nested_override_is_refused(cli, word):
    assert "the limit is 20" in cli("run problem=custom", word, code=2).err
