"""Damaged files in the cache and in a result folder."""

import errno
import itertools
import os
import subprocess
from pathlib import Path

import pytest

from tests.helpers import QUICK, TSGHMC, numbers_of

SWEEP = f"run -m problem=gaussian seed=0,1,2 {QUICK} out=sweep"


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def zeroed(path):
    """As after a power cut: the length is right, and the middle is not."""
    content = bytearray(path.read_bytes())
    third = len(content) // 3
    content[third : 2 * third] = bytes(third)
    path.write_bytes(content)


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(monkeypatch):
    def run(out):
        line = f"run problem=gaussian task=optimize algorithm=sgld {QUICK} out={out}"
        return subprocess.run([*TSGHMC, *line.split()], capture_output=True, text=True, check=True).stderr

    monkeypatch.setenv("TSGHMC_CACHE", "cache")
    run("sound")
    files = [path for path in Path("cache/kept").iterdir() if not path.suffix]
    for damage, file in zip(itertools.cycle([cut_short, zeroed]), files):
        damage(file)
    assert "Compiling" in run("again") and numbers_of("again") == numbers_of("sound")
    assert "Compiling" not in run("third")


@pytest.mark.parametrize("damage", [cut_short, zeroed, Path.unlink])
def test_resume_runs_a_damaged_job_again_and_no_other(cli, damage):
    sound = numbers_of(cli(SWEEP).folder)
    untouched = Path("sweep/0/trajectory.npz").stat().st_mtime_ns
    for name in ("trajectory.npz", "chains.npz", "excess_risk.csv", "posterior.csv", "summary.json"):
        damage(Path("sweep/1", name))
        cli("resume sweep")
        assert numbers_of("sweep") == sound, name
    assert Path("sweep/0/trajectory.npz").stat().st_mtime_ns == untouched


def test_resume_runs_a_damaged_run_again(cli):
    sound = numbers_of(cli(f"run {QUICK} out=run").folder)
    zeroed(Path("run/trajectory.npz"))
    assert "trajectory.npz is missing or damaged" in cli("resume run").err
    assert numbers_of("run") == sound


@pytest.mark.parametrize("line", [SWEEP, f"run {QUICK} out=sweep"], ids=["sweep", "run"])
@pytest.mark.parametrize("content", [None, "", "- a list\n", "jobs: 3\n", "a: [\n"])
def test_resume_refuses_a_damaged_config(cli, line, content):
    config = cli(line).folder / "config.yaml"
    cut_short(config) if content is None else config.write_text(content)
    complaint = cli("resume sweep", code=2).err
    assert "config.yaml" in complaint and "The command was: tsghmc run" in complaint


@pytest.mark.skipif(os.name == "nt", reason="uses flock")
def test_a_file_system_without_locks_is_named(cli, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr("fcntl.flock", no_locks)
    assert "file system without locks" in cli(f"run {QUICK}", code=2).err


def test_a_table_that_is_cut_at_the_end_of_a_line_is_not_taken_for_whole(cli):
    ended = cli(f"run {QUICK}")
    table = ended.folder / "excess_risk.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:20]))
    with pytest.raises(ValueError, match="cut short"):
        _ = ended.result.excess_risk
