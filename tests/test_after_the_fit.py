"""ArviZ, predictions for new rows, and the figures of a NumPyro model's posterior."""

import json
import pickle
from pathlib import Path

import arviz
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import tsghmc_cli as tsghmc
from tests.helpers import elpd, write
from tsghmc_cli.results import kept_model
from tsghmc_cli.results.files import write_arrays

RNG = np.random.default_rng(0)
TOWNS = np.array(["Ayr", "Bath", "Cork", "Derby", "Ely", "Fife"])
ROWS = pd.DataFrame({"town": RNG.choice(TOWNS, 60), "x": RNG.standard_normal(60)})
ROWS["y"] = 2.0 * np.searchsorted(TOWNS, ROWS.town) + 3 * ROWS.x + RNG.standard_normal(60)
NEW = pd.DataFrame({"town": ["Fife", "Cork"], "x": [1.0, -2.0], "y": [12.0, -2.5]})


def towns(town, x, y=None, slope_scale=10.0):
    names, index = np.unique(town, return_inverse=True)
    level = numpyro.sample("level", dist.Normal(0, 10).expand([len(names)]))
    slope = numpyro.sample("slope", dist.Normal(0, slope_scale))
    numpyro.sample("y", dist.Normal(numpyro.deterministic("mu", level[index] + slope * x), 1), obs=y)


def predictive_distribution(fitted, new):
    old, rows = (np.column_stack([each.town.to_numpy()[:, None] == TOWNS, each.x]) for each in (fitted, new))
    covariance = np.linalg.inv(old.T @ old + np.eye(7) / 100)
    return stats.norm(rows @ covariance @ old.T @ fitted.y, np.sqrt(1 + np.diag(rows @ covariance @ rows.T)))


@pytest.fixture(scope="module")
def fit():
    return tsghmc.sample(towns, ROWS)


@pytest.mark.filterwarnings("ignore")
def test_arviz_summarises_draws_and_compares_by_loo(fit):
    converted = fit.to_arviz()
    summary = arviz.summary(converted, round_to="none")
    # ArviZ 0.20 differs from later versions in the fourth decimal. test_measures.py holds R-hat to all its digits.
    assert list(summary.r_hat) == pytest.approx(list(fit.posterior.r_hat), abs=5e-4)
    assert arviz.plot_trace(converted, var_names="slope") is not None
    assert np.min(arviz.bfmi(converted.sample_stats["energy"].values)) > 0.5
    exact = sum(predictive_distribution(ROWS.drop(k), ROWS.loc[[k]]).logpdf(ROWS.y[k])[0] for k in ROWS.index)
    assert elpd(converted) == pytest.approx(exact, abs=0.3)
    flat = tsghmc.sample(towns, dict(ROWS, slope_scale=0.001)).to_arviz()
    assert list(arviz.compare({"flat": flat, "sloped": converted}).index) == ["sloped", "flat"]


def test_new_rows_keep_the_numbers_that_the_model_gave_its_groups(fit):
    draws, distribution = fit.predict(NEW[["town", "x"]])["y"], predictive_distribution(ROWS, NEW)
    assert draws.mean(axis=(0, 1)) == pytest.approx(distribution.mean(), abs=0.1)
    assert draws.std(axis=(0, 1)) == pytest.approx(distribution.std(), rel=0.1)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"town": ["Ayr"], "X": [1.0]}, "It has X: did you mean x"),
        ({"town": ["Ayr"]}, "lacks x"),
        ({"town": ["Ayr"], "x": [np.nan]}, "x in 1, first at index 0"),
        ({"town": [3], "x": [1.0]}, "town holds numbers"),
        ({"town": ["Ayr"], "x": [1.0, 2.0]}, "differ in their number of rows"),
        ({"other": [1.0]}, "none of the model's columns"),
    ],
)
def test_rows_that_cannot_be_predicted_are_refused(fit, rows, message):
    with pytest.raises(ValueError, match=message):
        fit.predict(rows)


