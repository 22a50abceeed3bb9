"""PyMC and bambi models, against closed forms, SciPy and PyMC's own density. `make test-pymc` runs these."""

import os
import pickle
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import arviz
import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import tsghmc_cli
from tests.helpers import ROOT, write
from tsghmc_cli.models.precision import running_a_model
from tsghmc_cli.models.pymc import language
from tsghmc_cli.models.sites import split

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
X = RNG.normal(size=40)
GROUPS = np.arange(40) % 5
Y = 1 + 2 * X + RNG.normal(size=5)[GROUPS] + RNG.normal(size=40)
TOWNS = list("edcba")
FRAME = pd.DataFrame(
    {"x": X + 10, "y": Y, "town": np.array(TOWNS)[GROUPS], "kind": np.array(list("pqr"))[np.arange(40) % 3]}
)


def built(body):
    with pm.Model() as model:
        body()
    return model


def sample(model, **options):
    return tsghmc_cli.sample(
        model if hasattr(model, "build") or isinstance(model, pm.Model) else built(model), **options
    )


def line():
    with pm.Model(coords={"row": range(40), "town": TOWNS}) as model:
        x, town = pm.Data("x", X, dims="row"), pm.Data("town_of", GROUPS, dims="row")
        level = pm.Normal("level", pm.Normal("mean", 0, 3), 1, dims="town")
        mu = pm.Deterministic("mu", level[town] + pm.Normal("slope", 0, 3, initval=1.0) * x, dims="row")
        pm.Normal("y", mu, 1, observed=Y, dims="row")
    return model


def line_in_closed_form():
    """The mean and the covariance of the five levels and the slope, and the log evidence."""
    design = np.column_stack([np.eye(5)[GROUPS], X])
    prior = np.diag([1.0] * 5 + [9.0])
    prior[:5, :5] += 9
    covariance = np.linalg.inv(np.linalg.inv(prior) + design.T @ design)
    evidence = stats.multivariate_normal(np.zeros(40), design @ prior @ design.T + np.eye(40)).logpdf(Y)
    return covariance @ design.T @ Y, covariance, evidence


@pytest.fixture(scope="module")
def model():
    return line()


@pytest.fixture(scope="module")
def fit(model):
    return sample(model)


def test_a_hierarchy_has_its_closed_form_and_its_evidence(fit):
    mean, covariance, evidence = line_in_closed_form()
    draws = np.dstack([fit.draws["level"], fit.draws["slope"][..., None]]).reshape(-1, 6)
    assert (fit.status, fit.backend) == ("ok", "compiled")
    assert (abs(draws.mean(axis=0) - mean) < 0.1 * np.sqrt(np.diag(covariance))).all()
    assert draws.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.07)
    assert fit.log_evidence()[0] == pytest.approx(evidence, abs=0.1)


def test_pymc_and_arviz_take_the_fit_as_one_of_their_own(model, fit):
    for result in (fit, tsghmc_cli.load(fit.save("kept"))):
        found = result.to_arviz()
        assert found.posterior["level"].dims == ("chain", "draw", "town")
        assert list(found.posterior["town"].values) == TOWNS
        assert set(found.constant_data.data_vars) == {"x", "town_of"}
        assert found.observed_data["y"].dims == ("row",)
        expected = stats.norm.logpdf(Y, fit.draws["mu"])
        np.testing.assert_allclose(found.log_likelihood["y"], expected, rtol=1e-5)
    assert "elpd" in str(arviz.loo(found))
    theirs = pm.sample_posterior_predictive(
        fit.to_arviz(), model, progressbar=False, random_seed=0
    ).posterior_predictive
    assert theirs["y"].mean(("chain", "draw")).values == pytest.approx(fit.draws["mu"].mean(axis=(0, 1)), abs=0.1)


