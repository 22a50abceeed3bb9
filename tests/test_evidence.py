"""The log marginal likelihood, against closed forms and quadrature."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import plate, sample
from scipy import integrate, special, stats

import tsghmc_cli
from tests.helpers import write

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def schools(y, errors):
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    with plate("schools", len(y)):
        sample("y", dist.Normal(sample("theta", dist.Normal(mu, tau)), errors), obs=y)


def non_centred_schools(y, errors):
    z = sample("z", dist.Normal().expand([len(y)]))
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    sample("y", dist.Normal(mu + tau * z, errors), obs=y)


def schools_by_quadrature(y, errors):
    tau = np.geomspace(1e-5, 1e4, 1500)
    terms = [stats.multivariate_normal.logpdf(y, cov=25 + np.diag(errors**2 + each**2)) for each in tau]
    return special.logsumexp(terms + stats.halfcauchy.logpdf(tau, scale=5) + np.log(tau)) + np.log(
        np.log(tau[1] / tau[0])
    )


def assert_is_near(fit, truth):
    value, se = fit.log_evidence()
    assert abs(value - truth) < min(0.1, 4 * se + 1e-6)


@pytest.mark.parametrize("model", [schools, non_centred_schools])
@pytest.mark.parametrize("copies", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_a_hierarchy(model, copies):
    y, errors = np.tile(EFFECTS, copies), np.tile(ERRORS, copies) / np.sqrt(copies)
    assert_is_near(tsghmc_cli.sample(model, {"y": y, "errors": errors}), schools_by_quadrature(y, errors))


@pytest.mark.parametrize("rows", [60, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_regression_with_unknown_noise(rows):
    def model(X, y):
        variance = sample("variance", dist.InverseGamma(3, 2))
        slopes = sample("slopes", dist.Normal(0, jnp.sqrt(variance)).expand([X.shape[1]]))
        with plate("rows", len(y), subsample_size=50) as some:
            sample("y", dist.Normal(X[some] @ slopes, jnp.sqrt(variance)), obs=y[some])

    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 20)) + rng.normal(size=(rows, 1))
    y = X @ rng.normal(size=20) + rng.normal(size=rows)
    precision = np.eye(20) + X.T @ X
    shape, rate = 3 + rows / 2, 2 + (y @ y - y @ X @ np.linalg.solve(precision, X.T @ y)) / 2
    truth = -(rows * np.log(2 * np.pi) + np.linalg.slogdet(precision)[1]) / 2
    truth += 3 * np.log(2) - shape * np.log(rate) + special.gammaln(shape) - special.gammaln(3)
    assert_is_near(tsghmc_cli.sample(model, {"X": X, "y": y}), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        lambda: dist.Dirichlet(jnp.array([2.0, 3, 4])),
        lambda: dist.LKJCholesky(3, 2.0),
        lambda: dist.ZeroSumNormal(2.0, (4,)),
        lambda: dist.TruncatedNormal(1, 2, low=0, high=3),
        lambda: dist.TransformedDistribution(dist.Normal().expand([3]), dist.transforms.OrderedTransform()),
        lambda: dist.GaussianRandomWalk(0.5, 10),
    ],
)
def test_a_constrained_prior_alone_has_an_evidence_of_one(prior):
    assert_is_near(tsghmc_cli.sample(lambda: sample("x", prior())), 0.0)


@pytest.mark.slow
def test_the_error_is_honest_over_100_seeds():
    truth = schools_by_quadrature(EFFECTS, ERRORS)
    fits = (tsghmc_cli.sample(schools, {"y": EFFECTS, "errors": ERRORS}, seed=seed) for seed in range(100))
    values, errors = np.transpose([fit.log_evidence() for fit in fits])
    scores = (values - truth) / errors
    print(f"within two errors: {np.mean(abs(scores) < 2):.0%}, RMS score {np.sqrt(np.mean(scores**2)):.2f}")
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.3 and abs(values - truth).max() < 0.1


@pytest.mark.parametrize("prior", [dist.ImproperUniform(dist.constraints.real, (), ()), dist.Normal().mask(False)])
def test_a_flat_prior_is_refused(prior):
    fit = tsghmc_cli.sample(lambda y: sample("y", dist.Normal(sample("mu", prior)), obs=y), {"y": np.zeros(3)})
    with pytest.raises(ValueError, match="the prior of mu is flat"):
        fit.log_evidence()


def test_draws_that_failed_their_checks_give_none():
    with pytest.warns(UserWarning, match="failed its checks"):
        fit = tsghmc_cli.sample_density(lambda x: -(x**2) / 2, 0.0, iterations=100)
    with pytest.raises(ValueError, match="without a sound posterior"):
        fit.log_evidence()


@pytest.mark.slow
def test_an_estimate_that_has_not_settled_is_refused():
    fit = tsghmc_cli.sample_density(lambda x: jnp.sum(x - jnp.exp(x)), np.zeros(600), ess=400)
    with pytest.raises(ValueError, match="has not settled"):
        fit.log_evidence()


def test_solve_gives_it_for_a_logistic_regression_and_a_folder_keeps_it(cli):
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.normal(size=40))
    signs = np.where(rng.random(40) < special.expit(x), 1, -1)
    write("rows.csv", pd.DataFrame({"x": x, "y": signs}).to_csv(index=False))
    line = "solve problem=logistic problem.data=rows.csv problem.target=y problem.intercept=false problem.prior_std=2"
    truth, _ = integrate.quad(lambda b: 1e10 * stats.norm.pdf(b, 0, 2) * special.expit(signs * b * x).prod(), -9, 9)
    assert_is_near(cli(f"{line} evidence=true report=false").result, np.log(truth / 1e10))
    with pytest.raises(ValueError, match="evidence=true"):
        cli(f"{line} report=false").result.log_evidence()
