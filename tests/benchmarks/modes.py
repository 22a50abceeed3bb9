"""`sample` beside NUTS on generated mixtures: how many answers are right, refused, and wrong without a word."""

import collections
import functools
import warnings

import jax
import numpy as np
from arviz_stats.base import array_stats
from numpyro.infer.hmc import hmc
from numpyro.infer.util import log_density

import tsghmc_cli
from tests import mixtures
from tests.benchmarks.sizes import sized
from tests.benchmarks.tables import table

COUNT = sized(200, 1)
VERDICTS = ("right", "refused", "wrong, and passed")


def verdict(mixture, draws, has_passed):
    return VERDICTS[0 if mixture.is_right(draws) else 2] if has_passed else VERDICTS[1]


@jax.jit
@functools.partial(jax.vmap, in_axes=(0, None))
def chain_of_nuts(key, data):
    """As `MCMC.run` does it, which would compile again for each mixture."""

    def potential(x):
        return -log_density(mixtures.model, (), data, {"x": x})[0]

    def step(state, _):
        state = transition(state)
        return state, (state.z, state.diverging)

    initial, transition = hmc(potential, algo="NUTS")
    for_start, for_chain = jax.random.split(key)
    start = jax.random.uniform(for_start, data["centres"].shape[1:], minval=-2, maxval=2)
    _, (draws, are_divergent) = jax.lax.scan(step, initial(start, 1000, rng_key=for_chain), length=2000)
    return draws[1000:], are_divergent[1000:]


def by_nuts(mixture, seed):
    """Four chains of 1,000 draws. They pass with an R-hat under 1.01, and at most 1% of divergences."""
    spare = 4 - len(mixture.masses)  # so that each dimension is compiled once
    data = mixture.data | {"log_weights": np.pad(mixture.data["log_weights"], (0, spare), constant_values=-1e10)}
    data |= {name: np.pad(data[name], [(0, spare), (0, 0)], "edge") for name in ("centres", "sds")}
    with jax.enable_x64(True):
        draws, are_divergent = map(np.asarray, chain_of_nuts(jax.random.split(jax.random.key(seed), 4), data))
    r_hat = max(array_stats.rhat(draws[..., k]) for k in range(draws.shape[2]))
    return verdict(mixture, draws, r_hat < 1.01 and are_divergent.mean() <= 0.01)


def main():
    ours, theirs, errors = collections.Counter(), collections.Counter(), [0.0]
    for seed in range(COUNT):
        mixture = mixtures.generated(seed)
        with warnings.catch_warnings(action="ignore"):
            fit = tsghmc_cli.sample(mixtures.model, mixture.data, seed=seed, progress=False)
        ours[verdict(mixture, fit.draws["x"], fit.status == "ok")] += 1
        errors += [abs(fit.log_evidence()[0] - mixture.log_evidence)] if fit.status == "ok" else []
        theirs[by_nuts(mixture, seed)] += 1
    rows = [[name, *(counts[each] for each in VERDICTS)] for name, counts in (("`sample`", ours), ("NUTS", theirs))]
    table(f"{COUNT} mixtures in 1 to 10 dimensions", ["", *VERDICTS], rows)
    print(f"The largest error of our log evidence is {max(errors):.3f}.\n")