def test_predictions_have_their_closed_form_and_leave_the_model_as_it_was(model, fit):
    mean, covariance, _ = line_in_closed_form()
    rows = pd.DataFrame({"x": [3.0, -1.0, 0.0], "town_of": [4, 0, 0], "note": list("abc")})
    design = np.column_stack([np.eye(5)[rows.town_of], rows.x])
    saved = tsghmc_cli.load(fit.save("kept"))
    for found in (fit.predict(rows), pickle.loads(pickle.dumps(fit)).predict(rows), saved.predict(rows, model=model)):
        assert found["y"].mean(axis=(0, 1)) == pytest.approx(design @ mean, abs=0.1)
        assert found["y"].var(axis=(0, 1)) == pytest.approx(1 + np.diag(design @ covariance @ design.T), rel=0.1)
    assert fit.predict(rows[:1], sites="mu")["mu"].shape[2:] == (1,)
    np.testing.assert_array_equal(model["x"].get_value(), X)
    assert model.coords["row"] == tuple(range(40))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"x": [1.0]}, "town_of had a value for each row"),
        ({"x": [1.0], "town_off": [1]}, "Did you mean town_of"),
        ({"x": [1.0], "town_of": [5]}, "a group that the fit did not have"),
        ({"x": [1.0], "town_of": [-1]}, "count from the end"),
        ({"x": [1.0], "town_of": [0.5]}, "whole numbers"),
        ({"x": [np.nan], "town_of": [1]}, "blank"),
        ({"x": [1.0, 2.0], "town_of": [1]}, "differ in length"),
    ],
)
def test_new_rows_that_cannot_be_predicted_are_refused(fit, rows, message):
    with pytest.raises(ValueError, match=message):
        fit.predict(rows)


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda x: pm.Normal("b") * x, None),
        (lambda x: pm.Normal("b") * (x - x.mean()), "centres a column"),
        (lambda x: pm.Normal("b") * (x.astype(int) - x.astype(int).min()), "across its rows"),
        (lambda x: pm.Normal("b") * x / x.max(), "across its rows"),
        (lambda x: pt.cumsum(pm.Normal("b") * x), "across its rows"),
        (lambda x: pm.Normal("b") * x + pt.arange(x.shape[0]), "across its rows"),
        (lambda x: pm.Normal("b") * x + X, "in a pm.Data"),
        (lambda x: pm.Normal("b", x, 1), "b belongs to the rows of the fit"),
        (lambda x: pm.Normal("b", shape=40) + x, "b belongs to the rows of the fit"),
    ],
)
def test_an_outcome_without_dims_takes_the_new_length_unless_the_rows_are_tied_to_the_fit(mean, message):
    fit = sample(lambda: pm.Normal("y", mean(pm.Data("x", X)), 0.1, observed=2 * X), ess=400)
    if message:
        with pytest.raises(ValueError, match=message):
            fit.predict({"x": [5.0]})
    else:
        assert fit.predict({"x": [5.0]})["y"].mean(axis=(0, 1)) == pytest.approx([10], abs=0.1)


def test_as_many_new_rows_as_old_are_not_paired_with_an_input_of_the_fit():
    fit = sample(lambda: pm.Normal("y", pm.Normal("b") * pm.Data("x", X) + GROUPS, 1, observed=Y), ess=400)
    with pytest.raises(ValueError, match="holds an input for each row of the fit"):
        fit.predict({"x": X + 1})
    assert fit.predict({"x": X})["y"].shape[2:] == (40,)


@pytest.mark.parametrize(
    "likelihood",
    [
        lambda mean: pm.Censored("y", pm.Normal.dist(mean, 0.1), -99, 99, observed=2 * X),
        lambda mean: pm.Mixture("y", [0.5, 0.5], [pm.Normal.dist(mean, sd) for sd in (0.1, 0.2)], observed=2 * X),
    ],
)
def test_as_many_new_rows_as_old_are_predicted_from_their_own_inputs(likelihood):
    fit = sample(lambda: likelihood(pm.Normal("b") * pm.Data("x", X)), ess=400)
    assert fit.predict({"x": X + 1})["y"].mean(axis=(0, 1)) == pytest.approx(2 * X + 2, abs=0.05)


