"""Sweeps on a real Slurm of one node, which listens on loopback alone. `make test-slurm` runs these."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import tsghmc_cli
from tests.helpers import TSGHMC, numbers_of, write

pytestmark = pytest.mark.slow
SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=2
MaxArraySize=3
SchedulerParameters=sched_interval=2,batch_sched_delay=0
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=usual Nodes=ALL Default=YES PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def said(line):
    return subprocess.run(line.split(), capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def cluster():
    missing = [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)]
    assert not missing and os.geteuid() == 0, "As root: apt-get install slurmctld slurmd slurm-client munge"
    host = socket.gethostname().split(".")[0]
    assert socket.gethostbyname(host).startswith("127."), f"Slurm listens at {host}, which must be a loopback name"
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        conf = SLURM_CONF.format(host=host, folder=folder, controller_port=free_port(), node_port=free_port())
        patch.setenv("SLURM_CONF", str(write(f"{folder}/slurm.conf", conf)))
        write(f"{folder}/munge.key-file", os.urandom(128)).chmod(0o600)
        Path(folder).chmod(0o755)
        files = [f"--{name}={folder}/munge.{name}" for name in ("socket", "key-file", "pid-file", "seed-file")]
        daemons = [subprocess.Popen(["munged", "--foreground", *files])]
        try:
            until(Path(folder, "munge.socket").exists, 10)
            daemons += [subprocess.Popen([name, "-D"]) for name in ("slurmctld", "slurmd")]
            until(lambda: said("sinfo --noheader --partition=usual --format=%T") == "idle", 30)
            yield
        finally:
            said("scancel --user=root --signal=KILL --full")
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def submit(line, launcher="slurm"):
    return subprocess.Popen([*TSGHMC, *line.split(), f"hydra/launcher={launcher}", "out=sweep"], stderr=subprocess.PIPE)


@pytest.mark.parametrize("launcher", ["slurm", "submitit_slurm"])
def test_a_custom_model_with_relative_paths_gives_the_local_numbers(cli, launcher):
    write("x.csv", "x\n" + "\n".join(str(k * 7 % 31) for k in range(60)))
    write("mean.py", "dim = 1\nminimum = 0\nobjective = lambda t: t[0] ** 2\ngradient = lambda t, x: t - x.mean()\n")
    line = "run -m problem=custom problem.file=./mean.py problem.data=./x.csv β=1 λ=0.01,0.02,0.04 horizon=10"
    process = submit(line, launcher)
    assert b"Traceback" not in process.communicate(timeout=300)[1] and process.returncode == 0
    assert numbers_of("sweep") == numbers_of(cli(line).folder)


LONG = "run -m seed=0,1 iterations=5e7 β=100 rmse.enabled=false checkpoint_seconds=1 report=false"


def test_a_pre_empted_job_goes_on_from_its_checkpoint(cli):
    process, checkpoint = submit(LONG), Path("sweep/0/checkpoints/trajectory.npz")
    until(checkpoint.exists)
    said("srun --partition=urgent --cpus-per-task=2 true")
    assert checkpoint.exists() and not Path("sweep/0/trajectory.npz").exists()
    assert b"Traceback" not in process.communicate(timeout=600)[1] and process.returncode == 0
    log = Path("sweep/0/run.log").read_text()
    assert log.count("Started") == 2 and "Going on from" in log
    assert numbers_of("sweep") == numbers_of(cli(LONG).folder)


def test_jobs_outlive_their_command_and_resume_joins_them(cli):
    process = submit(LONG)
    until(Path("sweep/0/checkpoints/trajectory.npz").exists)
    process.send_signal(signal.SIGKILL)
    assert "Another process" in cli("resume sweep", code=2).err
    until(lambda: not said("squeue --noheader"))
    assert list(cli("resume sweep").result.sweep.status) == ["ok", "ok"]
    assert all(log.read_text().count("Started") == 1 for log in Path().glob("sweep/*/run.log"))


def test_a_job_that_meets_its_time_limit_is_queued_again_and_then_left_for_resume(cli):
    """The job would take far longer than its two minutes, so `resume` is only seen to go on from the checkpoint."""
    line = "run -m seed=0 iterations=1e11 β=100 rmse.enabled=false checkpoint_seconds=1 report=false"
    limits = "hydra.launcher.timeout_min=2 hydra.launcher.signal_delay_s=50 hydra.launcher.max_num_timeout=1"
    process = submit(f"{line} {limits}")
    assert b"ran out of time: 1" in process.communicate(timeout=600)[1] and process.returncode == 1
    log = Path("sweep/0/run.log")
    assert log.read_text().count("Started") == 2 and log.read_text().count("Going on from") == 1

    resumed = subprocess.Popen([*TSGHMC, "resume", "sweep", "hydra/launcher=basic"])
    until(lambda: log.read_text().count("Going on from") == 2)
    resumed.send_signal(signal.SIGINT)
    assert resumed.wait() == 130


def test_a_sweep_larger_than_an_array_runs_whole_with_the_cores_that_it_asked_for():
    model = "import os\ndim = 1\nminimum = 0\nCORES = int(os.environ.get('SLURM_CPUS_PER_TASK', 0))\n"
    write("cores.py", f"{model}gradient = lambda t, _: t - CORES\n")
    process = submit(
        "run -m problem=custom problem.file=cores.py algorithm=sgld β=inf λ=0.5 iterations=99 seed=range(5)"
    )
    assert b"Traceback" not in process.communicate(timeout=400)[1] and process.returncode == 0
    assert [job.theta[0, -1, 0] for job in tsghmc_cli.load("sweep").jobs.values()] == pytest.approx([2] * 5)
