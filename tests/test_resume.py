"""Runs and sweeps that are stopped at any moment, and finished with `tsghmc resume`."""

import errno
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import QUICK, TSGHMC, interrupted_on_writing, job_of, numbers_of, simulate_job, write
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.messages import keeping_interrupts
from tsghmc_cli.results.folder import held

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
COMMON = "chains=64 records=20 β=100 checkpoint_seconds=0.05 report=false"
WORK = {
    "run": f"run iterations=1500000 rmse.horizon=60 {COMMON}",
    "sweep": f"run -m algorithm=tsghmc,tusla λ=1e-3,2e-3,5e-3 horizon=400 {COMMON}",
    "joblib": f"run -m algorithm=tsghmc,tbaoab λ=1e-3,2e-3,5e-3 horizon=600 hydra/launcher=joblib {COMMON}",
    "reproduce": "reproduce cvar chains=300 checkpoint_seconds=0.05 report=false",
}


def start(*words, stream=subprocess.PIPE):
    return subprocess.Popen([*TSGHMC, *map(str, words)], stdout=stream, stderr=stream, text=True)


def wait_for(condition, process):
    while not condition() and process.poll() is None:
        time.sleep(0.005)


def finished_jobs(folder):
    summaries = folder.glob("*/summary.json")
    return {path: path.stat().st_mtime_ns for path in summaries if json.loads(path.read_text())["status"] == "ok"}


def logged(folder):
    return sum(path.stat().st_size for path in folder.glob("**/run.log")) + (folder / "config.yaml").exists()


def differences(folder, expected):
    """The names of the arrays and tables that are missing, extra or changed."""
    found = numbers_of(folder)
    return sorted(str(name) for name in found.keys() | expected.keys() if found.get(name) != expected.get(name))


def stop_and_resume(line, folder, rng, stops):
    """Signals the work up to `stops` times, each at a random moment after it has got going. Returns how often."""
    words, done, landed = [*line.split(), f"out={folder}"], {}, 0
    while True:
        # Not a pipe, which a joblib worker that never got a job holds open until it has been idle for five minutes.
        with open(output := folder.with_name(f"{folder.name} {landed}.txt"), "w") as printed:
            before, process = logged(folder), start(*words, stream=printed)
        if landed < stops:
            wait_for(lambda: logged(folder) > before and (folder / "config.yaml").exists(), process)  # noqa: B023
            time.sleep(rng.uniform(0, 0.7))
            process.send_signal(rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
        process.wait()
        complaint = output.read_text(errors="replace")
        assert not re.search(r'File ".*tsghmc_cli', complaint), complaint
        if process.returncode != -signal.SIGKILL:  # which can leave a half-started worker of joblib's to complain
            assert process.returncode in (0, 130) and "Traceback" not in complaint, complaint
        assert done.items() <= finished_jobs(folder).items(), "a finished job ran again"
        if process.returncode == 0:
            return landed
        words, done, landed = ["resume", folder], finished_jobs(folder), landed + 1


@pytest.mark.slow
def test_stops_at_random_moments_change_no_bit(cli):
    unbroken = numbers_of(cli(WORK["sweep"]).folder)
    assert stop_and_resume(WORK["sweep"], Path("broken").absolute(), random.Random("sweep"), stops=2) > 0
    assert differences("broken", unbroken) == []


def copies_after_each_write(cli, line):
    """What a kill would leave, just after each file of a result was first put in place or removed."""
    folder, copies, seen = Path("unbroken").absolute(), [], set()

    def copying(change):
        def change_and_copy(path, *target, **options):
            existed = path.exists()
            change(path, *target, **options)
            event = (change, Path(*target) if target else path)
            if existed and (folder / "config.yaml").exists() and (event not in seen or "summary" in event[1].name):
                seen.add(event)
                copies.append(shutil.copytree(folder, f"after {len(copies)} {change.__name__} {event[1].name}"))

        return change_and_copy

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", copying(Path.replace))
        patch.setattr(Path, "unlink", copying(Path.unlink))
        cli(f"{line} out={folder}")
    return folder, copies


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "run iterations=2000 chains=8 rmse.horizon=5",
        "run -m λ=0.01,0.02 iterations=2000 chains=8 rmse.enabled=true rmse.horizon=5",
        "solve problem=quartic",
        "solve -m problem=quartic seed=0,1",
    ],
)
def test_a_kill_after_any_write_changes_no_bit_and_leaves_no_checkpoint(cli, line):
    """Random kills seldom land between two writes that follow each other closely."""
    unbroken, copies = copies_after_each_write(cli, f"{line} checkpoint_seconds=1e-4 report=false")
    assert any(list(Path(copy).rglob("checkpoints/*")) for copy in copies)
    for copy in copies:
        assert differences(cli("resume", copy).folder, numbers_of(unbroken)) == [], copy


@pytest.mark.slow
def test_ctrl_c_during_a_pause_saves_no_half_step(request):
    """With checkpoints this close, many interrupts come while the threads are being started or stopped."""
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGALRM, usual))
    job = job_of("chains=64", "β=100", "iterations=600000", "records=5")
    rng = random.Random(0)
    unbroken = simulate_job(job, Control(2))
    control, stops, resumed = Control(2, checkpoint=Path("state.npz"), checkpoint_seconds=1e-3), 0, None
    while resumed is None:
        try:
            signal.setitimer(signal.ITIMER_REAL, rng.uniform(0.01, 0.04) * 1.02**stops)
            with keeping_interrupts():
                resumed = simulate_job(job, control)
            signal.setitimer(signal.ITIMER_REAL, 0)
        except KeyboardInterrupt:
            stops += 1
    assert stops > 1 and np.array_equal(resumed.theta, unbroken.theta)


