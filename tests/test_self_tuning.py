"""`solve` on problems that have no recipe of their own, against closed forms, quadrature and linear programmes."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import linprog
from scipy.stats import halfnorm

import tsghmc_cli
from tests.helpers import EXAMPLES, interrupted_on_writing, numbers_of, problem_of, write
from tsghmc_cli.engine.strata import Strata

SOLVE = "solve problem=custom problem.file=model.py report=false"
SAMPLE = f"{SOLVE} task=sample β=1"
# Loops, which Numba compiles far sooner than array expressions.
LINE = """import numpy as np
dim = 3
names = ["base", "area", "year"]
def residual(t, row):
    return t[0] + t[1] * row[0] + t[2] * row[1] - row[2]
def loss(t, batch):
    total = 0.0
    for row in batch:
        total += {loss}
    return total / len(batch)
def gradient(t, batch):
    total = np.zeros(3)
    for row in batch:
        pull = {pull} / len(batch)
        total[0] += pull
        total[1] += pull * row[0]
        total[2] += pull * row[1]
    return total
"""
SQUARES = LINE.format(loss="residual(t, row) ** 2 / 2e8", pull="residual(t, row) / 1e8")
DEVIATIONS = LINE.format(loss="abs(residual(t, row))", pull="np.sign(residual(t, row))")


def in_one_dimension(loss, slope):
    functions = (
        f"def loss(t, _):\n    x = t[0]\n    return {loss}\ndef gradient(t, _):\n    x = t[0]\n    return {slope}\n"
    )
    write("model.py", f"import numpy as np\ndim = 1\n{functions}")


def homes(rows, rare=False):
    """The columns differ in size by thousands, and the year is nearly collinear with the base."""
    rng = np.random.default_rng(0)
    area = 1.0 * (rng.random(rows) < 0.002) if rare else rng.uniform(40, 300, rows)
    features = np.column_stack([np.ones(rows), area, rng.integers(1900, 2020, rows)])
    price = features @ [-1.4e6, 3000, 800] + 1e4 * rng.standard_normal(rows)
    pd.DataFrame({"area": area, "year": features[:, 2], "price": price}).to_csv("homes.csv", index=False)
    return features, price


def assert_matches(result, means, deviations):
    assert not result.warnings
    assert (abs(result.posterior["mean"] - means) < 0.1 * np.asarray(deviations)).all()
    assert list(result.posterior.sd) == pytest.approx(list(deviations), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "gradient"), [(200, "exact"), (40_000, "control_variate")])
def test_an_ill_scaled_regression_has_its_conjugate_posterior(cli, rows, gradient):
    features, price = homes(rows, rare=rows > 200)
    write("model.py", SQUARES)
    result = cli(f"{SOLVE} problem.data=homes.csv task=sample β={rows}").result
    covariance = 1e8 * np.linalg.inv(features.T @ features)
    assert_matches(result, np.linalg.lstsq(features, price)[0], np.sqrt(np.diag(covariance)))
    assert result.solution["gradient"] == gradient
    agreement = result.solution["agreement"]
    assert agreement["r_hat"] < 1.01 and agreement["ess"] >= 2000 and abs(agreement["temperature"] - 1) < 0.1


@pytest.mark.parametrize(("problem", "sign"), [("quartic", 1), ("double_well", -1)])
def test_a_built_in_distribution_against_quadrature_on_any_number_of_threads(cli, problem, sign):
    def moment(power):
        return quad(lambda x: x**power * np.exp(-2 * (x**4 / 4 + sign * x**2 / 2)), -9, 9)[0]

    one, two = (cli(f"solve problem={problem} β=2 report=false threads={threads}") for threads in (1, 2))
    assert_matches(one.result, [0], [np.sqrt(moment(2) / moment(0))])
    assert numbers_of(one.folder) == numbers_of(two.folder)


def test_a_narrow_distribution_with_kinks_at_which_bfgs_stalls():
    fit = tsghmc_cli.sample_density(lambda t: -1000 * abs(t - 3).sum(), np.zeros(3))
    assert_matches(fit, 3, [np.sqrt(2) / 1000] * 3)


@pytest.mark.parametrize(
    ("log_density", "reason", "twin", "mean", "sd"),
    [
        (lambda x: -jnp.log(1 + x**2), "tails are heavy", lambda x: -8 * jnp.log(1 + x**2), 0, 13**-0.5),
        (lambda x: jnp.logaddexp(-(x**2) / 2, -15), "beyond its draws", lambda x: -(x**2) / 2, 0, 1),
    ],
    ids=["no variance", "a plateau"],
)
def test_what_cannot_be_sampled_fails_its_checks_and_its_easy_twin_passes(log_density, reason, twin, mean, sd):
    with pytest.warns(UserWarning, match=reason):
        assert tsghmc_cli.sample_density(log_density, 0.0, iterations=50_000).status == "unvouched"
    assert_matches(tsghmc_cli.sample_density(twin, 0.0, iterations=50_000), mean, [sd])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Heavy tails")
def test_an_sd_that_heavy_tails_would_understate_is_warned_of():
    """Student's distribution with 3 degrees has an sd of √3, which draws reach only by chance."""
    fits = [tsghmc_cli.sample_density(lambda x: -2 * jnp.log1p(x**2 / 3), 0.0, seed=seed) for seed in range(12)]
    are_short = [fit.posterior.sd[0] < 0.9 * np.sqrt(3) for fit in fits]
    assert any(are_short) and all(fit.status == "ok" for fit in fits)
    assert all("Heavy tails" in fit.warnings[0] for fit, is_short in zip(fits, are_short, strict=True) if is_short)
    assert np.mean([fit.posterior.q95[0] for fit in fits]) == pytest.approx(2.353, rel=0.03)


