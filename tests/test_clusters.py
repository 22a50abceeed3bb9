"""What a sweep asks of Slurm and of the machine, with stand-ins for both. test_slurm.py tries the real one."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from tests.helpers import QUICK, TSGHMC, numbers_of, write
from tsghmc_cli import machine

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs shell scripts and POSIX signals")
SLURM = f"run -m {QUICK} hydra/launcher=slurm"
GIB = 2**30


@pytest.fixture
def submitted(monkeypatch):
    """A Slurm that takes arrays of up to 3 jobs, keeps each script that it is sent, and turns it down."""
    programs = {
        "sbatch": 'cp "$1" "$(dirname "$0")/script-$(ls "$(dirname "$0")" | wc -l)"; exit 1',
        "scontrol": "echo 'MaxArraySize            = 3'",
        "srun": "exit 1",
    }
    for name, body in programs.items():
        write(f"bin/{name}", f"#!/bin/sh\n{body}\n").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    return lambda: [path.read_text() for path in sorted(Path("bin").glob("script-*"))]


def test_a_sweep_is_split_into_arrays_that_slurm_takes(cli, submitted):
    cli(f"{SLURM} seed=range(8)", code=1)
    assert [re.search(r"--array=0-(\d+)", script)[1] for script in submitted()] == ["2", "2", "1"]


def test_srun_is_told_the_cores_of_a_job(cli, submitted):
    cli(f"{SLURM} seed=0,1 hydra.launcher.cpus_per_task=6", code=1)
    assert re.search(r"^srun .*--cpus-per-task=6", submitted()[0], re.MULTILINE)


def test_a_jobs_memory_is_held_against_what_is_asked_of_slurm(cli, submitted, monkeypatch):
    line = f"{SLURM} seed=0,1 problem=gaussian task=optimize problem.dim=1000 chains=300 iterations=500 records=500"
    assert "hydra.launcher.mem_gb" in cli(f"{line} hydra.launcher.mem_gb=1", code=2).err and not submitted()
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Small", (), {"total": GIB, "available": GIB}))
    cli(f"{line} hydra.launcher.mem_gb=64", code=1)
    assert submitted()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step\n",
            {"slurm/cpu.max": "50000 100000", "slurm/job/memory.max": GIB, "slurm/job/step/memory.max": "max"},
        ),
        (
            "5:memory:/slurm/job\n3:cpu,cpuacct:/slurm/job\n",
            {
                "memory/slurm/memory.limit_in_bytes": GIB,
                "memory/slurm/job/memory.limit_in_bytes": 2 * GIB,
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_tightest_of_nested_cgroups_binds(monkeypatch, request, membership, files):
    for name, content in files.items():
        write(f"cgroups/{name}", f"{content}\n")
    monkeypatch.setattr(machine, "CGROUPS", Path("cgroups"))
    monkeypatch.setattr(machine, "MEMBERSHIP", write("membership", membership))
    machine._memory_limits.cache_clear()
    request.addfinalizer(machine._memory_limits.cache_clear)
    assert machine.usable_memory() == GIB


@pytest.mark.slow
def test_a_job_at_its_last_time_limit_keeps_its_checkpoint(cli):
    """Under a limit of a few minutes, submitit takes Slurm's warning signal to mean that the time is up."""
    line = "run -m seed=0 iterations=1e7 chains=8 β=100 rmse.enabled=false checkpoint_seconds=0.05 report=false"
    words = f"{line} hydra/launcher=submitit_local out=sweep".split()
    words += ["hydra.launcher.timeout_min=5", "+hydra.launcher.max_num_timeout=0"]
    process = subprocess.Popen([*TSGHMC, *words], stderr=subprocess.PIPE, text=True)
    checkpoint = Path("sweep/0/checkpoints/trajectory.npz")
    while not checkpoint.exists() and process.poll() is None:
        time.sleep(0.005)
    for child in psutil.Process(process.pid).children(recursive=True):
        if "submitit.core._submit" in child.cmdline():
            child.send_signal(signal.SIGUSR2)
    assert "ran out of time: 1" in process.communicate()[1] and process.returncode == 1
    assert checkpoint.exists()

    cli("resume sweep hydra/launcher=basic")
    assert "Going on from" in Path("sweep/0/run.log").read_text()
    assert numbers_of("sweep") == numbers_of(cli(line).folder)
