"""Each row's term of the log likelihood, against really leaving rows out; and the draws of summed-out sites."""

import itertools

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import factor, handlers, plate, sample
from numpyro.contrib.control_flow import scan
from scipy import special, stats

import tsghmc_cli
from tests.helpers import elpd

TIME = np.minimum(np.random.default_rng(0).exponential(1, 60), 1)
ENDED = TIME < 1


def censored(time, ended):
    rate = sample("rate", dist.Gamma(1, 1))
    with plate("rows", len(time)):
        sample("time", dist.Exponential(rate).mask(ended), obs=time)
        factor("still_running", jnp.where(ended, 0, -rate * time))


def censored_in_two_sites(time, ended):
    rate = sample("rate", dist.Gamma(1, 1))
    sample("time", dist.Exponential(rate).mask(ended), obs=time)
    sample("still_running", dist.Bernoulli(jnp.exp(-rate * time)).mask(~ended), obs=np.ones(len(time)))


def censored_in_a_factor(time, ended):
    rate = sample("rate", dist.Gamma(1, 1))
    factor("rows", ended * jnp.log(rate) - rate * time)


@pytest.mark.parametrize(
    "model",
    [censored, *(pytest.param(each, marks=pytest.mark.slow) for each in (censored_in_two_sites, censored_in_a_factor))],
)
def test_censored_rows_count(model):
    """Without a row, the rate is Gamma(a, b), and that row's time is Lomax."""
    lomax = stats.lomax(1 + ENDED.sum() - ENDED, scale=1 + TIME.sum() - TIME)
    left_out = np.where(ENDED, lomax.logpdf(TIME), lomax.logsf(TIME)).sum()
    assert elpd(tsghmc_cli.sample(model, {"time": TIME, "ended": ENDED}).to_arviz()) == pytest.approx(left_out, abs=0.1)


@pytest.mark.slow
def test_a_row_that_counts_many_times_is_written_out():
    def model(y, times):
        rate = sample("rate", dist.Gamma(1, 0.1))
        with handlers.scale(scale=times):
            sample("y", dist.Poisson(rate), obs=y)

    times = np.array([20, 40, 30, 15, 5, 1])
    y = np.arange(6).repeat(times)
    left_out = stats.nbinom.logpmf(y, 1 + y.sum() - y, 110.1 / 111.1).sum()
    assert elpd(tsghmc_cli.sample(model, {"y": np.arange(6), "times": times}).to_arviz()) == pytest.approx(
        left_out, abs=0.15
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "is_of_the_rows"),
    [(lambda mu, y: -mu * jnp.sum(y), True), (lambda mu, y: -len(y) * mu, True), (lambda mu, y: -(mu**2), False)],
)
def test_a_summed_factor_of_the_rows_leaves_no_log_likelihood(term, is_of_the_rows):
    def model(y):
        mu = sample("mu", dist.Normal())
        sample("y", dist.Normal(mu), obs=y)
        factor("extra", term(mu, y))

    fit = tsghmc_cli.sample(model, {"y": np.array([0.3, 1, 2])})
    for each in (fit, tsghmc_cli.load(fit.save("saved"))):
        if is_of_the_rows:
            with pytest.warns(UserWarning, match="the factor extra depends on the data"):
                assert not hasattr(each.to_arviz(), "log_likelihood")
        else:
            assert each.to_arviz().log_likelihood["y"].shape[2] == 3


