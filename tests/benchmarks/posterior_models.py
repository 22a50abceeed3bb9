"""Eight posteriors of posteriordb (github.com/stan-dev/posteriordb), as ordinary NumPyro models.

This is a model file: `problem.params.name` chooses one.
"""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro import sample
from numpyro.distributions import constraints


def flat(name, *shape, support=constraints.real):
    return sample(name, dist.ImproperUniform(support, (), shape))


def eight_schools(J, y, sigma):
    z = sample("z", dist.Normal().expand([J]))
    mu = sample("mu", dist.Normal(0, 5))
    tau = sample("tau", dist.HalfCauchy(5))
    theta = numpyro.deterministic("theta", mu + tau * z)
    sample("y", dist.Normal(theta, sigma), obs=y)


def kidiq(kid_score, mom_iq):
    beta = flat("beta", 2)
    sigma = sample("sigma", dist.HalfCauchy(2.5))
    sample("y", dist.Normal(beta[0] + beta[1] * mom_iq, sigma), obs=kid_score)


def earn_height(earn, height):
    beta = flat("beta", 2)
    sigma = flat("sigma", support=constraints.positive)
    sample("y", dist.Normal(beta[0] + beta[1] * height, sigma), obs=earn)


def logearn_interaction(earn, height, male):
    beta = flat("beta", 4)
    sigma = flat("sigma", support=constraints.positive)
    mean = beta[0] + beta[1] * height + beta[2] * male + beta[3] * height * male
    sample("y", dist.Normal(mean, sigma), obs=jnp.log(earn))


def arK(K, T, y):
    alpha = sample("alpha", dist.Normal(0, 10))
    beta = sample("beta", dist.Normal(0, 10).expand([K]))
    sigma = sample("sigma", dist.HalfCauchy(2.5))
    lags = jnp.stack([y[K - k : T - k] for k in range(1, K + 1)], axis=1)
    sample("y", dist.Normal(alpha + lags @ beta, sigma), obs=y[K:])


def garch(y, sigma1):
    mu = flat("mu")
    alpha0 = flat("alpha0", support=constraints.positive)
    alpha1 = flat("alpha1", support=constraints.unit_interval)
    beta1 = sample("beta1", dist.Uniform(0, 1 - alpha1))
    numpyro.factor("flat prior", jnp.log1p(-alpha1))  # cancels that distribution's own density

    def next_variance(variance, last):
        variance = alpha0 + alpha1 * (last - mu) ** 2 + beta1 * variance
        return variance, variance

    first = jnp.asarray(sigma1**2, float)
    _, later = jax.lax.scan(next_variance, first, y[:-1])
    sample("y", dist.Normal(mu, jnp.sqrt(jnp.append(first, later))), obs=y)


def diamonds(X, Y):
    centred = X[:, 1:] - X[:, 1:].mean(axis=0)
    b = sample("b", dist.Normal().expand([centred.shape[1]]))
    intercept = sample("Intercept", dist.StudentT(3, 8, 10))
    sigma = sample("sigma", dist.FoldedDistribution(dist.StudentT(3, 0, 10)))
    sample("y", dist.Normal(intercept + centred @ b, sigma), obs=Y)


def gp_pois_regr(N, x, k):
    rho = sample("rho", dist.Gamma(25, 4))
    alpha = sample("alpha", dist.HalfNormal(2))
    z = sample("z", dist.Normal().expand([N]))
    covariance = alpha**2 * jnp.exp(-((x[:, None] - x) ** 2) / (2 * rho**2)) + 1e-10 * jnp.eye(N)
    f = numpyro.deterministic("f", jnp.linalg.cholesky(covariance) @ z)
    sample("y", dist.Poisson(jnp.exp(f)), obs=k)


if "params" in globals():
    model = globals()[params["name"]]  # noqa: F821
