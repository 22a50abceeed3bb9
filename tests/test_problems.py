import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

from tests import families, plain
from tests.helpers import names_in, problem_of, target_of
from tsghmc_cli.experiments.minimum import reference_minimum
from tsghmc_cli.problems.losses import var_and_cvar

VARIED = [
    ("quartic", "dim=3", "gradient_noise=2"),
    ("artificial", "dim=3", "direction=[1,2,2]", "batch_size=4"),
    ("newsvendor", "mean=[3,1]", "std=2", "holding=[0.1,0.5]", "batch_size=3"),
    ("newsvendor", f"data={plain.DATA / 'danish.csv'}"),
    ("cvar", "power=1", "level=0.9"),
    ("regression", "hidden=3", "batch_size=33"),
]
CASES = [(name,) for name in names_in("problem")] + VARIED


def points_of(problem, count=3):
    return problem.target.starts(np.random.default_rng(1), count)


@pytest.mark.parametrize(
    ("case", "theta", "value"),
    [
        (["newsvendor"], [-0.02470853, -0.32754171, 0.07004997, 0.48111749, 0.88888851], 0.1436776751),
        (["cvar"], [9.88287], 24.2157917342),
        (["cvar", "eta=0"], [10.011123], 24.1661867748),
        (["risk_allocation"], [0.91963, -1.36949, -1.86704, 3.23653], 3.6423098705),
    ],
)
def test_known_minima(case, theta, value):
    optimum = reference_minimum(problem_of(*case))
    assert optimum.exact
    assert optimum.value == pytest.approx(value, abs=1e-9)
    np.testing.assert_allclose(optimum.theta, theta, atol=1e-8 if case == ["newsvendor"] else 3e-5)


def test_the_least_cvar_of_the_danish_claims():
    assert reference_minimum(problem_of("risk_allocation", "eta=0")).value == pytest.approx(3.52987963, abs=1e-8)


@pytest.mark.parametrize(
    "case", [*VARIED[:-1], ("logistic", "seed=3"), ("double_well", "dim=2"), ("risk_allocation", "level=0.8")]
)
def test_a_minimum_follows_the_parameters(case):
    problem = problem_of(*case)
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 4000}
    found = optimize.minimize(
        lambda x: problem.target.values(x[None])[0],
        np.full(problem.target.dim, 0.3),
        method="Nelder-Mead",
        options=options,
    )
    assert -1e-9 < found.fun - reference_minimum(problem).value < 1e-5


def test_the_networks_minimum_is_marked_as_an_estimate():
    optimum = reference_minimum(problem_of("regression"))
    assert not optimum.exact
    assert 0.094 < plain.regression().objective(optimum.theta) == pytest.approx(optimum.value)
    assert optimum.value < 0.0995


@pytest.mark.parametrize("name", plain.PROBLEMS)
def test_objectives_match_their_plain_versions(name):
    problem, truth = problem_of(name), plain.PROBLEMS[name]()
    points = points_of(problem, 2)
    np.testing.assert_allclose(problem.target.values(points), list(map(truth.objective, points)), rtol=1e-7)


@pytest.mark.parametrize("case", CASES, ids=" ".join)
def test_gradients_match_finite_differences(case):
    problem = problem_of(*case)
    for point, gradient in zip(points_of(problem), problem.target.gradients(points_of(problem)), strict=True):
        steps = 1e-7 * np.eye(problem.target.dim)
        differences = (problem.target.values(point + steps) - problem.target.values(point - steps)) / 2e-7
        np.testing.assert_allclose(gradient, differences, atol=2e-6, rtol=1e-6)


@pytest.mark.parametrize("case", CASES + [("logistic", f"batch_size={size}") for size in (10, 100)], ids=" ".join)
def test_stochastic_gradients_have_the_exact_mean_at_any_batch_size(case):
    problem = problem_of(*case)
    point, count = points_of(problem, 1), 2000 if problem.target.dim > 100 else 100_000
    draws = problem.target.gradients(np.tile(point, (count, 1)), np.random.default_rng(0))
    assert (
        abs(draws.mean(axis=0) - problem.target.gradients(point)[0]) <= 4.5 * draws.std(axis=0) / count**0.5 + 1e-10
    ).all()


@pytest.mark.parametrize(("top", "level", "expected"), [(10, 0.75, (8, 9.2)), (100, 0.95, (95, 98))])
def test_var_and_cvar_of_small_tables(top, level, expected):
    assert var_and_cvar(np.arange(1.0, top + 1), level) == pytest.approx(expected)


@given(st.lists(st.integers(-50, 50), min_size=20, max_size=200), st.integers(50, 95))
def test_var_and_cvar_follow_their_definitions(losses, percent):
    var, cvar = var_and_cvar(np.array(losses, float), percent / 100)
    assert var == min(x for x in losses if 100 * sum(y <= x for y in losses) >= percent * len(losses))
    assert cvar == pytest.approx(families.cvar_by_definition(np.array(losses, float), percent / 100), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "dim", "beta", "square"),
    [("quartic", 1, 1, 0.46792), ("double_well", 100, 1, 10.46016), ("gaussian", 7, 4, 1.75)],
)
def test_radial_distributions(name, dim, beta, square):
    distribution = problem_of(name, f"dim={dim}").distribution(beta)
    assert distribution.mean_square == pytest.approx(square, abs=1e-5)
    assert dim * distribution.marginal(0).moment(2) == pytest.approx(square, rel=1e-3)
    assert np.sum(distribution.draw(np.random.default_rng(0), 40_000) ** 2, axis=1).mean() == pytest.approx(
        square, rel=0.02
    )


def test_the_logistic_distribution_matches_a_plain_grid():
    problem, axis = problem_of("logistic"), np.linspace(-6, 6, 61)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    density = np.exp(-30 * problem.target.values(grid.reshape(-1, 3))).reshape(grid.shape[:3]).sum(axis=(0, 2))
    moments = [integrate.trapezoid(axis**k * density) / integrate.trapezoid(density) for k in (1, 2)]
    assert [problem.distribution(30).marginal(1).moment(k) for k in (1, 2)] == pytest.approx(moments, rel=1e-3)


@pytest.mark.parametrize(("hidden", "batch"), [(20, 256), (3, 70)])
def test_the_network_in_single_precision_is_within_its_rounding(hidden, batch):
    keys = (f"hidden={hidden}", f"batch_size={batch}")
    double, single = (target_of("regression", *keys, f"precision={each}") for each in ("double", "single"))
    points = double.starts(np.random.default_rng(0), 5)
    for rng in (lambda: None, lambda: np.random.default_rng(1)):
        difference = abs(single.gradients(points, rng()) - double.gradients(points, rng())).max()
        assert 0 < difference < 1e-5
    np.testing.assert_array_equal(single.values(points), double.values(points))