@pytest.mark.slow
def test_a_row_that_rules_out_a_class():
    def model(y):
        present, rate = sample("present", dist.Beta(1, 1)), sample("rate", dist.Gamma(2, 1))
        with plate("sites", len(y)):
            sample("y", dist.Poisson(1e-300 + rate * sample("there", dist.Bernoulli(present))), obs=y)

    y = np.array([0, 0, 0, 3, 1, 2])
    fit = tsghmc_cli.sample(model, {"y": y})
    present, rate = fit.draws["present"][..., None], fit.draws["rate"][..., None]
    if_there = present * stats.poisson.pmf(y, rate)
    whole = if_there + (1 - present) * (y == 0)
    np.testing.assert_allclose(fit.to_arviz().log_likelihood["y"], np.log(whole), rtol=1e-6)
    assert fit.draws["there"].mean(axis=(0, 1)) == pytest.approx(np.mean(if_there / whole, axis=(0, 1)), abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("reverse", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_hidden_markov_model_gives_its_paths_and_each_row_given_the_others(reverse):
    moves, y = np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([0.1, 1.2, 0.8, 2.1, 0.9, 1.1])

    def model(y):
        high = sample("high", dist.Normal(2, 1e-4))

        def step(last, seen):
            state = sample("state", dist.Categorical(jnp.array(moves)[last]))
            sample("y", dist.Normal(high * state, 1), obs=seen)
            return state, None

        scan(step, 0, y, reverse=reverse)

    order = slice(None, None, -1 if reverse else 1)
    fit = tsghmc_cli.sample(model, {"y": y[order]})
    paths = np.array(list(itertools.product([0, 1], repeat=6)))
    fits = stats.norm.logpdf(y, 2 * paths)
    joint = np.log(moves[np.column_stack([0 * paths[:, 0], paths[:, :-1]]), paths]).sum(axis=1) + fits.sum(axis=1)
    numbers = fit.draws["state"][..., order].reshape(-1, 6) @ 2 ** np.arange(6)[::-1]
    assert np.bincount(numbers, minlength=64) / len(numbers) == pytest.approx(special.softmax(joint), abs=0.03)
    given_the_others = special.logsumexp(joint) - special.logsumexp(joint[:, None] - fits, axis=0)
    assert fit.to_arviz().log_likelihood["y"].values[0, 0, order] == pytest.approx(given_the_others, abs=1e-3)


@pytest.mark.slow
def test_a_change_point_comes_back_with_its_own_values():
    def model(y):
        jump, day = sample("jump", dist.Normal(0, 5)), sample("day", dist.DiscreteUniform(5, 15))
        sample("y", dist.Normal(jump * (jnp.arange(20) >= day), 0.5), obs=y)

    fit = tsghmc_cli.sample(model, {"y": 3.0 * (np.arange(20) >= 14)})
    assert fit.draws["jump"].mean() == pytest.approx(3, abs=0.03) and (fit.draws["day"] == 14).all()
    assert (tsghmc_cli.load(fit.save("saved")).draws["day"] == 14).all()


@pytest.mark.slow
def test_a_masked_discrete_site_is_summed_out_and_leaves_no_evidence():
    def model(y, is_seen):
        chance = sample("chance", dist.Beta(1, 1))
        with plate("rows", len(y)), handlers.mask(mask=is_seen):
            sample("y", dist.Normal(10.0 * sample("kind", dist.Bernoulli(chance)), 1), obs=y)

    fit = tsghmc_cli.sample(model, {"y": np.array([0.0, 10, 10, 10]), "is_seen": np.arange(4) < 3})
    assert (
        fit.draws["chance"].mean() == pytest.approx(0.6, abs=0.02) and (fit.draws["kind"][..., :3] == [0, 1, 1]).all()
    )
    with pytest.raises(ValueError, match="the prior of kind is flat or masked"):
        fit.log_evidence()


def censored_rows_apart(time, censored_at):
    rate = sample("rate", dist.Gamma(2, 2))
    sample("time", dist.Exponential(rate), obs=time)
    factor("extra", -rate * censored_at)


def prior_with_constants(time, censored_at):
    rates = sample("rates", dist.Gamma(2, 2).expand([2]))
    factor("extra", -rates * np.array([0.1, 5.0]))
    sample("time", dist.Exponential(rates.sum()), obs=time)


@pytest.mark.parametrize("model", [censored_rows_apart, prior_with_constants])
def test_a_factor_is_not_taken_for_rows_by_its_length_alone(model):
    fit = tsghmc_cli.sample(model, {"time": TIME[:5] / 2, "censored_at": np.arange(1.0, 6)}, ess=400)
    with pytest.warns(UserWarning, match="the factor extra depends on the data"):
        assert not hasattr(fit.to_arviz(), "log_likelihood")


@pytest.mark.slow
def test_the_prior_leaves_out_a_factor_only_if_it_follows_the_rows():
    data = {"time": TIME[:4], "censored_at": np.arange(1.0, 7)}
    assert tsghmc_cli.sample_prior(censored_rows_apart, data).draws["rate"].mean() == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="the factor extra does not follow the rows"):
        tsghmc_cli.sample_prior(prior_with_constants, data)


@pytest.mark.parametrize("first", [True, False])
def test_censored_rows_that_are_picked_out_count_whichever_comes_first(first):
    def model(time, ended):
        rates = sample("rates", dist.Gamma(2, 2).expand([4]))
        sample("time", dist.Exponential(rates.sum()), obs=time[ended])
        factor("running", -rates.sum() * time[~ended])

    ended = np.array([first, not first, True, False, True, False, True, True])
    fit = tsghmc_cli.sample(model, {"time": np.arange(1.0, 9), "ended": ended}, ess=400)
    expected = -fit.draws["rates"].sum(axis=2, keepdims=True) * np.arange(1.0, 9)[~ended]
    np.testing.assert_allclose(fit.to_arviz().log_likelihood["running"], expected, rtol=1e-5)
