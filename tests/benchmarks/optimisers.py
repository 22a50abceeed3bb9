"""The time of one step of the PyTorch optimisers beside Adam's, on every kind of device that there is."""

import time

import numpy as np
import torch

from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import spread, table
from tsghmc_cli.torch import TSGHMC, TUSLA

WIDTH = sized(1000, 10)  # ten layers of this many units
OPTIMISERS = {
    "`Adam()`": lambda params: torch.optim.Adam(params),
    "`Adam(fused=True)`": lambda params: torch.optim.Adam(params, fused=True),
    "`TSGHMC`": lambda params: TSGHMC(params, 1e-3),
    "`TSGHMC` with noise": lambda params: TSGHMC(params, 1e-3, beta=1e4),
    "`TSGHMC` with clipping": lambda params: TSGHMC(params, 1e-3, taming="clip", taming_level=1e4),
    "`TUSLA`": lambda params: TUSLA(params, 1e-8),
    "`TUSLA` with noise": lambda params: TUSLA(params, 1e-8, beta=1e4),
}


def parameters(device):
    """A GPU gets the 156 tensors of a transformer, where the cost of each call shows."""
    layers = [torch.nn.Linear(WIDTH, WIDTH) for _ in range(10)]
    layers = layers if device == "cpu" else [torch.nn.TransformerEncoderLayer(768, 12, 3072) for _ in range(13)]
    layers = torch.nn.Sequential(*layers).to(device)
    for each in layers.parameters():
        each.grad = torch.randn_like(each)
    return list(layers.parameters())


def milliseconds(optimiser, device, steps=10):
    began = time.perf_counter()
    for _ in range(steps):
        optimiser.step()
    torch.get_device_module(device).synchronize()
    return 1e3 * (time.perf_counter() - began) / steps


def main():
    for device in filter(None, ["cpu", torch.accelerator.current_accelerator(check_available=True)]):
        optimisers = [make(parameters(device)) for make in OPTIMISERS.values()]
        turns = np.array([[milliseconds(each, device) for each in optimisers] for _ in range(8)])[1:]
        rows = [[name, spread(turns[:, k]), spread(turns[:, k] / turns[:, 0])] for k, name in enumerate(OPTIMISERS)]
        count = sum(each.numel() for each in optimisers[0].param_groups[0]["params"])
        table(f"One step of {count:,} weights on {device}", ["optimiser", "ms", "× `Adam()`"], rows)
