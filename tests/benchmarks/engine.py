"""Chain steps a second on the paper's problems, beside NumPy and JAX, and how the cost scales."""

import time

import numpy as np

from tests import plain
from tests.benchmarks.peers import FORMS, Form, Peers
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tests.helpers import job_of, simulate_job
from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.noise import fill_normals, lane_seeds, make_stream

ROUNDS, SECONDS = sized((7, 0.25), (1, 0.01))


class Ours:
    def __init__(self, *words):
        self.job = job_of(*words)
        self.steps = 10
        self.seconds(2)  # loads the loop
        while self.seconds(2) < SECONDS / 4:
            self.steps *= 3
        self.steps *= 3

    def seconds(self, threads, steps=None):
        began = time.perf_counter()
        simulate_job(self.job, Control(threads), steps or self.steps, records=1)
        return time.perf_counter() - began

    def seconds_a_step(self, threads):
        return self.seconds(threads) / (self.steps * self.job.settings.chains)


def seconds_a_normal():
    """From the difference between two buffers within the first-level cache, which cancels the cost of the call."""
    times = []
    for rows in (16, 96):
        stream, fill, best = make_stream(rows, 32, lane_seeds(0, (0,), 0, 32)), compiled(fill_normals), np.inf
        for _ in range(ROUNDS):
            began = time.perf_counter()
            for _ in range(20_000):
                fill(stream)
            best = min(best, (time.perf_counter() - began) / 20_000)
        times.append(best)
    return (times[1] - times[0]) / (80 * 32)


def against_peers(names):
    times, ratios, normal = [], [], seconds_a_normal()
    with Peers() as peers:
        for name in names:
            ours = Ours(f"problem={name}")
            given = name, ours.job.settings.hparams, ours.job.starts().T
            best = {
                peer: min(forms, key=lambda form: min(peers.seconds_a_step(*given, form, 0.08) for _ in range(2)))
                for peer, forms in FORMS.items()
            }
            # Rounds take each contender in turn, so a busy moment of the machine touches all of them.
            one, two, numpy, jax, blackjax, alone = np.transpose(
                [
                    [ours.seconds_a_step(1), ours.seconds_a_step(2)]
                    + [peers.seconds_a_step(*given, form, SECONDS) for form in [*best.values(), Form("numpy", 1)]]
                    for _ in range(ROUNDS)
                ]
            )
            normals = ours.job.target.dim + ours.job.target.batch.normals
            times.append([name, ours.job.settings.chains, *(spread(1e9 * t) for t in (one, two, numpy, jax, blackjax))])
            share = f"{normals * normal / np.median(one):.0%}"
            ratios.append(
                [name, *(spread(t / two) for t in (numpy, alone, jax, one)), share, best["NumPy"], best["JAX"]]
            )
        wide = Ours("problem=quartic", "problem.dim=10000", "chains=1", "init=0.01")
        given = "quartic", wide.job.settings.hparams, wide.job.starts().T, Form("numpy", 1), SECONDS
        lone = np.array([peers.seconds_a_step(*given) / wide.seconds_a_step(2) for _ in range(ROUNDS)])
    header = ["problem", "chains", "ours, 1 thread", "ours, 2 threads", *FORMS]
    table(f"Nanoseconds a chain step: median (least to most) of {ROUNDS} rounds", header, times)
    header = [
        "problem",
        "× NumPy",
        "× NumPy in one process",
        "× JAX",
        "2 threads over 1",
        "time in normals",
        "NumPy's best form",
        "JAX's best form",
    ]
    table("Speed of two threads beside each peer's best form", header, ratios)
    print(f"A normal costs {1e9 * normal:.2f} ns.")
    print(f"One chain in 10,000 dimensions is {spread(lone)} times as fast as NumPy.\n")


def single_precision():
    ours = [Ours("problem=regression", f"problem.precision={each}") for each in ("single", "double")]
    given = ours[0].job.settings.hparams, ours[0].job.starts().T, Form("numpy", 2), SECONDS
    with Peers() as peers:
        rounds = [
            [each.seconds_a_step(2) for each in ours]
            + [peers.seconds_a_step(name, *given) for name in ("regression", plain.regression_in_float32)]
            for _ in range(ROUNDS)
        ]
    single, *others = np.transpose(rounds)
    header = ["ns a chain step", "× our float64", "× NumPy's float64", "× NumPy's float32"]
    table("The network in single precision", header, [[spread(1e9 * single), *(spread(t / single) for t in others)]])


def scaling():
    base, rows = Ours("problem=artificial", "chains=64"), []
    larger = {
        "steps": (base, 10 * base.steps),
        "chains": (Ours("problem=artificial", "chains=640"), base.steps),
        "dimension": (Ours("problem=artificial", "chains=64", "problem.dim=200"), base.steps),
    }
    for what, (other, steps) in larger.items():
        rows.append([what, spread(np.array([other.seconds(2, steps) / base.seconds(2) for _ in range(5)]))])
    table("Ten times the size, from artificial with 64 chains", ["ten times the", "× the time"], rows)


def main(names=()):
    against_peers(names or list(plain.PROBLEMS))
    if not names or "regression" in names:
        single_precision()
    if not names:
        scaling()
