"""A logistic regression in NumPyro. Its arguments are the columns of the table."""

import numpyro
import numpyro.distributions as dist


def model(age, dose, ill):
    base = numpyro.sample("base", dist.Normal(0, 5))
    spread = numpyro.sample("spread", dist.LogNormal(-1, 0.5))
    slopes = numpyro.sample("slopes", dist.Normal(0, spread).expand([2]))
    numpyro.deterministic("ten_years", 10 * slopes[0])
    with numpyro.plate("patients", len(ill), subsample_size=32) as rows:
        log_odds = base + slopes[0] * age[rows] + slopes[1] * dose[rows]
        numpyro.sample("seen", dist.Bernoulli(logits=log_odds), obs=ill[rows])
