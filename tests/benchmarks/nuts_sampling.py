"""What NUTS spends on an ESS of 2,000, warm-up included and compiling left out: NumPyro's, and then nutpie's.

Each runs two chains. Its draws are then scaled to exactly that ESS, which flatters it.
"""

import json
import sys
import time

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.infer import NUTS
from numpyro.infer.util import initialize_model

from tests.benchmarks.nuts import LEAST_ESS, least_ess, model_and_arguments

WARM_UP = 1000
DRAWS = 2000


def scaled(seconds, warm_up_gradients, draws_gradients, draws):
    needed = warm_up_gradients + draws_gradients * LEAST_ESS / least_ess({"z": draws})
    return {"gradients": needed, "seconds": seconds * needed / (warm_up_gradients + draws_gradients)}


def by_numpyro(potential, start):
    kernel = NUTS(potential_fn=potential, dense_mass=True)

    def chain(key):
        def step(state, _):
            state = kernel.sample(state, (), {})
            return state, (state.z, state.num_steps)

        return jax.lax.scan(step, kernel.init(key, WARM_UP, start), length=WARM_UP + DRAWS)[1]

    keys = jax.random.split(jax.random.key(0))
    both_chains = jax.pmap(chain).lower(keys).compile()
    began = time.monotonic()
    z, steps = map(np.asarray, both_chains(keys))
    return scaled(
        time.monotonic() - began, int(steps[:, :WARM_UP].sum()), int(steps[:, WARM_UP:].sum()), z[:, WARM_UP:]
    )


def by_nutpie(value_and_gradient, dim):
    """It calls the log density from Rust through Python, as it does for any model in JAX."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def log_density(z):
        value, gradient = value_and_gradient(z)
        return -float(value), -np.asarray(gradient)

    log_density(np.zeros(dim))
    model = from_pyfunc(dim, lambda: log_density, lambda *_: lambda z: {"z": z}, [np.dtype(float)], [(dim,)], ["z"])
    began = time.monotonic()
    trace = nutpie.sample(model, draws=DRAWS, chains=2, seed=0, low_rank_modified_mass_matrix=True, progress_bar=False)
    seconds = time.monotonic() - began
    steps = [int(stats["n_steps"].sum()) for stats in (trace.warmup_sample_stats, trace.sample_stats)]
    return scaled(seconds, *steps, trace.posterior["z"].to_numpy())


def main(name, data):
    model, arguments = model_and_arguments(name, data)
    found = initialize_model(jax.random.key(0), model, model_kwargs=arguments)
    start, unravel = ravel_pytree(found.param_info.z)

    def potential(z):
        return found.potential_fn(unravel(z))

    print(json.dumps([by_numpyro(potential, start), by_nutpie(jax.jit(jax.value_and_grad(potential)), len(start))]))


if __name__ == "__main__":
    main(*sys.argv[1:])
