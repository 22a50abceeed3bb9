"""Generated sweeps of linear schemes on a Gaussian, whose orders and errors have closed forms."""

import numpy as np

import tsghmc_cli

# The strong and the weak order. With L = ∞ no scheme is tamed.
ORDERS = {"lmc": (1, 1), "sghmc": (1, 1), "klmc": (1, 1), "tbaoab": (1, 2), "tubu": (2, 2)}
QUIET = "problem=gaussian gradient=exact hparams.taming_level=inf report=false progress=false"


def step_sizes(rng, largest):
    count, factor = rng.integers(4, 7), rng.uniform(1.4, 2.0)
    return ",".join(f"{largest / factor**k:.3g}" for k in reversed(range(count)))


def ladder(seed):
    """The rows of slopes.csv for one run's ladder, with the true `order`."""
    rng = np.random.default_rng(seed)
    algorithm = rng.choice(list(ORDERS))
    sizes = step_sizes(rng, rng.uniform(0.05, 0.2))
    line = f"{QUIET} algorithm={algorithm} seed={seed} problem.dim={rng.integers(1, 4)} γ={rng.uniform(0.5, 3):.2f}"
    line += f" init={rng.uniform(2, 6):.2f} chains={rng.choice([32, 256, 2048])} task=optimize measures=error"
    line += f" iterations=1 rmse.enabled=true rmse.horizon={rng.uniform(1, 3):.2f} rmse.step_sizes=[{sizes}]"
    line += f" rmse.reference_step={float(sizes.partition(',')[0]) / 20:.3g}"
    return tsghmc_cli.run(*line.split()).slopes.assign(order=ORDERS[algorithm], algorithm=algorithm)


def w2_sweep(seed, algorithm, largest):
    """Its row of slopes.csv. LMC's variance is 1/(1 − λ/2), so its order is 1. BAOAB and MALA are exact here."""
    rng = np.random.default_rng(seed)
    line = f"-m {QUIET} algorithm={algorithm} seed={seed} λ={step_sizes(rng, rng.uniform(*largest))}"
    line += f" chains={rng.choice([8, 32])} horizon={rng.choice([1000, 4000])} records=1000"
    return tsghmc_cli.run(*line.split()).slopes.query("measure == 'w2'").assign(order=1, algorithm=algorithm)
