"""The peers of the engine. Each form runs in processes of its own, so that it can have both cores."""

import contextlib
import multiprocessing
import os
import time
from dataclasses import dataclass

import numpy as np

from tests import plain
from tests.benchmarks.sizes import sized


@dataclass(frozen=True)
class Form:
    library: str
    processes: int  # each takes an equal share of the chains, and of the cores
    generator: str = ""
    unroll: int = 1

    def __str__(self):
        details = [f"{self.processes} process{'es' * (self.processes > 1)}", self.generator]
        return ", ".join(filter(None, details + [f"unroll {self.unroll}"] * (self.unroll > 1)))


FORMS = {
    "NumPy": [Form("numpy", processes) for processes in (1, 2)],
    "JAX": [
        Form("jax", p, generator, unroll) for p in (1, 2) for generator in ("threefry2x32", "rbg") for unroll in (1, 4)
    ],
    "BlackJAX SGLD": [Form("blackjax", processes, "threefry2x32") for processes in (1, 2)],
}
FORMS = {peer: sized(forms, forms[:1]) for peer, forms in FORMS.items()}


def _numpy(problem, h, theta, form):
    rng = np.random.Generator(np.random.SFC64(0))
    return 1, lambda blocks: plain.tsghmc_loop(problem, h, theta, blocks, rng)


def _scan(problem, theta, form, state, randomness, step):
    """`jit` round a `scan` over a block of steps, whose draws are made together."""
    import jax

    block, chains = max(20, min(500, 2**17 // theta.size)), theta.shape[1]

    def one_block(_, carry):
        key, for_data, for_noise = jax.random.split(carry[0], 3)
        if problem.rows:
            draws = jax.random.randint(for_data, (block, problem.batch, chains), 0, problem.rows, "int32")
        else:
            draws = jax.random.normal(for_data, (block, problem.normals, chains))
        inputs = draws, randomness(for_noise, block)
        return key, jax.lax.scan(lambda state, x: (step(state, *x), None), carry[1], inputs, unroll=form.unroll)[0]

    loop = jax.jit(lambda blocks, key, state: jax.lax.fori_loop(0, blocks, one_block, (key, state)))
    key = jax.random.key(0, impl=form.generator)
    return block, lambda blocks: jax.block_until_ready(loop(blocks, key, state))


def _jax(problem, h, theta, form):
    import jax

    def kicks(key, block):
        return np.sqrt(2 * h.step_size * h.gamma / h.beta) * jax.random.normal(key, (block, *theta.shape))

    def step(state, draw, kick):
        return plain.tsghmc_step(jax.numpy, problem, h, *state, draw, kick)

    return _scan(problem, theta, form, (theta, np.zeros_like(theta)), kicks, step)


def _blackjax(problem, h, theta, form):
    import blackjax
    import jax

    sgld = blackjax.sgld(lambda x, draw: -problem.gradient(jax.numpy, x, draw, (x * x).sum(0)))

    def step(state, draw, key):  # untamed, so it takes a step at which it stays finite
        return sgld.step(key, state, draw, min(h.step_size, 5e-3), 1 / h.beta)

    return _scan(problem, theta, form, theta, jax.random.split, step)


def _problem(name, dim):
    """A name is a built-in problem's, or a function that makes a `Plain`."""
    if callable(name):
        return name()
    return plain.PROBLEMS[name]() if name in plain.PROBLEMS else plain.quartic(dim)


def _serve(pipe, cores):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)
    import jax

    jax.config.update("jax_enable_x64", True)
    made = {}
    while (request := pipe.recv()) is not None:
        name, h, theta, form, blocks = request
        if (name, form) not in made:
            problem = _problem(name, len(theta))
            made[name, form] = {"numpy": _numpy, "jax": _jax, "blackjax": _blackjax}[form.library](
                problem, h, theta, form
            )
        block, run = made[name, form]
        run(blocks)
        pipe.send(block * blocks)


class Peers(contextlib.AbstractContextManager):
    def __init__(self):
        cores = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else [0, 1]
        context, self.pipes, self.blocks = multiprocessing.get_context("spawn"), {1: [], 2: []}, {}
        for processes, share in ((1, cores), (2, cores[:1]), (2, cores[-1:])):
            ours, theirs = context.Pipe()
            context.Process(target=_serve, args=(theirs, share), daemon=True).start()
            self.pipes[processes].append(ours)

    def __exit__(self, *_):
        for pipe in self.pipes[1] + self.pipes[2]:
            pipe.send(None)

    def _time(self, name, h, theta, form, blocks):
        pipes, began = self.pipes[form.processes], time.perf_counter()
        for pipe, share in zip(pipes, np.array_split(theta, form.processes, axis=1), strict=True):
            pipe.send((name, h, np.ascontiguousarray(share), form, blocks))
        steps = [pipe.recv() for pipe in pipes][0]  # noqa: RUF015  (every process must answer)
        return time.perf_counter() - began, steps

    def seconds_a_step(self, name, h, theta, form, seconds):
        """For one chain step. Compilation happens in a first call, which is not timed."""
        if (name, form) not in self.blocks:
            blocks = 1
            self._time(name, h, theta, form, blocks)
            while (spent := self._time(name, h, theta, form, blocks)[0]) < 0.03:
                blocks *= 4
            self.blocks[name, form] = blocks / spent
        spent, steps = self._time(name, h, theta, form, max(1, int(self.blocks[name, form] * seconds)))
        return spent / (steps * theta.shape[1])
