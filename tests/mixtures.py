"""Generated posteriors with several modes, whose moments and evidence have closed forms."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logsumexp
from scipy import special, stats


def model(prior_sd, log_weights, centres, sds):
    x = numpyro.sample("x", dist.Normal(0, prior_sd).expand([centres.shape[1]]).to_event(1))
    squares = jnp.sum(((x - centres) / sds) ** 2 / 2 + jnp.log(sds) + np.log(2 * np.pi) / 2, axis=1)
    numpyro.factor("likelihood", logsumexp(log_weights - squares))


@dataclass
class Mixture:
    data: dict
    masses: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    log_evidence: float

    def is_right(self, draws):
        """Within 0.15 sd in each mean, and 15% in each sd."""
        draws = draws.reshape(-1, len(self.mean))
        return max(abs((draws.mean(0) - self.mean) / self.sd).max(), abs(draws.std(0) / self.sd - 1).max()) < 0.15


def generated(seed, dim=None):
    """Two to four components, up to ten times as wide as each other, and 1 to 6 units apart in each coordinate."""
    rng = np.random.default_rng(seed)
    dim = dim or seed % 10 + 1
    count = rng.integers(2, 5)
    distance = 6 ** rng.random()
    centres = distance * rng.standard_normal((count, dim)) / np.sqrt(2)
    sds = 10 ** -rng.random((count, 1)) * rng.uniform(0.8, 1.25, (count, dim))
    log_weights = np.log(rng.dirichlet(np.full(count, 2.0)))
    prior_sd = 2 * distance

    log_masses = log_weights + stats.norm.logpdf(centres, 0, np.hypot(prior_sd, sds)).sum(axis=1)
    masses = special.softmax(log_masses)
    variances = 1 / (prior_sd**-2 + sds**-2)
    means = variances * centres / sds**2
    mean = masses @ means
    data = {"prior_sd": prior_sd, "log_weights": log_weights, "centres": centres, "sds": sds}
    return Mixture(
        data, masses, mean, np.sqrt(masses @ (variances + (means - mean) ** 2)), special.logsumexp(log_masses)
    )