@pytest.mark.slow
@pytest.mark.parametrize("kind", WORK)
def test_many_stops(cli, kind):
    unbroken, rng = numbers_of(cli(WORK[kind].replace("joblib", "basic")).folder), random.Random(1)
    left = -(-int(os.environ.get("KILLS", 100)) // len(WORK))
    while left:
        folder = Path(f"with {left} left").absolute()
        left -= stop_and_resume(WORK[kind], folder, rng, left)
        assert differences(folder, unbroken) == []


@pytest.mark.slow
@pytest.mark.parametrize("words", ["", "-m seed=0,1 hydra/launcher=joblib"])
def test_ctrl_c_saves_the_state_and_names_the_resume_command(cli, words):
    process = start("run", *words.split(), "iterations=1e11", "out=long")
    wait_for(lambda: any("Started" in path.read_text() for path in Path().glob("long/**/run.log")), process)
    assert "Another process" in cli("resume long", code=2).err
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    complaint = process.communicate()[1]
    assert process.returncode == 130 and "Traceback" not in complaint
    assert complaint.endswith(f"tsghmc resume {Path('long').absolute()}\n")
    assert json.loads(Path("long/summary.json").read_text())["status"] == "interrupted"
    assert list(Path("long").rglob("checkpoints/*.npz"))


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit], ids=["Ctrl-C", "pre-emption"])
def test_a_stop_that_a_library_turns_into_an_error_fails_no_job(cli, monkeypatch, stop):
    def cut_short(*_, **__):
        try:
            raise stop
        finally:
            raise ValueError("Can't close the ZIP file")

    with monkeypatch.context() as patch, pytest.raises(stop):
        patch.setattr(np, "save", cut_short)
        cli(f"run {QUICK} out=run")
    assert numbers_of(cli("resume run").folder) == numbers_of(cli(f"run {QUICK}").folder)


@pytest.fixture
def stopped_by_a_full_disk(cli, monkeypatch):
    """A sweep on a user's file whose disk filled up during its second job."""
    write("claims.csv", "claim\n" + "\n".join(str(k * 7 % 31) for k in range(60)))
    line, replace = f"run -m problem=cvar problem.data=claims.csv seed=0,1,2 {QUICK}", Path.replace

    def full(self, target):
        if Path(target).match("1/trajectory.npz"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full)
        complaint = cli(f"{line} out=sweep", code=1).err
    assert os.strerror(errno.ENOSPC) in complaint and "tsghmc resume" in complaint
    return Path("sweep").absolute(), cli(line).folder


def test_a_full_disk_harms_nothing_and_resume_works_from_elsewhere(cli, stopped_by_a_full_disk, monkeypatch):
    folder, unbroken = stopped_by_a_full_disk
    assert numbers_of(folder / "0") == numbers_of(unbroken / "0") and not list(folder.rglob("*.partial"))
    monkeypatch.chdir(unbroken)
    cli("resume", folder)
    assert numbers_of(folder) == numbers_of(unbroken)
    assert "finished already" in cli("resume", folder).err


def test_resume_refuses_changed_data_and_a_busy_folder_and_warns_of_versions(cli, stopped_by_a_full_disk):
    folder, data = stopped_by_a_full_disk[0], Path("claims.csv").read_text()
    write("claims.csv", data + "\n5")
    assert "claims.csv has changed" in cli("resume", folder, code=2).err
    write("claims.csv", data)
    with held(folder):
        assert "Another process" in cli("resume", folder, code=2).err
    summary = json.loads((folder / "summary.json").read_text())
    summary["versions"]["processor"] = "abacus"
    (folder / "summary.json").write_text(json.dumps(summary))
    assert "processor abacus" in cli("resume", folder).err


def test_ctrl_c_as_python_shuts_down_leaves_the_exit_code():
    script = (
        "import os, sys\nfrom tsghmc_cli.cli.main import console\n"
        "class Last:\n    def __del__(self, kill=os.kill, pid=os.getpid()):\n        kill(pid, 2)\n"
        "sys.last = Last()\nconsole()"
    )
    assert subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("precondition", ["none", "diagonal"])
def test_a_shared_ladder_keeps_its_checkpoint_until_it_has_finished(cli, monkeypatch, precondition):
    """Ctrl-C stops the ladder. Then its jobs fail, so that the sweep ends with the ladder unfinished."""
    line = f"run -m problem=quartic λ=0.01,0.02 iterations=40 chains=8 report=false precondition={precondition}"
    line += " rmse.enabled=true rmse.horizon=500 checkpoint_seconds=1e-3"
    with interrupted_on_writing("ladders/*.checkpoint*.npz"):
        cli(f"{line} out=sweep")
    (checkpoint,) = Path("sweep/ladders").glob("*.checkpoint*.npz")
    assert checkpoint.name.endswith(".checkpoint.npz") == (precondition == "none")
    shutil.copytree("sweep", "copy")
    with monkeypatch.context() as patch:
        patch.setattr("tsghmc_cli.experiments.run.ladder.run_ladder", lambda *_: 1 / 0)
        cli("resume sweep", code=1)
    assert checkpoint.exists()
    assert numbers_of(cli("resume copy").folder) == numbers_of(cli(line).folder)
    assert not Path("copy/ladders").exists()