@pytest.mark.parametrize(
    ("index_of", "codes"), [(lambda code: code - 1, GROUPS + 1), (lambda code: code.astype(int), 1.0 * GROUPS)]
)
def test_an_index_that_is_worked_out_from_a_new_code_may_not_count_from_the_end(index_of, codes):
    def body():
        pm.Normal("y", pm.Normal("level", shape=5)[index_of(pm.Data("code", codes))], observed=Y)

    with pytest.raises(ValueError, match="From code, the new rows get the index -1"):
        sample(body, ess=400).predict({"code": [codes.min() - 1]})


def centred_panel():
    x = pm.Data("x", X)
    pm.Normal("y", pm.Normal("level", shape=(3, 1)) + pm.Normal("b") * (x - x.mean()), observed=np.tile(Y, (3, 1)))


def marginal_process():
    process = pm.gp.Marginal(cov_func=pm.HalfNormal("height") ** 2 * pm.gp.cov.ExpQuad(1, 1.0))
    process.marginal_likelihood("y", pm.Data("x", X)[:, None], Y, sigma=1.0)


def with_trials():
    pm.Binomial("y", GROUPS + 5, logit_p=pm.Normal("b") * pm.Data("x", X), observed=GROUPS)


def with_blanks():
    pm.Normal("y", pm.Normal("b") * pm.Data("x", X), observed=np.where(GROUPS == 0, np.nan, Y))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (centred_panel, "across its rows"),
        (marginal_process, "The rows of y depend on each other"),
        (with_trials, "in a pm.Data"),
        (with_blanks, "y had blanks in the fit"),
    ],
)
def test_rows_that_are_tied_to_the_fits_are_refused_however_many_they_are(body, message):
    fit = sample(body, ess=400)
    for count in (2, 40):
        with pytest.raises(ValueError, match=message):
            fit.predict({"x": X[:count] + 1})


def test_a_predictor_with_a_model_of_its_own_is_taken_as_given_or_else_drawn_once():
    def body():
        treated = pm.Bernoulli("z", logit_p=pm.Normal("a") * pm.Data("x", X), observed=pm.Data("treated", GROUPS % 2))
        pm.Normal("y", pm.Normal("b", 0, 50) * treated, 0.1, observed=10.0 * (GROUPS % 2))

    fit = sample(body, ess=400)
    given = fit.predict({"x": [1.0, 2.0], "treated": [0, 1]}, sites="y")
    assert given["y"].mean(axis=(0, 1)) == pytest.approx([0, 10], abs=0.05)
    drawn = fit.predict({"x": [1.0, 2.0]})
    assert abs(drawn["y"] - 10 * drawn["z"]).max() < 1 and 0.1 < drawn["z"].mean() < 0.9


def test_a_covariate_of_groups_or_of_choices_may_change_and_a_total_is_over_the_new_rows():
    def body():
        level = pm.Normal("b") * pm.Data("size", np.arange(5.0))
        pm.Normal("survey", level, 0.01, observed=np.arange(5.0))
        pm.Deterministic("total", level.sum())
        pm.Normal("y", level[pm.Data("group", GROUPS)], 0.01, observed=GROUPS)
        pm.Multinomial("sales", 1000, pm.math.softmax(-pm.Data("price", np.zeros(2))), observed=[[500, 500]] * 7)

    fit = sample(body, ess=400)
    found = fit.predict({"size": 10 * np.arange(5.0)}, sites=["survey", "y", "total"])
    assert found["y"].mean(axis=(0, 1)) == pytest.approx(10 * GROUPS, abs=0.1)
    assert found["total"].mean() == pytest.approx(100, abs=0.2)
    assert fit.predict({"price": [0, np.log(3)]}, sites="sales")["sales"][..., 0].mean() == pytest.approx(750, abs=2)