def test_a_wall_is_sampled_and_named():
    with pytest.warns(UserWarning, match="wall along theta"):
        fit = tsghmc_cli.sample_density(lambda x: jnp.where(x > 0, -(x**2) / 2, -jnp.inf), 1.0)
    assert fit.status == "ok" and fit.draws["theta"].min() > 0
    assert list(fit.posterior.loc[0, ["mean", "sd"]]) == pytest.approx([halfnorm.mean(), halfnorm.std()], abs=0.06)


@pytest.mark.slow
def test_draws_by_a_wrong_gradient_fail_their_checks(cli):
    in_one_dimension("x**2 / 2", "2 * x")
    assert "the slope of the loss is" in cli(f"{SAMPLE} iterations=50000", code=3).err


def funnel(p, centred):
    log_scale, rest = p["log_variance"] / 2, p["rest"]
    return -(p["log_variance"] ** 2) / 18 + dist.Normal(0, jnp.exp(log_scale * centred)).log_prob(rest).sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("centred", [False, True])
def test_a_funnel_without_sites_is_right_or_named(seed, centred):
    init = {"log_variance": 0.0, "rest": np.zeros(9)}
    fit = tsghmc_cli.sample_density(lambda p: funnel(p, centred), init, seed=seed)
    if fit.status == "ok" or not centred:
        assert fit.status == "ok"
        assert [fit.draws["log_variance"].mean(), fit.draws["log_variance"].std()] == pytest.approx([0, 3], abs=0.3)
    else:
        assert "log_variance is low" in fit.warnings[0]


@pytest.mark.slow
def test_a_sum_in_place_of_a_mean_misleads_the_batches_and_so_the_whole_table_is_read(cli):
    features, price = homes(40_000)
    write("model.py", SQUARES.replace(" / len(batch)", ""))
    result = cli(f"{SAMPLE} problem.data=homes.csv").result
    deviations = np.sqrt(np.diag(1e8 * np.linalg.inv(features.T @ features)))
    assert_matches(result, np.linalg.lstsq(features, price)[0], deviations)
    assert result.solution["sampler"] == "tamed_hmc"


def test_starts_that_are_all_the_same_are_warned_of(cli):
    write("model.py", (EXAMPLES / "banana.py").read_text() + "init = lambda rng: [0.0, 0.0]\n")
    assert "same start every time" in cli(SOLVE).err


@pytest.mark.slow
def test_least_absolute_deviations_reach_the_linear_programmes_optimum(cli):
    features, price = homes(300)
    write("model.py", DEVIATIONS)
    ended = cli(f"{SOLVE} problem.data=homes.csv")
    dual = linprog(-price, A_eq=features.T, b_eq=np.zeros(3), bounds=(-1, 1))
    assert ended.result.solution["objective"] == pytest.approx(-dual.fun / 300, rel=1e-5)
    assert list(ended.result.solution["theta"].values()) == pytest.approx(-dual.eqlin.marginals, rel=0.01)
    assert "no proof" in ended.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "slope", "reason"),
    [("x", "1.0", "keeps falling along theta_0"), ("(x - 1) ** 2", "2 * (x - 3)", "the slope of the loss is")],
    ids=["no minimum", "a wrong gradient"],
)
def test_a_doubtful_minimum_exits_3(cli, loss, slope, reason):
    in_one_dimension(loss, slope)
    assert reason in cli(SOLVE, code=3).err


@pytest.mark.parametrize(("words", "message"), [("task=sample", "set β=n"), ("β=50", "Add task=sample")])
def test_an_unclear_question_is_refused_and_leaves_no_folder(cli, words, message):
    assert message in cli(f"solve problem=custom {words}", f"problem.file={EXAMPLES / 'banana.py'}", code=2).err
    assert not Path("outputs").exists()


def test_an_interrupted_solve_resumes_to_the_same_bits(cli):
    line = "solve problem=quartic problem.dim=20 report=false"
    with interrupted_on_writing("checkpoints/draws-2.npz"):
        cli(f"{line} checkpoint_seconds=1e-5 out=stopped")
    assert "tsghmc resume" in cli("report stopped", code=2).err
    assert numbers_of(cli("resume stopped").folder) == numbers_of(cli(line).folder)
    assert "Going on from" in Path("stopped/run.log").read_text()


def test_weighted_rows_keep_the_mean_and_quieten_a_rare_feature():
    rng = np.random.default_rng(0)
    rare = rng.random(20_000) < 0.002
    pd.DataFrame({"rare": 1 * rare, "y": rng.integers(2, size=len(rare))}).to_csv("rows.csv", index=False)
    target = problem_of("logistic", "data=rows.csv", "target=y", "batch_size=64").target
    weighted = Strata.of(1 + 20.0 * rare).around(target, 64)
    points = np.tile([0.3, 0.1], (4000, 1))
    estimates = weighted.gradients(points, rng)
    exact = target.gradients(points[:1])[0]
    assert weighted.gradients(points[:1])[0] == pytest.approx(exact)
    assert (abs(estimates.mean(axis=0) - exact) < 4 * estimates.std(axis=0) / np.sqrt(4000)).all()
    assert estimates[:, 1].std() < target.gradients(points, rng)[:, 1].std() / 4
