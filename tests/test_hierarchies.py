"""Centred hierarchies, jumps, walls and discrete sites, against quadrature and closed forms."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from scipy import stats
from scipy.special import betaln, logsumexp

import tsghmc_cli as tsghmc
from tsghmc_cli.models.numpyro.language import from_python
from tsghmc_cli.models.sites import split

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRID = np.linspace(0, 1, 2001)[1:]


def assert_follows(draws, grid, log_density):
    weights = np.exp(log_density - logsumexp(log_density))
    mean = np.sum(weights * grid)
    sd = np.sqrt(np.sum(weights * (grid - mean) ** 2))
    assert [draws.mean(), draws.std()] == pytest.approx([mean, sd], abs=sd / 10)


def groups(errors, y=None, unit=1.0):
    mu = numpyro.sample("mu", dist.Normal(1000 * unit, 5 * unit))
    tau = numpyro.sample("tau", dist.HalfNormal(5 * unit))
    with numpyro.plate("groups", len(errors)):
        effects = numpyro.sample("effects", dist.Normal(mu, tau))
        numpyro.sample("y", dist.Normal(effects, errors), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e5])
def test_a_centred_hierarchy_of_sure_and_vague_groups_in_any_units(unit):
    rng = np.random.default_rng(0)
    errors = np.append(np.full(3, 0.5), np.full(12, 10.0))
    y = 1000 + np.hypot(1.0, errors) * rng.standard_normal(15)
    warnings.filterwarnings("ignore", "Heavy tails")  # which a vague group has, since its scale is uncertain
    fit = tsghmc.sample(groups, {"errors": errors * unit, "y": y * unit, "unit": unit})
    taus = 25 * GRID
    evidence = [stats.multivariate_normal(cov=25 + np.diag(tau**2 + errors**2)).logpdf(y - 1000) for tau in taus]
    assert_follows(fit.draws["tau"] / unit, taus, evidence + stats.norm(0, 5).logpdf(taus))


@pytest.mark.slow
def test_a_random_walk_seen_through_noise():
    def walk(y):
        step = numpyro.sample("step", dist.HalfNormal(1))
        numpyro.sample("y", dist.Normal(numpyro.sample("x", dist.GaussianRandomWalk(step, len(y))), 1), obs=y)

    rng = np.random.default_rng(0)
    y = np.cumsum(0.2 * rng.standard_normal(30)) + rng.standard_normal(30)
    steps, shared = 3 * GRID, np.minimum.outer(*[np.arange(1, 31)] * 2)
    evidence = [stats.multivariate_normal(cov=step**2 * shared + np.eye(30)).logpdf(y) for step in steps]
    assert_follows(tsghmc.sample(walk, {"y": y}).draws["step"], steps, evidence + stats.norm.logpdf(steps))


@pytest.mark.slow
def test_a_hierarchy_of_chances():
    def shots(made):
        sureness = jnp.exp(numpyro.sample("log_sureness", dist.Normal(4, 1.5)))
        chances = numpyro.sample("chances", dist.Beta(0.3 * sureness, 0.7 * sureness).expand([len(made)]))
        numpyro.sample("made", dist.Binomial(20, chances), obs=made)

    made, logs = np.array([4, 7, 6, 9, 5, 6, 3, 8]), 20 * GRID - 6
    a, b = 0.3 * np.exp(logs)[:, None], 0.7 * np.exp(logs)[:, None]
    evidence = (betaln(a + made, b + 20 - made) - betaln(a, b)).sum(axis=1)
    draws = tsghmc.sample(shots, {"made": made}).draws["log_sureness"]
    assert_follows(draws, logs, evidence + stats.norm(4, 1.5).logpdf(logs))


def every_family():
    mu, sigma = numpyro.sample("mu", dist.Normal()), numpyro.sample("sigma", dist.LogNormal(0, 0.3))
    factor = sigma * numpyro.sample("L", dist.LKJCholesky(3, 2.0))
    numpyro.sample("pairs", dist.MultivariateNormal(mu * jnp.ones(3), scale_tril=factor).expand([2]))
    numpyro.sample("heavy", dist.StudentT(4, mu, sigma).expand([2]).to_event(1))
    numpyro.sample("positive", dist.LogNormal(mu, sigma))
    numpyro.sample("gamma", dist.Gamma(sigma + 1, 2))
    numpyro.sample("sums", dist.ZeroSumNormal(sigma, (3,)))
    scan(lambda last, _: (numpyro.sample("states", dist.Normal(0.5 * last, sigma)), None), mu, None, length=3)


@pytest.mark.slow
def test_any_centring_keeps_the_sites_and_their_density():
    """The change of coordinates is checked through its Jacobian, which is taken by differences."""
    model = from_python(every_family, None, None)
    rng = np.random.default_rng(0)
    dim = model.target.dim

    def free(theta):
        sites = split(model.reported(theta), model.shapes)
        with jax.enable_x64(True):
            values = {name: each.reshape(-1, *model.shapes[name]) for name, each in sites.items()}
            unconstrained = jax.vmap(lambda each: numpyro.infer.util.unconstrain_fn(every_family, (), {}, each))(values)
        return np.hstack([np.reshape(unconstrained[name], (len(theta), -1)) for name in model.sites.latent])

    with model.recentring() as centring:
        y = 0.5 * rng.standard_normal((1, 50, dim))
        before = model.reported(y)
        y = model.recentre(y, y)
        np.testing.assert_allclose(model.reported(y), before, atol=1e-10)
        centring[:] = rng.random(centring.shape)
        x, *moved = free(y[0, 0] + 1e-7 * np.vstack([np.zeros(dim), np.eye(dim)]))
        energy = model.target.value(y[0, 0])
    log_jacobian = np.linalg.slogdet((np.array(moved) - x) / 1e-7)[1]
    assert energy == pytest.approx(model.target.value(x) - log_jacobian, abs=1e-4)


def test_a_change_point_that_no_gradient_sees():
    def shift(y):
        day = numpyro.sample("day", dist.Normal(15, 5))
        numpyro.sample("y", dist.Normal(jnp.where(np.arange(len(y)) < day, 0.0, 1.0), 1), obs=y)

    y = (np.arange(30) >= 21) + np.random.default_rng(0).standard_normal(30)
    with pytest.warns(UserWarning, match="jumps along day"):
        fit = tsghmc.sample(shift, {"y": y})
    days = 60 * GRID - 15
    likelihood = stats.norm.logpdf(y, np.arange(30) >= days[:, None]).sum(axis=1)
    assert fit.status == "ok"
    assert_follows(fit.draws["day"], days, likelihood + stats.norm(15, 5).logpdf(days))


def test_a_support_that_depends_on_a_parameter_is_a_wall():
    def claims(y):
        numpyro.sample("y", dist.Pareto(numpyro.sample("floor", dist.LogNormal(1, 1)), 2.5), obs=y)

    y = 5 * (1 + np.random.default_rng(0).pareto(2.5, 30))
    with pytest.warns(UserWarning, match="wall along floor"):
        fit = tsghmc.sample(claims, {"y": y})
    floors = y.min() * (0.8 + 0.2 * GRID)
    assert fit.status == "ok" and fit.draws["floor"].max() <= y.min()
    assert_follows(fit.draws["floor"], floors, 75 * np.log(floors) + stats.lognorm(1, scale=np.e).logpdf(floors))


@pytest.mark.slow
def test_discrete_sites_are_summed_out_in_the_draws_and_in_the_log_likelihood():
    def outliers(y):
        mean = numpyro.sample("mean", dist.Normal(0, 10))
        with numpyro.plate("rows", len(y)):
            is_wild = numpyro.sample("is_wild", dist.Bernoulli(0.2))
            spread = numpyro.deterministic("spread", jnp.where(is_wild, 5.0, 1.0))
            numpyro.sample("y", dist.Normal(mean, spread), obs=y)

    def likelihoods(means):
        return np.log(0.8 * stats.norm.pdf(y, means[..., None]) + 0.2 * stats.norm.pdf(y, means[..., None], 5))

    y = np.array([0.3, -0.8, 1.1, 0.2, 9.0, -0.4, 2.5])
    fit = tsghmc.sample(outliers, {"y": y})
    means = 20 * GRID - 10
    assert list(fit.draws) == ["mean", "is_wild"]
    assert_follows(fit.draws["mean"], means, likelihoods(means).sum(axis=1) + stats.norm(0, 10).logpdf(means))
    np.testing.assert_allclose(fit.to_arviz().log_likelihood["y"], likelihoods(fit.draws["mean"]), rtol=1e-9)
    new = fit.predict({"y": np.zeros(3)})["y"]
    assert new.var() == pytest.approx(0.8 + 0.2 * 25 + fit.draws["mean"].var(), rel=0.1)


@pytest.mark.slow
def test_a_hidden_markov_model_is_summed_out():
    moves, y = np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([0.1, -0.5, 2.2, 3.1, 2.4, 0.3])

    def hidden(y):
        high = numpyro.sample("high", dist.Normal(2, 1))

        def step(last, seen):
            state = numpyro.sample("state", dist.Categorical(jnp.asarray(moves)[last]))
            numpyro.sample("y", dist.Normal(high * state, 1), obs=seen)
            return state, None

        scan(step, 0, y)

    highs, paths = 12 * GRID - 4, np.array(list(itertools.product([0, 1], repeat=6)))
    priors = np.log(moves[np.column_stack([0 * paths[:, 0], paths[:, :-1]]), paths]).sum(axis=1)
    evidence = logsumexp(priors + stats.norm.logpdf(y, highs[:, None, None] * paths).sum(axis=2), axis=1)
    assert_follows(tsghmc.sample(hidden, {"y": y}).draws["high"], highs, evidence + stats.norm(2, 1).logpdf(highs))


def test_an_improper_posterior_stops_early_and_names_the_site():
    def unseen(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal()), 1), obs=y)
        numpyro.sample("spare", dist.ImproperUniform(dist.constraints.real, (), ()))

    with pytest.warns(UserWarning, match="along spare, so the posterior is likely improper"):
        fit = tsghmc.sample(unseen, {"y": np.ones(3)})
    assert fit.status == "unvouched" and fit.gradients < 16 * 200_000 / 5
    assert repr(fit).startswith("Warning: This posterior failed its checks")


def test_a_gradient_that_hides_the_data_is_named():
    def blind(y):
        mean = numpyro.sample("mean", dist.Normal(0, 10).expand([20]))
        numpyro.sample("y", dist.Normal(jax.lax.stop_gradient(mean), 0.01), obs=y)

    with pytest.warns(UserWarning, match="Look for stop_gradient"):
        assert tsghmc.sample(blind, {"y": np.ones(20)}, iterations=2000).status == "unvouched"


@pytest.mark.slow
def test_simulation_based_calibration_of_a_centred_hierarchy():
    """Under a right sampler, the rank of each true value among its posterior's draws is uniform."""
    rng = np.random.default_rng(0)
    errors = np.array([0.5, 1, 2, 5, 5, 10, 10, 20.0])
    ranks, failures = [], 0
    warnings.simplefilter("ignore", UserWarning)
    for seed in range(300):
        mu, tau = rng.normal(1000, 5), abs(rng.normal(0, 5))
        effects = rng.normal(mu, tau, len(errors))
        fit = tsghmc.sample(groups, {"errors": errors, "y": rng.normal(effects, errors)}, seed=seed, ess=400)
        failures += fit.status != "ok"
        draws = [fit.draws["mu"], fit.draws["tau"], fit.draws["effects"][..., 0], fit.draws["effects"][..., -1]]
        ranks.append([np.mean(each < true) for each, true in zip(draws, [mu, tau, *effects[[0, -1]]], strict=True)])
    assert failures <= 3
    assert min(stats.kstest(each, "uniform").pvalue for each in np.transpose(ranks)) > 0.001