def test_rows_that_bambi_dropped_do_not_stand_in_the_way_of_a_prediction():
    frame = FRAME.rename(columns={"x": "bill.length"})
    frame.loc[0, ["y", "town"]], frame.loc[1, "bill.length"] = (np.nan, "z"), np.nan
    fit = sample(bambi.Model("y ~ bill.length + town", frame, dropna=True), ess=400)
    predicted = fit.predict(frame[2:])["y"].mean(axis=(0, 1))
    assert np.corrcoef(predicted, Y[2:])[0, 1] > 0.8


def test_a_column_that_the_file_changes_is_not_set_unchanged(cli):
    FRAME.to_csv("rows.csv", index=False)
    body = 'pm.Normal("y", pm.Normal("b") * pm.Data("x", x - x.mean()), observed=y)'
    write("model.py", f"import pymc as pm\ndef model(x, y):\n    with pm.Model() as m:\n        {body}\n    return m")
    folder = cli("solve problem=pymc problem.file=model.py problem.data=rows.csv ess=400 report=false").folder
    assert "changes the column x before" in cli("predict", folder, "rows.csv", code=2).err


def test_a_formula_that_centres_anew_is_refused_and_so_is_a_blank():
    rows = {"x": [9.0, 14.0]}
    with pytest.raises(ValueError, match="across its rows"):
        sample(bambi.Model("y ~ I(x - np.mean(x))", FRAME), ess=400).predict(rows)
    fit = sample(bambi.Model("y ~ center(x)", FRAME), ess=400)
    expected = np.polyval(np.polyfit(FRAME.x, Y, 1), rows["x"])
    assert fit.predict(rows)["y"].mean(axis=(0, 1)) == pytest.approx(expected, abs=0.25)
    with pytest.raises(ValueError, match="x is blank"):
        fit.predict({"x": [9.0, np.nan]})


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: pm.GaussianRandomWalk("w", init_dist=pm.Flat.dist(), shape=4), "the prior of w is flat"),
        (lambda: pm.CAR("w", np.zeros(4), np.eye(4, k=1) + np.eye(4, k=-1), 0.5, 1.0), "leaves the constant out"),
    ],
)
def test_a_prior_that_does_not_sum_to_1_gives_no_evidence(prior, message):
    fit = sample(lambda: pm.Normal("y", prior(), observed=Y[:4]), ess=400)
    with pytest.raises(ValueError, match=message):
        fit.log_evidence()


def test_a_truncated_negative_binomial_has_the_posterior_of_quadrature():
    counts, alphas = GROUPS**2 + 1, np.linspace(0.01, 15, 1500)
    whole = stats.nbinom(alphas[:, None], alphas[:, None] / (alphas[:, None] + 6))
    logs = (whole.logpmf(counts) - whole.logsf(0)).sum(axis=1) + stats.gamma.logpdf(alphas, 2)

    def body():
        pm.Truncated("y", pm.NegativeBinomial.dist(mu=6, alpha=pm.Gamma("alpha", 2, 1)), lower=1, observed=counts)

    fit = sample(body)
    expected = np.average(alphas, weights=np.exp(logs - logs.max()))
    assert (fit.status, fit.draws["alpha"].mean()) == ("ok", pytest.approx(expected, rel=0.03))


def test_a_later_change_of_the_users_data_does_not_reach_the_fit():
    model = line()
    fit = sample(model, ess=400)
    pm.set_data({"x": X + 100}, model)
    assert fit.predict()["y"].mean() == pytest.approx(Y.mean(), abs=0.2)


def lkj():
    factor, _, _ = pm.LKJCholeskyCov("c", n=3, eta=2, sd_dist=pm.Exponential.dist(1, shape=3))
    pm.MvNormal(
        "y", pm.MvNormal("u", np.zeros(3), chol=factor, shape=(5, 3))[GROUPS], np.eye(3), observed=np.c_[X, Y, -X]
    )


