"""Predictions for new rows, against the closed forms of linear-Gaussian models."""

import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import deterministic, factor, handlers, plate, sample
from numpyro.contrib.control_flow import scan
from scipy import special, stats

import tsghmc_cli
from tests.helpers import TSGHMC, write

pytestmark = pytest.mark.filterwarnings("ignore:The fit never saw")


def assert_follows(draws, mean, covariance):
    draws = draws.reshape(-1, len(mean))
    sd = np.sqrt(np.diag(covariance))
    assert (abs(draws.mean(axis=0) - mean) < 0.12 * sd).all()
    assert (abs(np.cov(draws.T) - covariance) < 0.15 * np.outer(sd, sd)).all()


def conditioned(covariance, known):
    """Of a centred Gaussian's last components, given the first."""
    count = len(known)
    gain = np.linalg.solve(covariance[:count, :count], covariance[:count, count:]).T
    return gain @ known, covariance[count:, count:] - gain @ covariance[:count, count:]


def generated(seed):
    """Clinics within towns, with names in any order, and perhaps a measured latent value for each row."""
    rng = np.random.default_rng(seed)
    is_centred, is_measured, has_size = rng.random(3) < 0.5
    numbering = [lambda names: np.unique(names, return_inverse=True)[1], lambda names: pd.factorize(names)[0]][seed % 2]

    def model(town, clinic, x, measured=None, y=None, size=None):
        of_town, of_clinic = numbering(town), numbering(np.char.add(clinic, town))
        town_of_clinic = of_town[np.unique(of_clinic, return_index=True)[1]]
        towns = sample("towns", dist.Normal(sample("mean", dist.Normal(0, 5)), 3).expand([of_town.max() + 1]))
        with plate("clinics", len(town_of_clinic)):
            own = sample("own", dist.Normal(towns[town_of_clinic] if is_centred else 0, 1))
        mu = (own if is_centred else own + towns[town_of_clinic])[of_clinic] + sample("slope", dist.Normal(0, 2)) * x
        with plate("rows", size or len(x)):
            if is_measured:
                true = sample("true", dist.Normal(0, 2))
                sample("measured", dist.Normal(true, 0.5), obs=measured)
                mu += true
            sample("y", dist.Normal(mu, 0.3), obs=y)

    town = np.array([*rng.choice(list("BDF"), 24), *rng.choice(list("ABCDEFG"), 5)])
    clinic = np.array([*rng.choice(list("km"), 24), *rng.choice(list("jklm"), 5)])
    x, measured = rng.normal(size=(2, 29))
    y = 3 * np.array([ord(each) % 5 for each in town]) + rng.normal(size=29)
    same_town = town[:, None] == town
    shrinking = 4 / 4.25 * is_measured
    covariance = 25 + 9 * same_town + same_town * (clinic[:, None] == clinic) + 4 * np.outer(x, x)
    covariance += (0.09 + 0.25 * shrinking) * np.eye(29)
    mean, covariance = conditioned(covariance, (y - shrinking * measured)[:24])
    columns = {"town": town, "clinic": clinic, "x": x} | ({"measured": measured} if is_measured else {})
    old = {name: each[:24] for name, each in (columns | {"y": y}).items()} | {"size": 24 if has_size else 0}
    return model, old, {name: each[24:] for name, each in columns.items()}, mean + shrinking * measured[24:], covariance


@pytest.mark.filterwarnings("ignore:The model's argument measured", "ignore:own has new entries")
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 16))])
def test_generated_hierarchies(seed):
    model, old, new, mean, covariance = generated(seed)
    assert_follows(tsghmc_cli.sample(model, old).predict(new)["y"], mean, covariance)


def test_columns_are_matched_by_name():
    def model(X, y=None):
        sample("y", dist.Normal(X @ sample("b", dist.Normal(0, 10).expand([2])), 0.1), obs=y)

    X = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["height", "weight"])
    fit = tsghmc_cli.sample(model, {"X": X, "y": 5 * X.height.to_numpy()})
    new = pd.DataFrame({"name": ["Ann"], "weight": [0.0], "height": [1.0]})
    assert fit.predict({"X": new, "other": 3})["y"].mean() == pytest.approx(5, abs=0.02)
    with pytest.raises(ValueError, match=r"no column weight\. Did you mean Weight"):
        fit.predict({"X": new.rename(columns={"weight": "Weight"})})