@pytest.mark.slow
def test_a_new_group_is_drawn_from_its_prior_and_a_moved_mean_is_refused():
    def centred(group, x, count, y=None):
        level = numpyro.sample("level", dist.Normal(0, 3).expand([count]))
        numpyro.sample("y", dist.Normal(level[group] + x - x.mean(), 1), obs=y)

    fit = tsghmc.sample(centred, {"group": [0, 1, 0, 1], "x": [1.0, 2, 3, 4], "count": 2, "y": [5.0, -5, 7, -3]})
    with pytest.warns(UserWarning, match="never saw 2 in group"):
        assert fit.predict({"group": [2], "x": [2.5], "count": 3})["y"].std() == pytest.approx(10**0.5, rel=0.1)
    with pytest.raises(ValueError, match="group holds 2, and the array that it indexes ends at index 1"):
        fit.predict({"group": [2], "x": [2.5]})
    with pytest.raises(ValueError, match="from a whole column"):
        fit.predict({"group": [0], "x": [40.0]})


@pytest.mark.slow
def test_the_command_line_reports_predicts_and_hands_on_to_arviz(cli, fit):
    write("model.py", "from tests.test_after_the_fit import towns as model\n")
    ROWS.to_csv("rows.csv", index=False)
    NEW.to_csv("new.csv", index=False)
    solved = cli("solve problem=numpyro problem.file=model.py problem.data=rows.csv")
    assert {"forest", "predictive_check"} < {path.stem for path in solved.folder.glob("figures/*.png")}
    assert (solved.result.solution["sampler"], solved.result.solution["divergences"]) == ("tamed_hmc", 0)
    assert elpd(solved.result.to_arviz()) == pytest.approx(elpd(fit.to_arviz()), abs=0.01)

    table, distribution = (
        cli("predict", solved.folder, "new.csv").result.predictions,
        predictive_distribution(ROWS, NEW),
    )
    truth = np.transpose(
        [[2, 3], distribution.mean(), distribution.std(), *distribution.interval(0.95), distribution.logpdf(NEW.y)]
    )
    assert list(table) == ["row", "predicted", "sd", "low", "high", "log_density"]
    np.testing.assert_allclose(table, truth, atol=0.2)
    NEW[["town", "x"]].to_csv("new.csv", index=False)
    assert "log_density" not in cli("predict", solved.folder, "new.csv").result.predictions
    both = cli("predict", solved.folder, "new.csv", "sites=[mu,y]").result.predictions
    assert list(both.predicted) == pytest.approx(distribution.mean(), abs=0.1) and (both.sd < both["y sd"] / 2).all()

    Path("model.py").write_text("model = None")
    Path("rows.csv").unlink()
    moved = solved.folder.rename("moved")
    assert list(cli("predict moved new.csv").result.predictions.predicted) == list(table.predicted)
    assert tsghmc.load(moved).predict(NEW)["y"].mean(axis=(0, 1)) == pytest.approx(distribution.mean(), abs=0.1)


@pytest.mark.slow
def test_classes_are_predicted_as_chances(cli):
    write(
        "model.py",
        "import numpy as np, numpyro, numpyro.distributions as dist\ndef model(y):\n"
        "    numpyro.sample('y', dist.Categorical(numpyro.sample('p', dist.Dirichlet(np.ones(3)))), obs=y)\n",
    )
    pd.DataFrame({"y": [0, 2, 2, 2, 1, 2, 2]}).to_csv("y.csv", index=False)
    solved = cli("solve problem=numpyro problem.file=model.py problem.data=y.csv report=false")
    row = cli("predict", solved.folder, write("new.csv", "y\n1\n")).result.predictions.iloc[0]
    assert dict(row) == pytest.approx(
        {"row": 2, "predicted": 2, "p=0": 0.2, "p=1": 0.2, "p=2": 0.6, "log_density": np.log(0.2)}, abs=0.03
    )


