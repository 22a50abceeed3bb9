"""`sample`, `sample_density` and `minimize`, against closed forms, least squares and linear programmes."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linprog

import tsghmc_cli as tsghmc
from tests.helpers import write

RNG = np.random.default_rng(0)
X = RNG.normal(3, 1, 40)
Y = 1 + 2 * X + RNG.standard_normal(40)
DESIGN = np.column_stack([np.ones(40), X])
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN + np.eye(2) / 100)
MEANS = COVARIANCE @ DESIGN.T @ Y

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def line(x, y=None, noise=1.0):
    weights = numpyro.sample("weights", dist.Normal(0, 10).expand([2]))
    fitted = numpyro.deterministic("fitted", weights[0] + weights[1] * x)
    numpyro.sample("y", dist.Normal(fitted, noise), obs=y)


def squares(params, batch):
    return jnp.mean((params["base"] + params["slope"] * batch["x"] - batch["y"]) ** 2)


@pytest.fixture(scope="module")
def fit():
    return tsghmc.sample(line, pd.DataFrame({"x": X, "y": Y, "remark": "not asked for"}))


def assert_follows(draws, means, deviations):
    assert (abs(draws.mean(axis=(0, 1)) - means) < 0.1 * np.asarray(deviations)).all()
    assert draws.std(axis=(0, 1)) == pytest.approx(deviations, rel=0.1)


def test_a_numpyro_model_has_its_conjugate_posterior(fit):
    assert (fit.status, fit.warnings) == ("ok", []) and fit.gradients > 2000
    assert_follows(fit.draws["weights"], MEANS, np.sqrt(np.diag(COVARIANCE)))
    assert fit.draws["fitted"].shape == (16, fit.draws["weights"].shape[1], 40)
    assert list(fit.posterior.parameter[:3]) == ["weights[0]", "weights[1]", "fitted[0]"]
    assert fit.posterior.ess_bulk.min() >= 2000 and not list(Path().iterdir())


def test_it_prints_the_digits_that_its_error_supports(fit):
    name, mean, *_, r_hat, ess = repr(fit).splitlines()[2].split()
    row = fit.posterior.iloc[0]
    last_place = 10.0 ** -len(mean.partition(".")[2])
    assert name == "weights[0]" and last_place <= row.mcse < 10 * last_place
    assert [float(mean), float(r_hat), int(ess.replace(",", ""))] == pytest.approx(
        [row["mean"], row.r_hat, row.ess_bulk], abs=last_place, rel=1e-3
    )


def test_predictions_follow_the_predictive_distribution(fit):
    new = np.array([[1, -5], [1, 3.0]])
    deviations = np.sqrt(1 + np.diag(new @ COVARIANCE @ new.T))
    assert_follows(fit.predict({"x": new[:, 1]})["y"], new @ MEANS, deviations)
    assert_follows(fit.predict({"x": new[:, 1], "y": np.zeros(2)})["y"], new @ MEANS, deviations)
    assert fit.predict()["y"].shape == fit.draws["fitted"].shape
    with pytest.raises(ValueError, match="data lacks x"):
        fit.predict({"y": Y})


def test_arviz_gets_the_draws_the_data_and_the_log_likelihood(fit):
    converted = fit.to_arviz()
    assert np.array_equal(converted.posterior["weights"], fit.draws["weights"])
    assert np.array_equal(converted.observed_data["y"], Y) and converted.sample_stats is not None
    np.testing.assert_allclose(converted.log_likelihood["y"], stats.norm.logpdf(Y, fit.draws["fitted"]))


@pytest.mark.slow
def test_a_saved_fit_is_loaded_and_reported(fit, cli):
    loaded = tsghmc.load(fit.save("saved"))
    assert (loaded.status, loaded.warnings, loaded.gradients) == (fit.status, fit.warnings, fit.gradients)
    assert np.array_equal(loaded.to_arviz().posterior["fitted"], fit.draws["fitted"])
    pd.testing.assert_frame_equal(loaded.posterior, fit.posterior, check_dtype=False)
    assert "The posterior: line" in cli("report saved").out and Path("saved/figures/marginals.png").exists()
    with pytest.raises(ValueError, match=r"already holds results .* Choose another folder\.$"):
        fit.save("saved")


def test_solve_gives_the_same_draws_from_files(fit):
    write("model.py", "from tests.test_library import line as model\n")
    np.savez("data.npz", x=X, y=Y)
    solved = tsghmc.solve("problem=numpyro", "problem.file=model.py", "problem.data=data.npz", report=False, threads=1)
    np.testing.assert_allclose(solved.draws["weights"], fit.draws["weights"], rtol=1e-9)
    with pytest.raises(ValueError, match=r"call tsghmc_cli\.sample\(model, data\)"):
        tsghmc.solve(line)


def test_ess_sets_how_long_it_samples():
    assert tsghmc.sample(line, {"x": X, "y": list(Y)}, ess=12_000).posterior.ess_bulk.min() >= 12_000


class Pair(NamedTuple):
    first: float
    second: np.ndarray


def test_a_density_of_a_nested_pytree():
    def log_density(params):
        pair = params["pair"]
        return -((pair.first - 5) ** 2 / 2e-6 + jnp.sum(pair.second**2) / 2e4) - jnp.abs(params["kinked"])

    draws = tsghmc.sample_density(log_density, {"pair": Pair(1, np.zeros((2, 2))), "kinked": jnp.array(0.0)}).draws
    assert_follows(draws["pair.first"], 5, 1e-3)
    assert_follows(draws["pair.second"], 0, np.full((2, 2), 100))
    assert_follows(draws["kinked"], 0, np.sqrt(2))


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "jitted"])
def test_a_changed_captured_value_never_meets_a_stale_kernel(wrap):
    centre, offsets = 1.0, np.zeros(2)
    loss = wrap(lambda params, _: jnp.sum((params - centre - offsets) ** 2))
    assert tsghmc.minimize(loss, [0, 0]).theta == pytest.approx([1, 1])
    centre = 4.0
    offsets[1] = 2
    assert tsghmc.minimize(loss, [0, 0]).theta == pytest.approx([4, 6])


def test_a_second_call_compiles_nothing(fit, compilations):
    again = tsghmc.sample(line, {"x": X, "y": Y}, threads=1)
    assert not compilations() and np.array_equal(again.draws["weights"], fit.draws["weights"])


@pytest.mark.parametrize(
    ("loss", "data"),
    [
        (squares, {"x": X, "y": Y}),
        (squares, pd.DataFrame({"x": X, "y": Y, "remark": "not read"})),
        (lambda params, rows: squares(params, {"x": rows[:, 0], "y": rows[:, 1]}), pd.DataFrame({"x": X, "y": Y})),
        (lambda params, pair: squares(params, dict(zip("xy", pair, strict=True))), (X, list(Y))),
        (functools.partial(lambda params, _, rows: squares(params, rows), rows={"x": X, "y": Y}), None),
    ],
    ids=["mapping", "columns by name", "columns by place", "tuple", "captured"],
)
def test_minimize_gives_least_squares_from_any_form_of_data(loss, data):
    best = tsghmc.minimize(loss, {"base": 0, "slope": 0}, data)
    weights, residual, *_ = np.linalg.lstsq(DESIGN, Y)
    assert best.status == "ok" and best.theta == pytest.approx(
        dict(zip(["base", "slope"], weights, strict=True)), rel=1e-5
    )
    assert best.objective == pytest.approx(residual[0] / 40)


def test_a_kinked_loss_on_a_long_table_reaches_the_linear_programmes_optimum(cli):
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(3000), rng.uniform(40, 300, 3000)])
    price = design @ [1e4, 3000] + 1e4 * rng.standard_t(2, 3000)
    best = tsghmc.minimize(lambda w, rows: jnp.mean(abs(rows[0] @ w - rows[1])), np.zeros(2), (design, price))
    dual = linprog(-price, A_eq=design.T, b_eq=np.zeros(2), bounds=(-1, 1))
    assert best.objective == pytest.approx(-dual.fun / 3000, rel=1e-6)
    assert cli("report", best.save("saved")).result.solution["theta"]["theta[1]"] == best.theta[1]


def assert_speaks_python(message):
    assert not re.search(r"problem\.|tsghmc |init\(rng\)|β|model file", message)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: tsghmc.sample(line, {"x": X, "y": Y}, iterations=300), "iterations"),
        (lambda: tsghmc.minimize(lambda x, _: (x - 1) ** 2 + jax.lax.stop_gradient(x) * 9, 0.0), "failed its checks"),
    ],
    ids=["too short", "a wrong gradient"],
)
def test_an_answer_that_fails_its_checks_comes_with_a_warning(call, reason):
    with pytest.warns(UserWarning, match=reason) as caught:
        result = call()
    assert result.status == "unvouched" and result.warnings == [str(each.message) for each in caught]
    assert caught[0].filename == __file__ and repr(result).startswith("Warning: ")
    assert_speaks_python(result.warnings[0])


def test_a_near_miss_of_an_arguments_name_is_warned_of():
    with pytest.warns(UserWarning, match="noise is left at its default. The data has nose"):
        tsghmc.sample(line, {"x": X, "y": Y, "nose": 3.0})


def branching(x):
    return x if x > 0 else -x


REFUSALS = {
    "needs the argument x. The data has y": lambda: tsghmc.sample(line, {"y": Y}),
    "observes nothing": lambda: tsghmc.sample(line, {"x": X, "Y": Y}),
    "data must be a DataFrame or a mapping": lambda: tsghmc.sample(line, X),
    "the site y observes": lambda: tsghmc.sample(line, {"x": X, "y": np.append(Y[1:], np.nan)}),
    "several columns named x": lambda: tsghmc.sample(line, pd.DataFrame(np.ones((3, 3)), columns=["x", "x", "y"])),
    "model must be a function": lambda: tsghmc.sample("model.py"),
    "chains must be a whole number": lambda: tsghmc.sample(line, chains=0),
    "ess must be": lambda: tsghmc.sample_density(jnp.sum, 0.0, ess="many"),
    "The limit is 500 parameters": lambda: tsghmc.sample_density(lambda x: -x @ x, np.zeros(501), ess=200_000),
    "Use jnp.where.\n    return x if x > 0 else -x": lambda: tsghmc.sample_density(branching, 0.0),
    "must return one number, not shape (2,)": lambda: tsghmc.sample_density(lambda x: -(x**2), np.zeros(2)),
    "not finite at any start": lambda: tsghmc.sample_density(lambda x: jnp.log(-1 - x**2), 0.0),
    "init holds no parameter": lambda: tsghmc.sample_density(jnp.sum, {}),
    "init['a'] must hold only numbers": lambda: tsghmc.sample_density(jnp.sum, {"a": "one"}),
    "x has 40, y has 39": lambda: tsghmc.minimize(squares, {"base": 0, "slope": 0}, {"x": X, "y": Y[1:]}),
    "data['y'] is not finite at [1]": lambda: tsghmc.minimize(squares, 0.0, {"x": [1, 2], "y": [1, np.nan]}),
    "data has no column y. Did you mean Y?": lambda: tsghmc.minimize(
        squares, {"base": 0, "slope": 0}, pd.DataFrame({"x": X, "Y": Y})
    ),
    "Make init start where": lambda: tsghmc.minimize(lambda x, _: jnp.sqrt(-1 - x * x), 1.0),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_in_pythons_terms(message):
    with pytest.raises(ValueError, match=re.escape(message)) as caught:
        REFUSALS[message]()
    assert_speaks_python(str(caught.value))