@pytest.mark.slow
def test_a_constant_input_must_be_given_and_a_count_is_no_size():
    def model(exposure, trials, y=None):
        sample("y", dist.Binomial(trials, exposure * sample("p", dist.Beta(1, 1))), obs=y)

    fit = tsghmc_cli.sample(model, {"exposure": np.ones(50), "trials": 50, "y": np.full(50, 25)})
    assert fit.predict({"exposure": [1.0]})["y"].mean() == pytest.approx(25, abs=0.3)
    assert fit.predict({"exposure": [0.5], "trials": 8})["y"].mean() == pytest.approx(2, abs=0.1)
    with pytest.raises(ValueError, match=r"lacks exposure.*It has Exposure"):
        fit.predict({"y": [0], "Exposure": [0.5]})


@pytest.mark.slow
@pytest.mark.parametrize("prior", [dist.Normal(0, 100), dist.ImproperUniform(dist.constraints.real, (), ())])
def test_a_factor_joins_new_periods_to_old(prior):
    def model(period, y=None):
        with plate("periods", int(period.max()) + 1):
            level = sample("level", prior)
        factor("smooth", dist.Normal(0, 0.4).log_prob(jnp.diff(level)).sum())
        sample("y", dist.Normal(level[period], 0.3), obs=y)

    period = np.append(np.arange(15).repeat(4), [15, 18])
    y = 0.3 * period[:-2]
    expected = conditioned(1e4 + 0.16 * np.minimum.outer(period, period) + 0.09 * np.eye(62), y)
    assert_follows(
        tsghmc_cli.sample(model, {"period": period[:-2], "y": y}).predict({"period": [15, 18]})["y"], *expected
    )


@pytest.mark.parametrize(
    "form", ["condition", pytest.param("latent", marks=pytest.mark.slow), pytest.param("walk", marks=pytest.mark.slow)]
)
def test_a_forecast_is_conditioned_on_the_past(form):
    def model(y, future=0):
        drift, count = sample("drift", dist.Normal(0, 2)), len(y) + future

        def step(last, _):
            level = sample("y" if form == "condition" else "level", dist.Normal(last + drift, 0.5))
            if form == "latent":
                sample("y", dist.Normal(level, 0.3))
            return level, None

        if form == "walk":
            level = sample("level", dist.GaussianRandomWalk(0.5, count)) + drift * np.arange(1, count + 1)
            sample("y", dist.Normal(level[: len(y)], 0.3), obs=y)
            return sample("ahead", dist.Normal(level[len(y) :], 0.3)) if future else None
        with handlers.condition(data={"y": y}):
            return scan(step, 0.0, None, length=count)

    time, y = np.arange(1, 16), np.cumsum(np.random.default_rng(0).normal(1, 0.5, 12))
    covariance = (
        4 * np.outer(time, time) + 0.25 * np.minimum.outer(time, time) + 0.09 * np.eye(15) * (form != "condition")
    )
    (draws,) = tsghmc_cli.sample(model, {"y": y}).predict({"future": 3}).values()
    assert_follows(draws, *conditioned(covariance, y))


@pytest.mark.parametrize(
    "form", ["marginal", *(pytest.param(each, marks=pytest.mark.slow) for each in ("latent", "whitened"))]
)
def test_a_gaussian_process_is_conditioned_on_the_old_points(form):
    def kernel(x):
        return np.exp(-((x[:, None] - x) ** 2) / 2) + 1e-4 * np.eye(len(x))

    def model(x, y=None):
        mean = sample("mean", dist.Normal(0, 1))
        if form == "marginal":
            return sample("y", dist.MultivariateNormal(mean, kernel(x) + 0.04 * np.eye(len(x))), obs=y)
        if form == "latent":
            f = sample("f", dist.MultivariateNormal(mean, kernel(x)))
        else:
            f = mean + np.linalg.cholesky(kernel(x)) @ sample("z", dist.Normal().expand([len(x)]))
        return sample("y", dist.Normal(f, 0.2), obs=y)

    x = np.append(np.linspace(0, 6, 10), [1.6, 1.9, 8])
    draws = tsghmc_cli.sample(model, {"x": x[:10], "y": np.sin(x[:10])}).predict({"x": x[10:]})["y"]
    assert_follows(draws, *conditioned(1 + kernel(x) + 0.04 * np.eye(13), np.sin(x[:10])))


