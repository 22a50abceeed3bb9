"""What a sweep must know of Slurm. `config` is the `hydra.launcher` node."""

import re
import subprocess
from typing import Any

from tsghmc_cli.experiments.cost import Memory, this_machine

_USUAL_ARRAY = 1000  # Slurm's default MaxArraySize is 1001
_UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


def is_slurm(config: dict[str, Any]) -> bool:
    return bool(config["_target_"].endswith("SlurmLauncher"))


def largest_array() -> int:
    """The most jobs to send as one array."""
    try:
        shown = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return _USUAL_ARRAY
    limits = re.findall(r"MaxArraySize\s*=\s*(\d+)|max_array_tasks=(\d+)", shown)
    return max(1, min([_USUAL_ARRAY, *(int(size or tasks) for size, tasks in limits)]))


def with_cpus_for_srun(config: dict[str, Any]) -> dict[str, Any]:
    """From Slurm 22.05, srun does not inherit sbatch's --cpus-per-task, and a job would be bound to one core."""
    given = list(config.get("srun_args") or [])
    if not config.get("cpus_per_task") or any(str(word).startswith(("-c", "--cpus-per-task")) for word in given):
        return config
    return config | {"srun_args": [*given, f"--cpus-per-task={config['cpus_per_task']}"]}


def memory_of_a_job(config: dict[str, Any]) -> Memory | None:
    """What is asked of Slurm, or this machine's for any other launcher. None leaves it to the cluster's default."""
    if not is_slurm(config):
        return this_machine()
    if config.get("mem_gb"):
        return Memory(int(config["mem_gb"] * _UNITS["G"]), "Or ask Slurm for more with hydra.launcher.mem_gb.")
    if size := _bytes((config.get("additional_parameters") or {}).get("mem")):
        return Memory(size, "Or ask Slurm for more with hydra.launcher.additional_parameters.mem.")
    if size := _bytes(config.get("mem_per_cpu")):
        cpus = config.get("cpus_per_task") or 1
        return Memory(size * cpus, "Or ask Slurm for more with hydra.launcher.mem_per_cpu.")
    return None


def _bytes(size: object) -> int:
    """Of a size as Slurm writes it, which is in megabytes unless it has a unit. 0 if it is none."""
    found = re.fullmatch(r"(\d+)([KMGT]?)B?", str(size).upper())
    return int(found[1]) * _UNITS[found[2] or "M"] if found else 0