def process():
    covariance = pm.HalfNormal("size") ** 2 * pm.gp.cov.Matern32(1, pm.Gamma("length", 4, 4))
    pm.gp.Marginal(cov_func=covariance).marginal_likelihood("y", X[:, None], Y, sigma=pm.HalfNormal("noise"))


def decay():
    equation = pm.ode.DifferentialEquation(lambda y, t, p: -p[0] * y[0], [1, 2, 3], n_states=1, n_theta=1)
    pm.Normal("y", equation(y0=[1.0], theta=[pm.HalfNormal("rate")]).ravel(), 0.1, observed=[0.6, 0.4, 0.2])


def by_scan():
    totals = pytensor.scan(lambda x, s, a: a * s + x, [pt.as_tensor(X)], [pt.zeros(())], [pm.Uniform("a")])[0]
    pm.Normal("y", totals, observed=Y)


def level():
    return pm.Normal("level", 0, 3)


def scale():
    return pm.HalfNormal("scale", 2)


ordered = pm.distributions.transforms.ordered
FEATURES = {
    "blanks": lambda: pm.Normal("y", level(), scale(), observed=np.where(GROUPS == 0, np.nan, Y)),
    "potential": lambda: pm.Potential("p", -(((level() - Y) / scale()) ** 2).sum()),
    "censored, with far rows": lambda: pm.Censored(
        "y", pm.Normal.dist(level(), scale() / 9), None, 3, observed=np.minimum(Y, 3)
    ),
    "censored in some rows": lambda: pm.Censored(
        "y", pm.Weibull.dist(scale(), pt.exp(level())), None, np.where(X > 0, abs(Y), np.inf), observed=abs(Y)
    ),
    "censored gamma": lambda: pm.Censored(
        "y", pm.Gamma.dist(scale(), pt.exp(level())), None, 3, observed=np.minimum(abs(Y), 3)
    ),
    "truncated": lambda: pm.Truncated("y", pm.Normal.dist(level(), scale()), 0, None, observed=abs(Y)),
    "truncated on both sides": lambda: pm.Truncated("y", pm.Logistic.dist(level(), scale()), -9, 9, observed=Y),
    "probit": lambda: pm.Bernoulli("y", pm.math.invprobit(level() * X), observed=Y > 0),
    "skew": lambda: pm.SkewNormal("y", alpha=level(), sigma=scale(), observed=Y),
    "von mises": lambda: pm.VonMises("y", level(), scale(), observed=np.tanh(Y)),
    "lkj": lkj,
    "mixture": lambda: pm.NormalMixture(
        "y", pm.Dirichlet("w", [1, 1]), pm.Normal("m", [0, 1], transform=ordered), sigma=scale(), observed=Y
    ),
    "ordinal": lambda: pm.OrderedLogistic(
        "y", level() * X, pm.Normal("c", [-1, 1], transform=ordered), observed=GROUPS % 3
    ),
    "zero inflated": lambda: pm.ZeroInflatedNegativeBinomial(
        "y", pm.Beta("p", 2, 2), mu=pt.exp(level()), alpha=scale(), observed=GROUPS
    ),
    "beta hierarchy": lambda: pm.Binomial("y", 9, pm.Beta("p", scale(), 2, shape=5)[GROUPS], observed=GROUPS),
    "non-centred": lambda: pm.Normal("y", (pm.Normal("z", shape=5) * scale())[GROUPS], observed=Y),
    "zero sum": lambda: pm.Normal("y", pm.ZeroSumNormal("z", scale(), shape=5)[GROUPS], observed=Y),
    "walk": lambda: pm.Normal(
        "y", pm.GaussianRandomWalk("w", sigma=scale(), init_dist=pm.Normal.dist(), shape=40), observed=Y
    ),
    "a bound that moves": lambda: pm.Normal("y", pm.Uniform("u", 0, scale()), observed=Y),
    "process": process,
    "ode": decay,
    "scan": by_scan,
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_density_is_pymcs_and_its_gradient_is_its_slope(feature):
    model = built(FEATURES[feature])
    with pytensor.config.change_flags(cxx=""):
        theirs = model.compile_logp(mode=pytensor.compile.mode.Mode("py", "fast_run").excluding("fusion"))
    with running_a_model():
        made = language.from_python(model, None, None)
        points = np.random.default_rng(1).uniform(-1, 1, (3, made.target.dim))
        values, gradients = made.target.values(points), made.target.gradients(points)
    assert made.potential.whole.obstacle is None

    def energy(theta):
        parts = split(theta, made.coordinates.shapes)
        return -theirs({model.rvs_to_values[model[name]].name: each for name, each in parts.items()})

    direction = np.random.default_rng(2).normal(size=made.target.dim)
    step = 1e-3 if feature == "ode" else 1e-6
    slopes = [(energy(each + step * direction) - energy(each - step * direction)) / (2 * step) for each in points]
    assert values == pytest.approx(list(map(energy, points)), rel=1e-6)
    assert gradients @ direction == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize(
    "feature", ["blanks", "lkj", "mixture", "ordinal", "walk", "zero sum", "non-centred", "truncated"]
)
def test_they_are_sampled_and_reach_arviz(feature):
    fit = sample(FEATURES[feature], ess=400)
    assert fit.status == "ok"
    found = tsghmc_cli.load(fit.save("kept")).to_arviz()
    assert all(np.isfinite(each).all() for each in found.log_likelihood.data_vars.values())
    assert set(found.posterior_predictive.data_vars) == set(found.observed_data.data_vars) != set()


PRIORS = {
    "centred": lambda: pm.Normal("u", level(), pm.LogNormal("s", 0, 0.5), shape=3),
    "non-centred": lambda: pm.Deterministic("u", pm.Normal("z", shape=3) * pm.LogNormal("s", 0, 0.5)),
    "gamma and beta": lambda: pm.Beta("p", pm.Gamma("a", 9, pm.Gamma("b", 20, 10)), 3, shape=2),
    "multivariate": lambda: pm.MvNormal("u", np.zeros(2), pm.LogNormal("s", 0, 0.5) * np.array([[1, 0.8], [0.8, 1]])),
    "walk": lambda: pm.GaussianRandomWalk(
        "w", sigma=pm.LogNormal("s", 0, 0.3), init_dist=pm.Normal.dist(), shape=(2, 4)
    ),
    "zero sum": lambda: pm.ZeroSumNormal("z", pm.LogNormal("s", 0, 0.5), shape=4),
    "simplex": lambda: pm.Dirichlet("w", [2, 3, 4]),
    "lkj": lambda: pm.LKJCholeskyCov("c", n=3, eta=3, sd_dist=pm.LogNormal.dist(0, 0.3, shape=3)),
}


@pytest.mark.parametrize("prior", PRIORS)
def test_a_prior_alone_has_pymcs_draws_and_an_evidence_of_one(prior):
    model = built(PRIORS[prior])
    fit, drawn = sample(model), tsghmc_cli.sample_prior(model, draws=2000)
    assert fit.status == "ok"
    for rv in model.free_RVs:
        own, theirs = (each.draws[rv.name].reshape(-1, fit.draws[rv.name][0, 0].size) for each in (fit, drawn))
        assert stats.ks_2samp(own, theirs).statistic.max() < 0.07, rv.name
    assert fit.log_evidence()[0] == pytest.approx(0, abs=0.1)


def test_a_parameter_outside_its_range_has_no_density_as_in_pymc():
    fit = sample(lambda: pm.Bernoulli("y", pm.Normal("p", 0.5, 1), observed=[1, 1, 1]))
    grid = np.linspace(0, 1, 1001)
    assert fit.draws["p"].max() <= 1
    assert fit.draws["p"].mean() == pytest.approx(
        np.average(grid, weights=grid**3 * stats.norm.pdf(grid, 0.5)), abs=0.02
    )


def test_a_narrow_component_of_a_prior_is_found_with_its_mass():
    fit = sample(lambda: pm.NormalMixture("u", [0.3, 0.7], [30, 0], sigma=[0.01, 1]))
    assert (fit.status, (fit.draws["u"] > 20).mean()) == ("ok", pytest.approx(0.3, abs=0.03))


def test_a_large_deterministic_reaches_arviz_unreported():
    fit = sample(lambda: pm.Deterministic("wide", level() * np.arange(2500.0)), ess=400)
    assert list(fit.draws) == ["level"]
    np.testing.assert_allclose(fit.to_arviz().posterior["wide"][..., 7], 7 * fit.draws["level"])


class Doubling(pytensor.graph.Op):
    itypes = otypes = (pt.dscalar,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(2 * inputs[0])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda: pm.Normal("y", pm.Bernoulli("coin", 0.5) + level(), observed=Y), "coin is discrete.*pm.Mixture"),
        (lambda: pm.Poisson("y", scale(), observed=[1, np.nan]), "y_unobserved is discrete.*drop those rows"),
        (lambda: pm.Normal("y", Doubling()(level()), observed=Y), "y uses the Op Doubling"),
        (lambda: pm.Normal("y", pm.Normal("u", shape=5)[pm.Data("g", GROUPS + 1)], observed=Y), "subtract 1 from g"),
        (lambda: pm.Normal("y", pm.Normal("u", shape=5)[GROUPS * 2], observed=Y), "index 8.*ends at index 4"),
        (lambda: pm.Normal("y", pm.Normal("u", shape=5)[GROUPS - 1], observed=Y), "count from the end"),
        (lambda: pm.Normal("y", level(), observed=pm.Minibatch(Y, batch_size=5), total_size=40), "pm.Minibatch"),
        (lambda: pm.Normal("y", level() + pm.Normal.dist(), observed=Y), "[rR]andom variable"),
        (lambda: pm.Poisson("y", scale(), observed=[1, -2]), "fails first at the site y, index 1"),
        (lambda: pm.Normal("y", observed=Y), "no free variable"),
    ],
)
def test_what_cannot_work_is_refused_by_name(body, message):
    with pytest.raises(ValueError, match=message):
        sample(body)