@pytest.mark.slow
def test_a_positive_latent_value_is_conditioned_on_its_rows_count():
    """Given a count k, the rate is Gamma(2 + k, 2). A blank count tells nothing."""

    def model(count, y=None):
        shift = sample("shift", dist.Normal(0, 1e-3))
        with plate("rows", len(count)):
            rate = sample("rate", dist.Gamma(2, 1))
            sample("count", dist.Poisson(rate), obs=count)
            sample("y", dist.Normal(rate + shift, 1), obs=y)

    fit = tsghmc_cli.sample(model, {"count": np.arange(4), "y": np.arange(4.0)})
    assert_follows(fit.predict({"count": [0, 30]}, sites="y")["y"], [1, 16], np.diag([1.5, 9]))


@pytest.mark.slow
def test_a_new_rows_class_is_conditioned_on_its_measurement():
    def model(measured, y=None):
        gap = sample("gap", dist.Normal(5, 1e-3))
        with plate("rows", len(measured)):
            kind = sample("kind", dist.Bernoulli(0.3))
            sample("measured", dist.Normal(2.0 * kind, 1), obs=measured)
            sample("y", dist.Normal(gap * kind, 1), obs=y)

    measured = np.array([-1.0, 1, 3])
    chances = special.expit(np.log(3 / 7) + 2 * measured - 2)
    fit = tsghmc_cli.sample(model, {"measured": np.zeros(4), "y": np.zeros(4)})
    assert fit.predict({"measured": measured})["y"].mean(axis=(0, 1)) == pytest.approx(5 * chances, abs=0.2)


def lagged(y):
    sample("y", dist.Normal(sample("slope", dist.Normal()) * y[:-1], 1), obs=y[1:])


def summing_to_zero(group, y=None):
    sample("y", dist.Normal(sample("level", dist.ZeroSumNormal(1, (int(group.max()) + 1,)))[group]), obs=y)


def with_two_roots(square, y=None):
    with plate("rows", len(square)):
        root = sample("root", dist.Normal(1, 2))
        sample("square", dist.Normal(root**2, 0.1), obs=square)
        sample("y", dist.Normal(root, 0.1), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "old", "new", "complaint"),
    [
        (summing_to_zero, {"group": [0, 1, 2], "y": [1.0, 0, -1]}, {"group": [3]}, "no rule for further entries"),
        (with_two_roots, {"square": [4.0, 9], "y": [2.0, 3]}, {"square": [4.0]}, "stay apart"),
        (lambda x, y: lagged(y + 0 * x), {"x": [0.0, 1, 2], "y": [1.0, 2, 3]}, {"x": [3.0, 4]}, "lacks y"),
    ],
)
def test_what_cannot_be_given_rightly_is_refused(model, old, new, complaint):
    fit = tsghmc_cli.sample(model, old)
    with pytest.raises(ValueError, match=complaint):
        fit.predict(new)


LINE = """import numpyro, numpyro.distributions as dist
def model(x, y=None):
    numpyro.sample("y", dist.Normal(numpyro.sample("slope", dist.Normal(0, 10)) * x, 1), obs=y)
"""
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's peak memory")
def test_the_summaries_of_100_000_rows_take_under_a_gigabyte(cli):
    write("line.py", LINE)
    pd.DataFrame({"x": np.ones(400), "y": 2.0}).to_csv("old.csv", index=False)
    x = np.random.default_rng(0).normal(size=100_000)
    pd.DataFrame({"x": x}).to_csv("new.csv", index=False)
    cli("solve problem=numpyro problem.file=line.py problem.data=old.csv out=fit report=false")
    command = [sys.executable, "-c", PEAK, *TSGHMC, "predict", "fit", "new.csv", "out=new"]
    assert int(subprocess.check_output(command)) < 1_000_000
    table = tsghmc_cli.load("new").predictions
    errors = [np.mean(table[end] - 2 * x) for end in ("low", "high")]
    assert errors == pytest.approx(stats.norm.interval(0.95), abs=0.02)


@pytest.mark.slow
def test_the_fits_own_series_may_be_given_again_and_read_past_its_end():
    """As NumPyro's Predictive takes it. JAX clamps the index, and the model throws that value away."""

    def model(y, future=0):
        shift = sample("shift", dist.Normal(0, 1e-3))

        def step(last, time):
            sample("y", dist.Normal(last + shift, 1))
            return jnp.where(time < len(y), y[time], last), None

        with handlers.condition(data={"y": y}):
            scan(step, 0.0, jnp.arange(len(y) + future))

    y = jnp.array([1.0, 2, 4])
    fit = tsghmc_cli.sample(model, {"y": y})
    assert_follows(fit.predict({"y": y, "future": 2})["y"], [4, 4], np.eye(2))
    with pytest.raises(ValueError, match="Give only the rows that follow"):
        fit.predict({"y": [1.0, 2, 4, 5]})


