"""`problem=network`: its kernel, `solve`, `predict` and the scikit-learn classes."""

import itertools
import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.datasets import make_classification
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from tests.helpers import interrupted_on_writing, numbers_of
from tsghmc_cli.inference.runner import ChainRunner
from tsghmc_cli.problems.network import Design, fitting, held_out, sampling
from tsghmc_cli.problems.network.architecture import Architecture
from tsghmc_cli.problems.network.copies import distinct_rows
from tsghmc_cli.problems.network.distributions import Chances, NumberDistribution
from tsghmc_cli.problems.network.sampling import Recipe
from tsghmc_cli.progress import talking
from tsghmc_cli.sklearn import NetworkClassifier, NetworkRegressor

SOLVE = "solve problem=network problem.data=rows.csv problem.target=y problem.hidden=[12,12] chains=4 iterations=4000"
SMALL = {"hidden": (12, 12), "chains": 4, "iterations": 4000}


def wave(rows, seed=0):
    """The true mean and sd both depend on the inputs."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, rows), "site": rng.choice(["north", "south"], rows)})
    mean = 100 + 10 * np.sin(2 * frame.x) + 8 * (frame.site == "south")
    sd = 1 + (frame.x + 2) / 2
    return frame.assign(y=rng.normal(mean, sd)), mean, sd


def plain_objective(theta, sizes, rows, classifies, prior_sd):
    counts = [a * b for a, b in itertools.pairwise(sizes)]
    parts = jnp.split(theta, np.cumsum([*counts, *sizes[1:-1]]))
    values, y = rows[:, :-1], rows[:, -1]
    for depth, (weights, biases) in enumerate(zip(parts[: len(counts)], parts[len(counts) :], strict=True)):
        values = (jax.nn.relu(values) if depth else values) @ weights.reshape(len(biases), -1).T + biases
    if classifies:
        logs = jax.nn.log_softmax(values)[np.arange(len(y)), y.astype(int)]
    else:
        logs = jax.scipy.stats.norm.logpdf(y, values[:, 0], 0.003 + jnp.exp(values[:, 1]))
    return (theta @ theta / (2 * prior_sd**2) - logs.sum()) / len(y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "hidden", "classes", "rows"),
    [(1, [], 0, 5), (11, [7], 0, 300), (3, [5, 9, 2], 4, 131), (17, [33], 2, 64)],
)
def test_the_kernels_agree_with_automatic_differentiation(inputs, hidden, classes, rows):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(rows, inputs + 1))
    if classes:
        table[:, -1] = rng.integers(classes, size=rows)
    architecture = Architecture.predicting(inputs, hidden, classes, "hidden")
    thetas = rng.normal(0, 0.4, (3, architecture.dim))
    with jax.enable_x64():
        both = jax.value_and_grad(lambda theta: plain_objective(theta, architecture.sizes, table, classes, 0.7))
        values, gradients = map(np.array, jax.jit(jax.vmap(both))(thetas))
    for precision, error in (("double", 1e-9), ("single", 1e-5)):
        target = architecture.posterior(table, 8, 0.7, precision)
        np.testing.assert_allclose(target.values(thetas), values, rtol=1e-9)
        np.testing.assert_allclose(target.gradients(thetas), gradients, atol=error * abs(gradients).max())


@pytest.mark.slow
def test_without_a_hidden_layer_the_draws_follow_the_logistic_posterior():
    """With a column that is the same in every row, only the biases matter. Their difference has a closed form."""
    labels = np.arange(19) < 14
    design = Design(hidden=[], prior_scale=1.0, temperature=1.0, precision="double")
    with talking() as progress:
        runner = ChainRunner(32, 20_000, 0, None, progress)
        fit = fitting.fit(fitting.Examples(np.ones((19, 1)), 1.0 * labels, 2, np.ones(19)), design, runner, Recipe())
    log_odds = np.diff(fit.networks.theta[:, -2:])
    grid = np.linspace(-8, 8, 4001)
    weights = special.softmax(14 * special.log_expit(grid) + 5 * special.log_expit(-grid) - grid**2 / 4)
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    assert log_odds.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(len(log_odds)))
    assert log_odds.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * len(log_odds)))


def test_one_wild_network_does_not_decide_the_sd():
    wild = NumberDistribution.of_normals(np.zeros((240, 1)), np.append(np.ones(239), 1e9)[:, None])
    assert wild.sd() == pytest.approx(1, abs=0.01)


def test_the_quantiles_of_a_mixture():
    rng = np.random.default_rng(0)
    mixture = NumberDistribution.of_normals(rng.standard_cauchy((6, 200)), np.exp(rng.normal(0, 3, (6, 200))))
    for share in (0.025, 0.975):
        below = stats.norm.cdf(mixture.quantile(share), mixture.means, mixture.sds).mean(axis=0)
        np.testing.assert_allclose(below, share, atol=1e-6)


@pytest.mark.parametrize("power", [0.5, 1.0, 2.0])
def test_calibration_finds_the_power_that_makes_chances_true(power):
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 2, (4000, 3))
    actual = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    found, _ = held_out.calibrated(Chances(special.log_softmax(logits / power, axis=1)), actual)
    assert found == pytest.approx(power, rel=0.08)


@pytest.mark.slow
def test_solve_and_predict_find_the_mean_and_the_noise(cli):
    wave(1500)[0].to_csv("rows.csv", index=False)
    new, mean, sd = wave(2000, seed=1)
    pd.concat([new, pd.DataFrame({"x": [9.0], "site": "north"})]).to_csv("new.csv", index=False)
    fitted = cli(SOLVE)
    scores = fitted.result.solution["held_out"]
    assert scores["rmse"] < scores["linear"]["rmse"] / 2 and 0.9 < scores["coverage"] < 0.99
    assert "Warning" not in fitted.err and (fitted.folder / "figures/calibration.png").exists()

    ended = cli("predict", fitted.folder, "new.csv")
    table = ended.result.tables["predictions"][:-1]
    assert list(table.columns) == ["row", "predicted", "sd", "low", "high", "log_density"]
    assert np.sqrt(np.mean(((table.predicted - mean) / sd) ** 2)) < 0.25
    assert np.sqrt(np.mean(np.log(table.sd / sd) ** 2)) < 0.15
    assert new.y.between(table.low, table.high).mean() == pytest.approx(0.95, abs=0.02)
    assert table.log_density.mean() == pytest.approx(stats.norm.logpdf(new.y, mean, sd).mean(), abs=0.05)
    assert "Row 2002: far from the rows of the fit" in " ".join(ended.err.split())


def test_text_is_predicted_as_classes_with_their_true_chances(cli):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 2000)
    logits = np.column_stack([2 * x, 2 - 2 * x**2, -2 * x])
    labels = np.array(["high", "mid", "low"])[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]
    pd.DataFrame({"x": x, "y": labels}).to_csv("rows.csv", index=False)
    table = cli("predict", cli(SOLVE).folder, "rows.csv").result.tables["predictions"]
    assert abs(table[["p=high", "p=mid", "p=low"]] - special.softmax(logits, axis=1)).to_numpy().mean() < 0.03
    assert (table.predicted[x > 1] == "high").all()


@pytest.mark.parametrize("target", [np.arange(300.0), np.array(["a", "b", "b"] * 100)])
def test_a_target_that_no_column_explains_exits_3(cli, target):
    wave(300)[0].assign(y=np.random.default_rng(1).permutation(target)).to_csv("rows.csv", index=False)
    assert "do not clearly beat a constant" in " ".join(cli(SOLVE, "report=false", code=3).err.split())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noise_that_is_not_normal_does_not_pass_for_a_signal():
    """A mixture fits heavy tails better than a normal constant does, with no help from the columns."""
    rng = np.random.default_rng(0)
    models = [NetworkRegressor(**SMALL).fit(rng.normal(size=(300, 2)), rng.standard_t(2, 300)) for _ in range(20)]
    assert sum(model.status_ == "ok" for model in models) <= 2


def test_copied_rows_do_not_give_the_held_out_ones_away_and_replicates_are_no_copies():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning) as caught:
        model = NetworkClassifier(**SMALL).fit(
            rng.normal(size=(100, 8)).repeat(4, 0), rng.integers(2, size=100).repeat(4)
        )
    assert model.status_ == "unvouched" and any("75% of the rows are copies" in str(each.message) for each in caught)
    levels = np.arange(600) % 60
    assert len(distinct_rows(np.eye(60)[levels], rng.integers(2, size=600) * 1.0, np.ones(600))[0]) == 600


def test_a_stopped_fit_resumes_to_the_same_bits(cli):
    wave(200)[0].to_csv("rows.csv", index=False)
    whole = cli(SOLVE, "report=false")
    with interrupted_on_writing("checkpoints/round-5.npz"):
        cli(SOLVE, "report=false", "checkpoint_seconds=1e-9", "out=stopped")
    assert numbers_of(cli("resume stopped").folder) == numbers_of(whole.folder)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda frame: frame[:19], "at least 20"),
        (lambda frame: frame.assign(y=3), "nothing to predict"),
        (lambda frame: frame.assign(y=[f"id{k}" for k in frame.index]), "classes"),
    ],
)
def test_a_table_that_cannot_be_learned_is_refused(cli, change, complaint):
    change(wave(100)[0]).to_csv("rows.csv", index=False)
    assert complaint in " ".join(cli(SOLVE, code=2).err.split())


def test_a_hot_posterior_is_called_miscalibrated():
    frame = wave(1500)[0]
    with pytest.warns(UserWarning, match="miscalibrated.*too unsure"):
        NetworkRegressor(temperature=100, **SMALL).fit(frame[["x"]], frame.y)


@pytest.mark.parametrize(
    ("recipe", "complaint"), [((0.3, "clip", False), "overheats"), ((30.0, "none", False), "failed their checks")]
)
def test_steps_that_are_too_long_are_reported(monkeypatch, recipe, complaint):
    frame = wave(3000)[0]
    monkeypatch.setattr("tsghmc_cli.sklearn.Recipe", lambda: sampling.Recipe(*recipe))
    with pytest.warns(UserWarning) as said:
        NetworkRegressor(**SMALL).fit(frame[["x"]], frame.y)
    assert any(complaint in str(each.message) for each in said)


@pytest.mark.slow
def test_noisy_labels_do_not_make_the_classifier_too_sure():
    x, y = make_classification(3000, n_informative=5, flip_y=0.4, random_state=0)
    chances = NetworkClassifier(iterations=4000, chains=4).fit(x[:600], y[:600]).predict_proba(x[600:])
    assert chances.max() <= 1 and log_loss(y[600:], chances) < np.log(2)
    assert chances.max(axis=1).mean() == pytest.approx(np.mean(chances.argmax(axis=1) == y[600:]), abs=0.05)


def test_the_regressor_works_in_a_pipeline_and_survives_pickling():
    frame, _, sd = wave(600)
    x = pd.get_dummies(frame.drop(columns="y"))
    assert cross_val_score(make_pipeline(StandardScaler(), NetworkRegressor(**SMALL)), x, frame.y, cv=2).min() > 0.9
    model = NetworkRegressor(**SMALL).fit(x, frame.y)
    found = pickle.loads(pickle.dumps(model)).predict(x, return_std=True)
    np.testing.assert_array_equal(found, model.predict(x, return_std=True))
    assert np.corrcoef(found[1], sd)[0, 1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("kind", [NetworkRegressor, NetworkClassifier])
def test_scikit_learns_own_checks_pass(kind):
    with warnings.catch_warnings(action="ignore"):  # most of their tables are noise, and the networks say so
        results = check_estimator(kind(8, chains=2, iterations=600))
    assert sum(each["status"] == "passed" for each in results) > 45
