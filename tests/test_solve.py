"""`tsghmc solve`, judged by definitions, SciPy and quadrature. The accuracy is asked of tSGHMC's own answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit

from tests import families
from tests.families import FAMILIES, cvar_by_definition, least_cvar_by_full_programme, saved
from tests.helpers import write

SCALES = (1e-4, 1.0, 1e9)


@pytest.fixture
def solve(cli):
    def run(problem, values, *words, code=0):
        path = write("data.csv", values) if isinstance(values, str) else saved("data.csv", values)
        return cli(f"solve problem={problem} problem.data={path} report=false", *words, code=code)

    return run


@pytest.mark.parametrize(("top", "level", "var", "cvar"), [(10, 0.75, 8, 9.2), (100, 0.95, 95, 98)])
def test_var_and_cvar_can_be_recomputed(solve, top, level, var, cvar):
    solution = solve("cvar", np.arange(1, top + 1)[:, None], f"problem.level={level}").result.solution
    assert (solution["var"], solution["cvar"], solution["rows"]) == (var, pytest.approx(cvar), top)
    assert solution["tail_rows"] == top - var and solution["status"] == "ok"


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("family", [families.claims, families.market, families.counts])
def test_cvar_in_any_units(solve, family, scale):
    losses = scale * family(np.random.default_rng(1), 3000, 1)
    solution, exact = (
        solve("cvar", losses, "problem.level=0.99").result.solution,
        cvar_by_definition(losses[:, 0], 0.99),
    )
    threshold = solution["tsghmc"]["var"]
    assert threshold + 100 * np.maximum(losses - threshold, 0).mean() == pytest.approx(exact, rel=1e-3)
    assert solution["cvar"] == pytest.approx(exact)


def test_the_bootstrap_is_scipys(solve):
    losses = np.random.default_rng(0).exponential(size=2000)
    expected = stats.bootstrap([losses], lambda x: cvar_by_definition(x, 0.95), n_resamples=2000, method="percentile")
    # Both are Monte Carlo estimates, whose ends vary by about 2% of the interval's width of 0.5.
    interval = solve("cvar", losses[:, None]).result.solution["cvar_interval"]
    assert interval == pytest.approx(list(expected.confidence_interval), abs=0.05)


def test_a_level_given_as_a_tail_and_too_short_a_table(solve):
    assert "0.95" in solve("cvar", np.arange(50.0)[:, None], "problem.level=0.05").err
    assert "at least 100 rows" in solve("cvar", np.arange(50.0)[:, None], "problem.level=0.99", code=2).err


def test_prices_become_returns_in_the_order_of_time(solve):
    for prices in ("p\n100\n110\n99\n", "date,p\n2024-01-03,99\n2024-01-02,110\n2024-01-01,100\n"):
        solution = solve("cvar", prices, "problem.values=prices", "problem.level=0.5").result.solution
        assert (solution["var"], solution["cvar"]) == pytest.approx((-0.1, 0.1))
    newest_first = "date,p\n2024-01-03,0\n2024-01-02,110\n2024-01-01,100\n"
    assert "row 2, column p: 0 is not" in solve("cvar", newest_first, "problem.values=prices", code=2).err
    walk = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, (300, 1)), axis=0))
    assert "problem.values=prices" in solve("cvar", walk, "problem.values=returns").err


@pytest.mark.parametrize(("place", "family"), list(enumerate(FAMILIES)))
def test_allocation_against_the_full_programme(solve, place, family):
    assets = (3, 10, 25, 50)[place % 4]
    losses = SCALES[place % 3] * family(np.random.default_rng(place), 1200, assets)
    solution, exact = solve("risk_allocation", losses).result.solution, least_cvar_by_full_programme(losses, 0.95)
    for answer, tolerance in ((solution, 1e-7), (solution["tsghmc"], 1e-3)):
        weights = np.array(list(answer["weights"].values()))
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        assert answer["cvar"] == pytest.approx(cvar_by_definition(losses @ weights, 0.95), rel=1e-9)
        assert answer["cvar"] == pytest.approx(exact, rel=tolerance)
    assert solution["lower_bound"] <= exact + 1e-8 * abs(exact) and solution["gap"] < 1e-7
    assert sum(solution["risk_share"].values()) == pytest.approx(1)


@pytest.mark.parametrize("order", [1, -1])
def test_the_latest_returns_are_held_out(solve, order):
    returns = -families.market(np.random.default_rng(0), 800, 4)
    file = pd.DataFrame(returns, pd.date_range("2020", periods=800), list("ABCD"))[::order].to_csv()
    held_out = solve("risk_allocation", file, "problem.values=returns").result.solution["held_out"]
    assert held_out["equal_weights_cvar"] == pytest.approx(cvar_by_definition(-returns[600:].mean(axis=1), 0.95))


@pytest.mark.parametrize("scale", SCALES)
def test_orders_for_whole_number_and_constant_demand(solve, scale):
    demand = scale * np.column_stack([families.counts(np.random.default_rng(2), 365, 4), np.full(365, 7)])
    solution = solve("newsvendor", demand, "problem.holding=0.2", "problem.shortage=0.7").result.solution

    def costs(orders):
        return np.maximum(0.2 * (orders - demand), 0.7 * (demand - orders)).mean(axis=0)

    least = np.min([costs(row) for row in demand], axis=0).sum()
    assert costs(np.array(list(solution["order"].values()))).sum() == pytest.approx(least)
    assert solution["expected_cost"] == pytest.approx(least)
    assert costs(np.array(list(solution["tsghmc"]["order"].values()))).sum() == pytest.approx(least, rel=1e-3)


def test_orders_for_normal_demand(cli):
    line = "solve problem=newsvendor problem.mean=[1200,40] problem.std=[300,5] problem.holding=1 problem.shortage=3"
    ended = cli(line)
    assert list(ended.result.solution["order"].values()) == pytest.approx(stats.norm.ppf(0.75, [1200, 40], [300, 5]))
    assert ended.result.solution["tsghmc"]["gap"] < 1e-3 and (ended.folder / "figures/solution.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "gradient"), [(40, "exact"), (8000, "control_variate")])
def test_the_posterior_against_quadrature(cli, rows, gradient):
    rng = np.random.default_rng(0)
    age = rng.normal(55, 12, rows)
    features = np.column_stack([age, 1e4 * (age + rng.normal(0, 4, rows))])
    standard = np.column_stack([np.ones(rows), (features - features.mean(axis=0)) / features.std(axis=0)])
    ill = rng.random(rows) < stats.logistic.cdf(standard @ [-1, 1.5, -0.5])
    frame = pd.DataFrame(features, columns=["age", "cost"]).assign(outcome=np.where(ill, "yes", "no"))
    frame.to_csv("patients.csv", index=False)
    ended = cli(f"solve problem=logistic problem.data=patients.csv problem.target=outcome report={rows < 100}")
    assert ended.result.solution["gradient"] == gradient

    # A grid over the coefficients in the file's units. The draws only place it, and it reaches well past them.
    draws = ended.result.theta.reshape(-1, 3)
    nodes = np.stack(np.meshgrid(*[np.linspace(-7, 7, 19)] * 3), -1).reshape(-1, 3)
    grid = draws.mean(axis=0) + nodes @ np.linalg.cholesky(np.cov(draws.T)).T
    signed = np.where(ill, 1, -1)[:, None] * np.column_stack([np.ones(rows), features])
    standardised = np.column_stack([grid @ [1, *features.mean(axis=0)], grid[:, 1:] * features.std(axis=0)])
    heights = np.array([log_expit(signed @ point).sum() for point in grid]) - (standardised**2).sum(axis=1) / 200
    mass = np.exp(heights - heights.max())
    mean = np.average(grid, axis=0, weights=mass)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=mass))
    assert (abs(ended.result.posterior["mean"] - mean) < 0.1 * sd).all()
    assert list(ended.result.posterior.sd) == pytest.approx(sd, rel=0.1)


def test_the_saved_network_gives_the_written_predictions(cli):
    rng = np.random.default_rng(0)
    inputs = rng.uniform([0, 1e5], [1e-3, 2e5], (600, 2))
    strength = 4e4 * abs(inputs[:, 0] - 5e-4) + 1e-4 * inputs[:, 1] + rng.normal(0, 0.5, 600)
    pd.DataFrame(inputs, columns=["a", "b"]).assign(strength=strength).to_csv("mixes.csv", index=False)
    result = cli("solve problem=regression problem.data=mixes.csv problem.target=strength").result
    network, table = np.load(result.folder / "network.npz"), result.tables["predictions"]
    predicted = np.maximum(inputs @ network["W1"].T + network["b1"], 0) @ network["W2"] + network["b2"]
    np.testing.assert_allclose(table.predicted, predicted)
    error = np.sqrt(np.mean((predicted - strength)[table["set"] == "held_out"] ** 2))
    assert result.solution["held_out"]["rmse"] == pytest.approx(error) and error < 1.3 * 0.5


def test_an_answer_that_cannot_be_vouched_for_exits_3(cli):
    ended = cli("solve problem=logistic iterations=50 report=false", code=3)
    assert "failed its checks" in ended.err and ended.result.solution["status"] != "ok"