CODES = np.arange(30) % 3 + 1


def fit_by_group(level_of, codes):
    def model(group, y=None):
        sample("y", dist.Normal(level_of(sample("level", dist.Normal(0, 5).expand([3])), group), 0.1), obs=y)

    return tsghmc_cli.sample(model, {"group": codes, "y": 1.0 * CODES}, ess=400)


@pytest.mark.parametrize(
    ("level_of", "codes", "new_code"),
    [
        (lambda level, group: level[group], CODES - 1, -1),
        (lambda level, group: level[group - 1], jnp.array(CODES), 0),
        (lambda level, group: level[group.values - 1], pd.Series(CODES), 0),
        (lambda level, group: level[0] * np.array([1.0, 2, 3])[group.astype(int) - 1], 1.0 * CODES, 0),
    ],
)
def test_a_new_code_that_would_count_from_the_end_is_refused(level_of, codes, new_code):
    """pandas codes a name that is not among its categories as -1, which would get the last group's prediction."""
    with pytest.raises(ValueError, match=f"group holds {new_code}, from which the model gets a negative index"):
        fit_by_group(level_of, codes).predict({"group": np.array([1, new_code])})


@pytest.mark.parametrize(
    ("level_of", "expected"),
    [
        (lambda level, group: level[(group - 1) % 3], 3),
        (lambda level, group: jnp.where(group > 0, level[group - 1], 7.0), 7),
        (lambda level, group: jnp.where(group == 0, 7.0, level[group - 1]), 7),
        (lambda level, group: level[0] * group, 0),
    ],
)
def test_a_code_below_those_of_the_fit_is_predicted_if_the_model_provides_for_it(level_of, expected):
    predicted = fit_by_group(level_of, CODES).predict({"group": np.array([0])})["y"]
    assert predicted.mean() == pytest.approx(expected, abs=0.05)


TIMES = np.arange(1.0, 11)


def slope_times(x):
    return dist.Normal(sample("slope", dist.Normal(0, 5)) * x, 0.1)


def test_a_site_that_is_no_longer_observed_is_drawn():
    def model(x, y, predicts=False):
        sample("y", slope_times(x), obs=None if predicts else y)

    fit = tsghmc_cli.sample(model, {"x": TIMES, "y": 2 * TIMES}, ess=400)
    new = np.array([15.0, 20.0])
    for data in ({"predicts": True}, {"x": new, "y": None}, {"x": new, "y": 0 * new, "predicts": True}):
        predicted = fit.predict(data)["y"]
        assert predicted.mean(axis=(0, 1)) == pytest.approx(2 * data.get("x", TIMES), abs=0.05)
        assert (predicted.std(axis=(0, 1)) > 0.09).all()


def sorting(t, y):
    order = np.argsort(t)
    sample("y", slope_times(t[order]), obs=y[order])


def centring_a_panel(t, y):
    sample("y", slope_times(t - t.mean()), obs=y)


def with_one_argument(table):
    sample("y", slope_times(table["t"]), obs=table.get("y"))


@pytest.mark.parametrize(
    ("model", "data", "new", "message"),
    [
        (sorting, {"t": TIMES, "y": 2 * TIMES}, {"t": np.array([30.0, 20.0])}, "reorders the rows of data"),
        (centring_a_panel, {"t": TIMES, "y": np.tile(TIMES - 5.5, (3, 1))}, {"t": TIMES + 10}, "the whole of t"),
        (with_one_argument, {"table": {"t": TIMES, "y": TIMES}}, {"table": {"t": TIMES + 1}}, "several columns"),
    ],
)
def test_rows_that_the_model_would_misread_are_refused(model, data, new, message):
    fit = tsghmc_cli.sample(model, data, ess=400)
    with pytest.raises(ValueError, match=message):
        fit.predict(new)
    if model is sorting:
        assert fit.predict({"t": np.array([20.0, 30.0])})["y"].mean(axis=(0, 1)) == pytest.approx([40, 60], abs=0.05)


def test_a_summary_over_the_rows_is_said_to_hold_the_old_ones_too():
    def model(x, y=None):
        likelihood = slope_times(x)
        deterministic("average", likelihood.mean.mean())
        sample("y", likelihood, obs=y)

    with pytest.warns(UserWarning, match="average is worked out from the fit's rows and the new ones together"):
        tsghmc_cli.sample(model, {"x": TIMES, "y": TIMES}, ess=400).predict({"x": np.array([99.0])}, sites="average")