def test_what_would_mislead_is_withheld():
    fit = sample(FEATURES["potential"], ess=400)
    with pytest.warns(UserWarning, match="the Potential p reads data"):
        assert "log_likelihood" not in fit.to_arviz()
    cut = built(lambda: pm.Normal("u", [0, 0], transform=ordered))
    with pytest.raises(ValueError, match="the transform of u"):
        sample(cut, ess=400).log_evidence()
    with pytest.raises(ValueError, match="cut by a transform"):
        tsghmc_cli.sample_prior(cut)


def test_bambis_intercept_is_that_of_the_columns_as_they_were_given():
    fit = sample(bambi.Model("y ~ x + kind", FRAME, priors={"common": bambi.Prior("Normal", mu=0, sigma=1000)}))
    design = np.column_stack([np.ones(40), FRAME.x, FRAME.kind == "q", FRAME.kind == "r"])
    rows = fit.posterior.set_index("parameter").loc[["Intercept", "x", "kind[0]", "kind[1]"]]
    assert (abs(rows["mean"] - np.linalg.lstsq(design, Y)[0]) < 0.1 * rows["sd"]).all()


@pytest.mark.parametrize(
    ("formula", "family"),
    [("y ~ x + (kind | town)", "gaussian"), ("kind ~ x + y", "categorical"), ("y ~ bs(x, df=4)", "t")],
)
def test_bambi_predicts_from_the_fit_what_its_pymc_model_has(formula, family):
    model = bambi.Model(formula, FRAME, family=family)
    fit = sample(model, ess=400)
    assert fit.status == "ok"
    found = fit.to_arviz()
    model.predict(found)
    parent = model.family.likelihood.parent
    np.testing.assert_allclose(found.posterior[parent], fit.predict(sites=parent)[parent], atol=1e-8)
    np.testing.assert_allclose(
        fit.predict(FRAME[:3], sites=parent)[parent], found.posterior[parent][:, :, :3], atol=1e-8
    )
    assert "elpd" in str(arviz.loo(found))


