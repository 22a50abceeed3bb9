"""Radon in homes, with a level for each county. The arguments are the columns of the table."""

import numpy as np
import numpyro
import numpyro.distributions as dist


def model(county, floor, log_radon=None, uses_floor=True):
    counties, index = np.unique(county, return_inverse=True)
    mean = numpyro.sample("mean", dist.Normal(0, 10))
    spread = numpyro.sample("spread", dist.HalfNormal(1))
    with numpyro.plate("counties", len(counties)):
        level = numpyro.sample("level", dist.Normal(mean, spread))
    upstairs = numpyro.sample("upstairs", dist.Normal(0, 10)) if uses_floor else 0
    noise = numpyro.sample("noise", dist.HalfNormal(1))
    numpyro.sample("log_radon", dist.Normal(level[index] + upstairs * floor, noise), obs=log_radon)