def test_a_fit_is_pickled_or_saved_and_predicts_the_same(fit):
    expected = fit.predict(NEW, sites="mu")["mu"]
    sent = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    assert np.array_equal(sent.draws["slope"], fit.draws["slope"]) and sent.log_evidence() == fit.log_evidence()
    assert np.array_equal(sent.predict(NEW, sites="mu")["mu"], expected)
    loaded = tsghmc.load(fit.save("today").rename("tomorrow"))
    np.testing.assert_allclose(loaded.predict(NEW, sites="mu", model=towns)["mu"], expected)
    with pytest.raises(ValueError, match="model="):
        loaded.predict(NEW)
    with pytest.raises(ValueError, match="not the model that was fitted"):
        loaded.predict(NEW, model=lambda town, x, y=None: towns(town, x, y, slope_scale=1))


def test_a_folder_keeps_arguments_of_any_ordinary_kind():
    frame = pd.DataFrame(
        {"a": [0.1, np.nan], 7: pd.Categorical(["v", "u"], ["v", "u"]), "t": ["x", None]}, index=[4, 2]
    )
    arguments = {"frame": frame, "more": {"list": [1, (2.5, np.inf)], "none": None}, "text": np.array(["é"]), "f": len}
    parts, arrays = kept_model.encoded(arguments)
    write_arrays(Path("kept.npz"), arrays)
    decoded = kept_model.KeptModel("", {}, {}, json.loads(json.dumps(parts)), 0).decoded(np.load("kept.npz"))
    pd.testing.assert_frame_equal(decoded["frame"], frame)
    assert decoded["more"] == arguments["more"] and list(decoded["text"]) == ["é"] and "f" not in decoded


def in_plates(town, x, y=None):
    with numpyro.plate("town", 6):
        level = numpyro.sample("level", dist.Normal(0, 10))
    slopes = numpyro.sample("slopes", dist.Normal(0, 10).expand([2]))
    with numpyro.plate("rows", len(x)):
        numpyro.sample("y", dist.Normal(level[np.searchsorted(TOWNS, town)] + slopes[0] * x, 1), obs=y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("is_saved", [False, True])
def test_arviz_gets_named_axes_replicates_and_inputs(is_saved):
    fit = tsghmc.sample(in_plates, ROWS)
    fit = tsghmc.load(fit.save("saved")) if is_saved else fit
    converted = fit.to_arviz(coords={"town_dim": TOWNS}, dims={"slopes": ["feature"]})
    assert converted.posterior["level"].sel(town_dim="Fife").mean() == pytest.approx(10, abs=1)
    assert converted.posterior["slopes"].dims[2] == "feature" and converted.log_likelihood["y"].dims[2] == "rows"
    assert set(converted.constant_data.data_vars) == {"town", "x"}
    residuals = converted.posterior_predictive["y"] - converted.observed_data["y"]
    assert float(residuals.std()) == pytest.approx(np.sqrt(2), rel=0.2)
    check = arviz.plot_ppc if hasattr(arviz, "plot_ppc") else arviz.plot_ppc_dist
    assert check(converted) is not None and arviz.plot_forest(converted) is not None


def test_the_prior_gives_every_site():
    prior = tsghmc.sample_prior(in_plates, ROWS[["town", "x"]], draws=4000)
    assert prior.draws["y"].shape == (1, 4000, 60)
    assert prior.draws["y"].std(axis=(0, 1)) == pytest.approx(np.sqrt(101 + 100 * ROWS.x**2), rel=0.06)
    converted = tsghmc.sample_prior(in_plates, ROWS).to_arviz()
    assert set(converted.prior.data_vars) == {"level", "slopes"} and converted.prior_predictive["y"].std() > 10

    def smooth():
        numpyro.factor("smooth", -jnp.sum(jnp.diff(numpyro.sample("x", dist.Normal().expand([3]))) ** 2))

    with pytest.raises(ValueError, match="the factor smooth does not follow the rows"):
        tsghmc.sample_prior(smooth)
