"""`sample` beside NUTS on generated mixtures: how many answers are right, refused, and wrong without a word."""

import collections
import warnings

import jax
import numpy as np
from arviz_stats.base import array_stats
from numpyro.infer import MCMC, NUTS

import tsghmc_cli
from tests import mixtures
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table

COUNT = sized(200, 1)
VERDICTS = ("right", "refused", "wrong, and passed")


def verdict(mixture, draws, has_passed):
    return VERDICTS[0 if mixture.is_right(draws) else 2] if has_passed else VERDICTS[1]


def by_nuts(mixture, seed, samplers):
    """Four chains of 1,000 draws. They pass with an R-hat under 1.01, and at most 1% of divergences."""
    spare = 4 - len(mixture.masses)  # so that each dimension is compiled once
    data = mixture.data | {"log_weights": np.pad(mixture.data["log_weights"], (0, spare), constant_values=-1e10)}
    data |= {name: np.pad(data[name], [(0, spare), (0, 0)], "edge") for name in ("centres", "sds")}
    options = {"num_warmup": 1000, "num_samples": 1000, "num_chains": 4, "progress_bar": False, "jit_model_args": True}
    mcmc = samplers.setdefault(len(mixture.mean), MCMC(NUTS(mixtures.model), chain_method="sequential", **options))
    with jax.enable_x64(True):
        mcmc.run(jax.random.key(seed), **data)
    draws = np.asarray(mcmc.get_samples(group_by_chain=True)["x"])
    r_hat = max(array_stats.rhat(draws[..., k]) for k in range(draws.shape[2]))
    return verdict(mixture, draws, r_hat < 1.01 and mcmc.get_extra_fields()["diverging"].mean() <= 0.01)


def main():
    ours, theirs, samplers, errors = collections.Counter(), collections.Counter(), {}, [0.0]
    for seed in range(COUNT):
        mixture = mixtures.generated(seed)
        with warnings.catch_warnings(action="ignore"):
            fit = tsghmc_cli.sample(mixtures.model, mixture.data, seed=seed, progress=False)
        ours[verdict(mixture, fit.draws["x"], fit.status == "ok")] += 1
        errors += [abs(fit.log_evidence()[0] - mixture.log_evidence)] if fit.status == "ok" else []
        theirs[by_nuts(mixture, seed, samplers)] += 1
    rows = [[name, *(counts[each] for each in VERDICTS)] for name, counts in (("`sample`", ours), ("NUTS", theirs))]
    table(f"{COUNT} mixtures in 1 to 10 dimensions", ["", *VERDICTS], rows)
    print(f"The largest error of our log evidence is {max(errors):.3f}.\n")