def test_a_bambi_fit_is_pickled_and_refuses_a_new_group_with_the_way_to_get_it():
    fit = pickle.loads(pickle.dumps(sample(bambi.Model("y ~ x + (1 | town)", FRAME), ess=400)))
    assert fit.predict({"x": [10.0], "town": ["a"]})["y"].mean() == pytest.approx(
        (Y - 2 * X)[GROUPS == 4].mean(), abs=0.6
    )
    with pytest.raises(ValueError, match="sample_new_groups"):
        fit.predict({"x": [10.0], "town": ["z"]})


FILES = {
    "pymc": """import pymc as pm
def model(x, y):
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 99) + pm.Normal("b", 0, 99) * pm.Data("x", x)
        pm.Normal("y", mean, pm.HalfNormal("s", 9), observed=y)
    return model
""",
    "bambi": "import bambi, pandas\nmodel = lambda x, y: bambi.Model('y ~ x', pandas.DataFrame({'x': x, 'y': y}))\n",
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_is_solved_run_and_predicts_a_table(cli, kind):
    write("model.py", FILES[kind])
    FRAME.to_csv("rows.csv", index=False)
    write("new.csv", "x\n9\n12\n")
    solved = cli("solve problem=pymc problem.file=model.py problem.data=rows.csv")
    assert solved.result.backend == "compiled" and (solved.folder / "report.html").exists()
    predicted = cli("predict", solved.folder, "new.csv").result.predictions
    assert predicted.predicted.values == pytest.approx(np.polyval(np.polyfit(FRAME.x, Y, 1), [9, 12]), abs=0.15)
    ran = cli("run problem=pymc problem.file=model.py problem.data=rows.csv λ=1e-4 iterations=200 report=false")
    assert np.isfinite(ran.result.theta).all()


def test_the_page_runs():
    page = (ROOT / "docs/pymc.md").read_text()
    write("radon.csv", (ROOT / "docs/examples/radon.csv").read_text())
    namespace = {}
    with warnings.catch_warnings(action="ignore"):
        for block in page.split("```python\n")[1:]:
            exec(block.partition("```")[0], namespace)
    fits = [namespace[name] for name in ("formula_fit", "fit")]
    assert [each.status for each in fits] == ["ok", "ok"]
    assert fits[0].draws["floor"].mean() == pytest.approx(fits[1].draws["slope"].mean(), abs=0.05)
    assert set(namespace["comparison"].index) == {"bambi", "pymc"}


def test_the_benchmark_prints_its_table():
    pytest.importorskip("nutpie")
    database = Path("clone/posterior_database")
    for folder in ("posteriors", "models/pymc", "data/data"):
        (database / folder).mkdir(parents=True)
    write(database / "posteriors/one.json", '{"model_name": "level", "data_name": "few"}')
    body = "pm.Normal('y', pm.Normal('level'), observed=data['y'])"
    write(database / "models/pymc/level.py", f"def make_model(data):\n    with pm.Model() as m: {body}\n    return m\n")
    with zipfile.ZipFile(database / "data/data/few.json.zip", "w") as archive:
        archive.writestr("few.json", '{"y": [1, 2]}')
    command = [sys.executable, "-m", "tests.benchmarks", "pymc_ports", os.path.abspath("clone")]
    assert "1 are ok and 1 ran compiled" in subprocess.check_output(command, cwd=ROOT, text=True)
