"""How far a step is from the processor's limit. Needs Linux on an x86 processor with AVX-512.

A child process is traced through some steps, one instruction at a time. The limit is the time that its vector
arithmetic would take at the peak rate, or its divisions and roots at theirs, whichever is longer.
"""

import collections
import ctypes
import os
import signal
import time

import capstone
import numpy as np

from tests import plain
from tests.benchmarks.engine import ROUNDS, Ours
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tsghmc_cli.compiled.compiler import deferred_compilation, kept_on_disk
from tsghmc_cli.compiled.packs import fma, packs, sqrt
from tsghmc_cli.engine.setup import State
from tsghmc_cli.engine.stepper import STREAMS, Stepper, take_step
from tsghmc_cli.experiments.coordinates import set_up
from tsghmc_cli.samplers.chains import Chains

TRACE_ME, PEEK_USER, SINGLE_STEP = 0, 3, 9  # requests of ptrace
INSTRUCTION_POINTER = 128  # its offset among the registers
LANES = 8
REPEATS = 200_000
CASES = [*plain.PROBLEMS, "regression problem.precision=single", "network"]


def arithmetic(s: Chains) -> None:
    """Ten chains of multiply-adds, so that none waits for the last."""
    for c in packs(s.lanes):
        x = s.theta[0, c]
        a, b, d, e, f, g, h, i, j, k = x, x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7, x + 8, x + 9
        for _ in range(REPEATS // 10):
            a, b, d, e, f = fma(a, x, x), fma(b, x, x), fma(d, x, x), fma(e, x, x), fma(f, x, x)
            g, h, i, j, k = fma(g, x, x), fma(h, x, x), fma(i, x, x), fma(j, x, x), fma(k, x, x)
        s.drift[0, c] = a + b + d + e + f + g + h + i + j + k


def divisions(s: Chains) -> None:
    for c in packs(s.lanes):
        total = s.theta[0, c]
        for k in range(REPEATS):
            total += 1.1 / (s.theta[0, c] + k)
        s.drift[0, c] = total


def roots(s: Chains) -> None:
    for c in packs(s.lanes):
        total = s.theta[0, c]
        for k in range(REPEATS):
            total += sqrt(s.theta[0, c] + k)
        s.drift[0, c] = total


def seconds_of_each(kernel):
    s = Chains.holding(np.full((LANES, 1), 0.3))
    times = []
    for _ in range(5):
        began = time.perf_counter()
        kernel(s)
        times.append(time.perf_counter() - began)
    return min(times) / REPEATS


def addresses_run_by(work):
    """How often each instruction runs."""
    ptrace = ctypes.CDLL(None).ptrace
    ptrace.argtypes, ptrace.restype = [ctypes.c_long] * 4, ctypes.c_ulong
    if not (child := os.fork()):
        ptrace(TRACE_ME, 0, 0, 0)
        os.kill(os.getpid(), signal.SIGSTOP)
        work()
        os._exit(0)
    counts = collections.Counter()
    while os.WIFSTOPPED(os.waitpid(child, 0)[1]):
        counts[ptrace(PEEK_USER, child, INSTRUCTION_POINTER, 0)] += 1
        ptrace(SINGLE_STEP, child, 0, 0)
    return counts


def kind_of(address, decoder):
    for _, _, name, operands in decoder.disasm_lite(ctypes.string_at(address, 15), 0, 1):
        if "zmm" not in operands or name.startswith(("vmov", "vbroadcast", "vpbroadcast", "vgather")):
            return None
        return "divisions" if name.startswith("vdiv") else "roots" if name.startswith("vsqrt") else "arithmetic"
    return None


def instructions_a_step(job):
    """Of each kind, for eight chains. It takes as many steps as use up a buffer of random numbers."""
    stepper = set_up(job).stepper(State(job.starts()), slice(0, LANES))
    steps = max(getattr(stepper, name).period for name in STREAMS)

    def advance(block: Stepper) -> None:
        for _ in range(steps):
            take_step(block)

    kernel = kept_on_disk(deferred_compilation(advance), None)
    kernel(stepper)
    decoder = capstone.Cs(capstone.CS_ARCH_X86, capstone.CS_MODE_64)
    kinds = collections.Counter()
    for address, count in addresses_run_by(lambda: kernel(stepper)).items():
        kinds[kind_of(address, decoder)] += count / steps
    return kinds


def main():
    peaks = [kept_on_disk(deferred_compilation(kernel), None) for kernel in (arithmetic, divisions, roots)]
    rows = []
    for case in sized(CASES, ["cvar"]):
        ours = Ours(*f"problem={case} chains=64".split())
        kinds = instructions_a_step(ours.job)
        ratios = []
        for _ in range(ROUNDS):
            each, division, root = map(seconds_of_each, peaks)
            least = max(kinds["arithmetic"] * each, kinds["divisions"] * division + kinds["roots"] * root)
            ratios.append(LANES * ours.seconds_a_step(1) / least)
        counts = [f"{kinds['arithmetic']:,.0f}", f"{kinds['divisions'] + kinds['roots']:.1f}"]
        rows.append([case, *counts, spread(np.array(ratios))])
    header = ["problem", "vector arithmetic", "divisions and roots", "our time over the limit"]
    table("Instructions in a step of eight chains, on one thread", header, rows)
    print(f"At the peak, these take {1e9 * each:.2f}, {1e9 * division:.1f} and {1e9 * root:.1f} ns.")
