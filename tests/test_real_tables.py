"""Networks on targets that are not normal, their verdict, and tables with text, dates, blanks and weights."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tsghmc_cli
from tests import awkward_targets
from tsghmc_cli.problems.network import held_out, picture
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.distributions import Chances, NumberDistribution, Support
from tsghmc_cli.problems.network.fitting import HeldOutCheck
from tsghmc_cli.problems.network.histogram import Histogram
from tsghmc_cli.problems.network.scaling import Scaling
from tsghmc_cli.problems.network.verdict import judge_predictions
from tsghmc_cli.results.answer import Answer
from tsghmc_cli.sklearn import NetworkClassifier, NetworkRegressor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = {"hidden": (12, 12), "chains": 4, "iterations": 3000}
SOLVE = "solve problem=network problem.data=rows.csv problem.target=y problem.hidden=[12,12] chains=4 iterations=3000"


def table_of(name, rows, seed=0):
    rng = np.random.default_rng(seed)
    x = awkward_targets.inputs(rng, rows)
    return x, awkward_targets.TARGETS[name](rng, x)


@pytest.mark.slow
def test_the_mixed_kernel_agrees_with_automatic_differentiation():
    x, y = table_of("zeros", 300)
    rng = np.random.default_rng(0)
    weights, order = rng.uniform(0.5, 2, 300), np.arange(300)
    histogram, scaling = Histogram.of(y, weights), Scaling.of(x, y, order)
    architecture = Architecture.predicting(5, [], 0, "hidden", histogram)
    cells, spread = histogram.cells_of(y), scaling.target_spread

    def objective(theta):
        outputs = scaling.inputs(x) @ theta[:40].reshape(8, 5).T + theta[40:]
        sd = max(0.02, histogram.gap / 2 / spread) + 0.5 * jax.nn.sigmoid(outputs[:, 1])
        normal = jax.scipy.stats.norm.pdf((y - scaling.target_centre) / spread, outputs[:, 0], sd)
        chances = jax.nn.softmax(np.log(histogram.shares) + outputs[:, 3:] @ histogram.tilts.T)[order, cells]
        weight = jax.nn.sigmoid(4 + outputs[:, 2])
        density = weight * normal + (1 - weight) * chances * spread / histogram.widths[cells]
        return (theta @ theta / 2 - weights @ jnp.log(density)) / 300

    thetas = rng.normal(0, 0.4, (3, architecture.dim))
    with jax.enable_x64():
        values, gradients = map(np.array, jax.vmap(jax.value_and_grad(objective))(thetas))
    target = architecture.posterior(scaling.table(x, y, order, weights, histogram), 8, 1.0, "double", spread)
    np.testing.assert_allclose(target.values(thetas), values, rtol=1e-7)  # its exponential has eight digits
    np.testing.assert_allclose(target.gradients(thetas), gradients, atol=1e-7 * abs(gradients).max())


@pytest.mark.parametrize("name", ["zeros", "spread counts", "heavy tails", "a cap"])
def test_a_mixtures_quantiles_and_moments_are_those_of_its_draws(name):
    _, y = table_of(name, 2000)
    rng = np.random.default_rng(1)
    histogram = Histogram.of(y, np.ones(2000))
    weights = rng.dirichlet(np.ones(4), 5).T
    chances = weights[3] * histogram.chances(rng.normal(0, 0.3, (5, 5)))
    means = rng.uniform(*np.quantile(y, [0.7, 0.8]), (3, 5))
    mixture = NumberDistribution(means, means / 9, weights[:3], Support.of(y, True), histogram, chances)
    draws = mixture.draws(rng, 40_000)
    for share in (0.001, 0.025, 0.3, 0.9, 0.999):
        quantile = mixture.quantile(share)[:, None]
        assert ((draws < quantile).mean(axis=1) < share + 0.006).all()
        assert ((draws <= quantile).mean(axis=1) > share - 0.006).all()
    assert mixture.mean() == pytest.approx(draws.mean(axis=1), rel=0.02)
    assert mixture.sd() == pytest.approx(draws.std(axis=1), rel=0.08)


def test_the_crps_of_a_normal_has_its_closed_form():
    z = np.linspace(-3, 3, 200)
    scores = held_out.Scores.of(NumberDistribution.of_normals(np.zeros((1, 200)), np.ones((1, 200))), z)
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert scores.losses.mean() == pytest.approx(exact.mean(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in awkward_targets.TARGETS if "step" not in name])  # see networks.md
def test_intervals_are_nearly_the_true_ones_and_the_mean_is_unbiased(name):
    x, y = table_of(name, 2000)
    model = NetworkRegressor().fit(x, y)
    draw = awkward_targets.TARGETS[name]
    score, mean, true_mean = awkward_targets.judged(model, draw, np.random.default_rng(1))
    assert score < 1.15
    # Among 400 held-out rows with few claims, even the true distribution loses to a constant one time in fifty.
    assert (model.status_ == "ok") == (model.held_out_["crps"] < model.held_out_["constant"]["crps"])
    assert abs(mean - 1) < 0.05 + abs(y.mean() / true_mean - 1)
    assert y.min() < 0 or model.predict_interval(5 * x[:200], 0.999).min() >= 0


def test_a_normal_that_collapses_on_certain_zeros_does_not_beat_the_true_counts():
    rng = np.random.default_rng(0)
    goes = rng.random(600) < 0.3
    trips = 1.0 * goes * rng.geometric(0.15, 600)
    histogram = Histogram.of(trips, np.ones(600))
    of_goers = np.append(0, histogram.shares[1:]) / histogram.shares[1:].sum()
    chances = np.where(goes, of_goers[:, None], np.eye(len(of_goers))[:, :1])
    unused = np.ones((1, 600))
    true = NumberDistribution(unused, unused, 0 * unused, Support.of(trips, True), histogram, chances)
    normal = NumberDistribution.of_normals(goes[None] / 0.15, np.where(goes, 6.0, 0.02)[None], Support(low=0.0))
    assert held_out.histogram_does_better(normal, true, trips)


def test_zeros_are_predicted_from_a_file_at_any_quantile(cli):
    x, y = table_of("zeros", 1500)
    pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y}).to_csv("rows.csv", index=False)
    pd.DataFrame({"a": [-2, 0, 2], "b": 0}).to_csv("new.csv", index=False)
    fitted = cli(SOLVE)
    assert fitted.result.solution["output"] == "histogram" and (fitted.folder / "figures/ranges.png").exists()
    table = cli("predict", fitted.folder, "new.csv", "quantiles=[0.3,0.9]").result.predictions
    assert list(table["q=0.3"][:2]) == [0, 0] and table["q=0.9"][0] == 0
    assert table["q=0.9"][2] == pytest.approx(stats.gamma.ppf(0.9, 4, scale=250), rel=0.15)
    assert table.predicted[1] == pytest.approx(500, rel=0.15)
    assert "between 0 and 1" in cli("predict", fitted.folder, "new.csv", "quantiles=[90]", code=2).err


def failures_of(distribution, actual, classes=0):
    constant = held_out.constant(actual, np.ones(len(actual)), classes, len(actual))
    own, simple = (held_out.Scores.of(each, actual) for each in (distribution, constant))
    scores = {"networks": own, "adam": own, "linear": simple, "constant": simple}
    judge_predictions(answer := Answer(), HeldOutCheck(np.arange(len(actual)), distribution, scores), "y")
    return " ".join(answer.failures)


def test_the_verdict_catches_each_fault_that_is_planted():
    rng = np.random.default_rng(0)
    mean = rng.uniform(5, 40, 1000)
    actual, ones = rng.normal(mean), np.ones(1000)

    def verdict(means, sds, actual=actual):
        return failures_of(NumberDistribution.of_normals(means[None], sds[None], Support(low=0.0)), actual)

    assert verdict(mean, ones) == ""
    assert "do not clearly beat a constant" in verdict(mean, 100 * ones)
    assert "mean is biased" in verdict(0.9 * mean, 3 * ones)
    is_paid = rng.random(1000) < 0.15  # so that all rows together are covered 96% of the time
    assert "hold only" in verdict(np.where(is_paid, mean, -1), np.where(is_paid, 0.5, 0.01), is_paid * actual)


@pytest.mark.slow
def test_true_predictions_seldom_raise_an_alarm_even_of_a_class_that_is_never_the_likeliest():
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(100):
        x = rng.normal(size=800)
        logits = np.column_stack([0 * x, 1.3 * x - 4.2])
        rare = 1.0 * (rng.random(800) < special.expit(logits[:, 1]))
        alarms += bool(failures_of(Chances(special.log_softmax(logits, axis=1)), rare, 2))
        alarms += bool(
            failures_of(NumberDistribution.of_normals(x[None], np.exp(x / 2)[None]), rng.normal(x, np.exp(x / 2)))
        )
    assert alarms <= 4


def shop(rows, seed=0):
    """Sales depend on the weekday, the town, a price that is text, and on whether the discount is blank."""
    rng = np.random.default_rng(seed)
    days = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(400, size=rows), unit="D")
    town, price = rng.choice(np.array(["Leeds", "York", None]), rows), rng.uniform(1000, 3000, rows).round(2)
    discount = np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows))
    mean = 10 * (days.weekday >= 5) + 6 * (town == "York") - 5 * pd.isna(town) + price / 300 + 8 * np.isnan(discount)
    frame = pd.DataFrame(
        {"day": days, "town": town, "price": [f"£{each:,.2f}" for each in price], "discount": discount}
    )
    return frame, rng.normal(mean), mean


def test_a_frame_and_its_file_give_the_same_true_predictions(cli):
    (frame, y, _), (new, _, mean) = shop(1200), shop(200, seed=1)
    y = y.round(3)
    model = NetworkRegressor(**SMALL).fit(frame, y)
    assert np.sqrt(np.mean((model.predict(new) - mean) ** 2)) < 0.6
    for day in (new.day.astype("datetime64[s]"), new.day.dt.date, new.day.dt.strftime("%d %b %Y")):
        np.testing.assert_array_equal(model.predict(new.assign(day=day)), model.predict(new))
    frame.assign(y=y).to_csv("rows.csv", index=False, date_format="%d/%m/%Y")
    new.to_csv("new.csv", index=False, date_format="%d/%m/%Y")
    table = cli("predict", cli(SOLVE, "report=false").folder, "new.csv").result.predictions
    assert np.sqrt(np.mean((table.predicted - mean) ** 2)) < 0.6
    with pytest.warns(UserWarning, match="never saw 'Hull'"):
        assert model.predict(new[:1].assign(town="Hull"))[0] == pytest.approx(mean[0], abs=12)
    with pytest.raises(ValueError, match="cannot be read as a date"):
        model.predict(new[:1].assign(day="soon"))


def test_a_blank_is_information_and_a_first_one_is_far():
    rng = np.random.default_rng(0)
    income = np.where(rng.random(2000) < 0.15, np.nan, rng.normal(size=2000))
    y = rng.random(2000) < np.where(np.isnan(income), 0.6, 0.2)
    model = NetworkClassifier(**SMALL).fit(np.column_stack([income, np.full(2000, 20.0)]), y)
    assert model.predict_proba([[np.nan, 20], [0, 20]])[:, 1] == pytest.approx([0.6, 0.2], abs=0.06)
    assert list(model.is_far([[np.nan, 20], [0, 20], [0, 21], [0, np.nan]])) == [False, False, True, True]


def test_a_row_without_a_target_is_dropped_and_dates_that_could_be_either_are_left_out(cli):
    x, y = table_of("normal", 100)
    days = [f"{1 + k % 12}/{1 + k // 12}/2024" for k in range(100)]
    pd.DataFrame({"day": days, "a": x[:, 1], "y": np.append(y[:-1], np.nan)}).to_csv("rows.csv", index=False)
    said = " ".join(cli(SOLVE, "report=false").err.split())
    assert "Dropped 1 row" in said and "day first or month first" in said


def test_weights_move_the_answer_by_their_ratios_alone():
    rng = np.random.default_rng(0)
    x, is_high = rng.normal(size=(1000, 1)), rng.random(1000) < 0.5
    y, weights = x[:, 0] * 5 + rng.normal(2.0 * is_high), np.where(is_high, 4.0, 1.0)
    with warnings.catch_warnings(action="ignore"):
        found = [NetworkRegressor(**SMALL).fit(x, y, scale * weights).predict([[0.0]]) for scale in (1, 1024)]
    assert found[0] == found[1] == pytest.approx(1.6, abs=0.2)


def test_a_skewed_target_gets_logarithmic_axes_with_plain_labels():
    actual = np.append(np.zeros(20), np.geomspace(1, 1e6, 80))
    rows = pd.DataFrame({"actual": actual, "predicted": actual + 1, "low": 0.0, "high": 3 * actual + 5})
    (axes,) = picture._draw_intervals(rows, "cost").axes
    labels = [each.get_text() for each in axes.get_xticklabels() + axes.get_yticklabels()]
    assert axes.get_yscale() == "symlog" and labels and not any("$" in each for each in labels)


def fitted_both_ways(cli, inputs, y):
    """Functions that predict a DataFrame: the estimator's, and the command line's from files."""
    inputs.assign(y=y).to_csv("rows.csv", index=False)
    folder = cli(SOLVE, "report=false").folder

    def from_files(new):
        new.to_csv("new.csv", index=False)
        return tsghmc_cli.predict(folder, "new.csv").predictions.predicted.values

    return NetworkRegressor(**SMALL).fit(inputs, y).predict, from_files


def test_grades_that_look_like_blanks_stay_apart_and_one_word_for_a_blank_is_as_any_other(cli):
    rng = np.random.default_rng(0)
    effects = pd.Series({"--": -20, "-": -10, "o": 0, "+": 10})
    inputs = pd.DataFrame({"grade": rng.choice(effects.index, 400), "town": rng.choice(["York", "Hull", "n/a"], 400)})
    y = effects[inputs.grade].values + 5 * (inputs.town == "n/a") + rng.normal(size=400)
    for predict in fitted_both_ways(cli, inputs, y):
        assert predict(pd.DataFrame({"grade": ["--", "-"], "town": "York"})) == pytest.approx([-20, -10], abs=1)
        assert predict(pd.DataFrame({"grade": "-", "town": [None, "NA"]})) == pytest.approx([-5, -5], abs=1)


@pytest.mark.slow
def test_times_of_day_and_numbers_under_a_dates_heading_are_inputs(cli):
    rng = np.random.default_rng(0)
    hours, days = rng.integers(24, size=400), rng.integers(60, size=400)
    inputs = pd.DataFrame({"Time": [f"{hour}:00" for hour in hours], "days_to_due_date": days})
    new = pd.DataFrame({"Time": ["3:30", "24:00"], "days_to_due_date": [54, 6]})
    for predict in fitted_both_ways(cli, inputs, hours + days / 3 + rng.normal(size=400)):
        assert predict(new) == pytest.approx([3.5 + 18, 24 + 2], abs=1.5)


@pytest.mark.slow
def test_times_without_a_zone_are_refused_by_a_fit_on_times_with_one(cli):
    times = pd.Series(pd.date_range("2024-01-01", periods=400, freq="h", tz="America/New_York"))
    y = 10 * np.cos(times.dt.hour / 24 * 2 * np.pi) + np.random.default_rng(0).normal(size=400)
    for predict in fitted_both_ways(cli, pd.DataFrame({"t": times}), y):
        assert predict(pd.DataFrame({"t": times[[48, 60]].dt.tz_convert("UTC")})) == pytest.approx([10, -10], abs=1)
        with pytest.raises(ValueError, match="the fit's times had time zones, and these have none"):
            predict(pd.DataFrame({"t": times[[48, 60]].dt.tz_localize(None)}))


@pytest.mark.slow
def test_a_frame_may_begin_with_thousands_of_blanks_and_hold_truth_values_as_objects():
    rng = np.random.default_rng(0)
    inputs = pd.DataFrame({"kind": [None] * 2100 + ["a", "b"] * 150, "paid": rng.random(2400) < 0.5})
    model = NetworkRegressor(**SMALL).fit(inputs, 10 * (inputs.kind == "b") + 5 * inputs.paid + rng.normal(size=2400))
    predicted = model.predict(pd.DataFrame({"kind": ["b", "a"], "paid": [True, None]}))
    assert predicted[0] == pytest.approx(15, abs=1) and np.isfinite(predicted[1])


def test_a_number_in_another_unit_gets_a_warning_where_all_columns_are_numbers():
    metres = pd.DataFrame({"height": np.linspace(1.5, 2, 100)})
    model = NetworkRegressor(**SMALL).fit(metres, 100 * metres.height)
    with pytest.warns(UserWarning, match="height lies far outside the 1.5 to 2"):
        model.predict(pd.DataFrame({"height": [195.0]}))
