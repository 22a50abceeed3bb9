"""A step of a PyTorch module in the runner, beside a plain loop over the same chains. Also a large run's memory."""

import os
import runpy
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tests.helpers import EXAMPLES, TSGHMC, chains_of
from tsghmc_cli.torch import TSGHMC as Optimiser

LAYERS = """import torch
from torch import nn
data = torch.randn(2000, {inputs}), torch.randint(10, (2000,))
module = lambda: nn.Sequential({layers})
loss = lambda module, batch: nn.functional.cross_entropy(module(batch[0]), batch[1])
"""
CONVOLUTIONS = "nn.Conv2d(1, 16, 3), nn.ReLU(), nn.Conv2d(16, 32, 3, 2), nn.ReLU(), nn.Flatten(), nn.Linear(4608, 10)"
LARGE = LAYERS.format(
    inputs=1000, layers=f"nn.Linear(1000, {sized(1000, 9)}), nn.ReLU(), nn.Linear({sized(1000, 9)}, 10)"
)
MODELS = {  # each with its chains and steps
    "The convolutional network of the docs": ((EXAMPLES / "convnet.py").read_text(), 8, 200),
    "Two convolutions on 28 × 28 pixels": (LAYERS.format(inputs="1, 28, 28", layers=CONVOLUTIONS), 8, 10),
    "Two dense layers": (LARGE, 3, 30),
}


def plain_loop(file, chains, steps):
    """Seconds a step. Each chain has a module and a noisy optimiser of its own, and PyTorch has all the cores."""
    images, labels = file["data"]
    images = images.float()
    modules = [file["module"]() for _ in range(chains)]
    optimisers = [Optimiser(each.parameters(), 0.01, beta=1e10) for each in modules]
    began = time.perf_counter()
    for _ in range(steps):
        for module, optimiser in zip(modules, optimisers, strict=True):
            rows = torch.randint(len(labels), (32,))
            optimiser.zero_grad()
            file["loss"](module, (images[rows], labels[rows])).backward()
            optimiser.step()
    return (time.perf_counter() - began) / steps


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, (source, chains, steps)) in enumerate(MODELS.items()):
            (path := Path(folder, f"{number}.py")).write_text(source)
            file, steps = runpy.run_path(str(path), {"params": {}}), sized(steps, 2)
            words = ["problem=custom", f"problem.file={path}", f"chains={chains}", f"iterations={steps}", "records=1"]
            turns = np.array(
                [(chains_of(*words).seconds / steps, plain_loop(file, chains, steps)) for _ in range(sized(5, 2))]
            )[1:]
            weights = sum(each.numel() for each in file["module"]().parameters())
            rows.append([name, f"{weights:,}", chains, *map(spread, 1e3 * turns.T), spread(turns[:, 0] / turns[:, 1])])
        table("A step of all the chains", ["module", "weights", "chains", "our ms", "the loop's", "ratio"], rows)
        command = [*TSGHMC, "run", "problem=custom", f"problem.file={path}", "iterations=100", f"out={folder}/run"]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        print(f"A run of the last, with its default chains and records, peaks at {usage.ru_maxrss / 1024:,.0f} MB.\n")
