"""The peer of posteriors.py: a NumPyro script with NUTS. It samples until the ESS is 2,000.

After each run it prints the seconds that `MCMC.run` has taken, compiling included.
A model in a file of its own gets NumPyro's default mass, and one of posterior_models.py the dense one.
"""

import itertools
import json
import sys
import time

import numpyro

numpyro.set_host_device_count(2)
numpyro.enable_x64()

import inspect  # noqa: E402
import runpy  # noqa: E402
import zipfile  # noqa: E402
from pathlib import Path  # noqa: E402

import jax  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from arviz_stats.base import array_stats  # noqa: E402
from numpyro.infer import MCMC, NUTS  # noqa: E402

from tests.benchmarks import posterior_models  # noqa: E402

LEAST_ESS = 2000


def least_ess(draws):
    entries = np.concatenate([values.reshape(*values.shape[:2], -1) for values in draws.values()], axis=2)
    varying = np.flatnonzero(np.ptp(entries, axis=(0, 1)))
    return min(float(array_stats.ess(entries[..., i], method="bulk")) for i in varying)


def model_and_arguments(name, data):
    if str(name).endswith(".py"):
        model = runpy.run_path(name, {"jax": jax})["model"]
        entries = pd.read_csv(data) if str(data).endswith(".csv") else json.loads(Path(data).read_text())
        wanted = {key: np.asarray(entries[key]) for key in inspect.signature(model).parameters if key in entries}
        return model, {key: value if value.ndim else value.item() for key, value in wanted.items()}
    model = getattr(posterior_models, name)
    with zipfile.ZipFile(data) as archive:
        entries = json.loads(archive.read(archive.namelist()[0]))
    wanted = {key: entries[key] for key in inspect.signature(model).parameters}
    return model, {key: jax.numpy.asarray(value) if isinstance(value, list) else value for key, value in wanted.items()}


def main(name, data):
    model, arguments = model_and_arguments(name, data)
    is_dense = not name.endswith(".py")
    kernel = NUTS(model, dense_mass=is_dense)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=2000, num_chains=2, progress_bar=False)
    draws, seeds, running = {}, itertools.count(), 0.0
    while not draws or least_ess(draws) < LEAST_ESS:
        mcmc.post_warmup_state = mcmc.last_state
        began = time.monotonic()
        mcmc.run(jax.random.key(next(seeds)), **arguments)
        more = {key: np.asarray(values) for key, values in mcmc.get_samples(group_by_chain=True).items()}
        running += time.monotonic() - began
        draws = {key: np.concatenate([draws[key], more[key]], axis=1) for key in more} if draws else more
        print(json.dumps(running), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
