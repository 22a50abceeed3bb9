"""Answers that are put to use: limits, ordering rules, predictions and sweeps, against SciPy and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special
from sklearn import datasets, linear_model, metrics

import tsghmc_cli
from tests import families
from tests.helpers import ROOT, interrupted_on_writing, problem_of, write
from tsghmc_cli.problems.logistic.held_out import area_under_curve
from tsghmc_cli.problems.newsvendor.exact_rule import best_rule

COSTS = "problem.holding=0.2 problem.shortage=0.7"
ALLOCATE = "solve problem=risk_allocation problem.data=returns.csv problem.values=returns"


@pytest.fixture
def returns():
    values = np.linspace(0, 0.004, 6) - families.market(np.random.default_rng(3), 900, 6)
    families.saved("returns.csv", values)
    return values


def least_cvar_in_full(returns, lower, upper, min_return):
    """Rockafellar and Uryasev's programme, with an unknown for each row."""
    rows, assets = returns.shape
    excesses = sparse.hstack([-returns, -np.ones((rows, 1)), -sparse.eye(rows)])
    return optimize.linprog(
        np.concatenate([np.zeros(assets), [1], np.full(rows, 20 / rows)]),
        sparse.vstack([excesses, np.append(-returns.mean(axis=0), np.zeros(rows + 1))[None]]),
        np.append(np.zeros(rows), -min_return),
        np.append(np.ones(assets), np.zeros(rows + 1))[None],
        [1],
        [*np.broadcast(np.full(assets, lower), upper), (None, None)] + [(0, None)] * rows,
    ).fun


@pytest.mark.parametrize(
    ("lower", "upper", "share"), [(0, 0.25, 0), (0.1, 1, 0), (0, 1, 0.95), (0.02, [0.1] * 3 + [0.5] * 3, 0.7)]
)
def test_an_allocation_within_limits_is_the_full_programmes(cli, returns, lower, upper, share):
    wanted = np.quantile(returns.mean(axis=0), share)
    limits = [f"problem.min_weight={lower}", f"problem.max_weight={upper}", f"problem.min_return={wanted}"]
    solution = cli(f"{ALLOCATE} report=false", *limits).result.solution
    weights = np.array(list(solution["weights"].values()))
    assert (weights >= lower).all() and (weights <= upper).all() and weights.sum() == pytest.approx(1)
    assert solution["mean_return"] == pytest.approx(returns.mean(axis=0) @ weights)
    assert solution["mean_return"] > wanted - 1e-10
    exact = least_cvar_in_full(returns, lower, upper, wanted)
    assert [solution["cvar"], solution["lower_bound"]] == pytest.approx([exact, exact], rel=1e-7)


@pytest.mark.parametrize("limits", ["max_weight=0.1", "min_weight=0.2", "max_weight=0.3 problem.min_return=1"])
def test_limits_that_cannot_be_met_are_refused_with_the_nearest_that_can(cli, returns, limits):
    line = f"{ALLOCATE} report=false problem.{limits}"
    nearest = cli(line, code=2).err.split("can be met is ")[1].strip().rstrip(".")
    assert cli(f"{line} {nearest}").result.solution["gap"] < 1e-6
    assert "tsghmc solve" in cli(f"{line} {nearest}".replace("solve", "run"), code=2).err


def test_a_sweep_of_returns_draws_the_frontier_and_resumes(cli, returns):
    wanted = np.quantile(returns.mean(axis=0), [0.6, 0.8, 0.95]).round(6)
    with interrupted_on_writing("1/solution.json"):
        cli(f"{ALLOCATE} -m out=frontier problem.min_return={','.join(map(str, wanted))}")
    result = cli("resume frontier").result
    assert list(result.sweep.cvar) == pytest.approx([least_cvar_in_full(returns, 0, 1, each) for each in wanted])
    assert list(result.sweep["problem.min_return"]) == list(wanted) and len(result.tables["answers"]) == 18
    assert (result.folder / "figures/frontier.png").exists() and result.summary["status"] == "ok"


def test_a_sweep_of_levels_is_a_table_of_risks_and_a_doubt_gives_exit_3(cli):
    write("losses.csv", "loss\n" + "\n".join(f"{k}.0" for k in range(100, 0, -1)))
    table = cli("solve -m problem=cvar problem.data=losses.csv problem.level=0.9,0.95").result.sweep
    assert list(table["var"]) == [90, 95] and list(table.cvar) == pytest.approx([95.5, 98])
    table = cli("solve -m problem=logistic iterations=50,400000 report=false", code=3).result.sweep
    assert list(table.status) == ["unvouched", "ok"]


@pytest.fixture
def days():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2021-01-01", periods=1500)
    frame = pd.DataFrame({"date": dates, "weekday": dates.day_name(), "temp": rng.normal(12, 8, 1500).round(1)})
    frame["sold"] = rng.poisson(np.maximum(100 + 60 * (dates.day_of_week > 4) + 3 * frame.temp, 1))
    frame[::-1].to_csv("days.csv", index=False)
    return frame


def test_an_ordering_rule_is_the_quantile_regression(cli, days):
    ended = cli(f"solve problem=newsvendor problem.data=days.csv problem.target=sold {COSTS}")
    solution = ended.result.solution
    x = pd.get_dummies(days[["temp", "weekday"]], prefix_sep="=", drop_first=True, dtype=float)

    def peers_cost(fitted, scored):
        peer = linear_model.QuantileRegressor(quantile=7 / 9, alpha=0).fit(x[fitted], days.sold[fitted])
        return 0.9 * metrics.mean_pinball_loss(days.sold[scored], peer.predict(x[scored]), alpha=7 / 9)

    least = peers_cost(slice(None), slice(None))
    assert [solution["expected_cost"], solution["lower_bound"]] == pytest.approx([least, least], rel=1e-7)
    assert solution["tsghmc"]["objective"] == pytest.approx(least, rel=1e-3)
    assert solution["held_out"]["cost"] == pytest.approx(peers_cost(slice(1125), slice(1125, None)), rel=0.01)
    assert solution["held_out"]["cost"] < solution["held_out"]["constant_cost"] / 2 and "default" not in ended.err

    days[["temp", "weekday"]].to_csv("new.csv", index=False, sep=";", decimal=",")
    orders = tsghmc_cli.predict(ended.folder, "new.csv").predictions.predicted
    assert 0.9 * metrics.mean_pinball_loss(days.sold, orders, alpha=7 / 9) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_a_rule_holds_with_ties_rare_levels_and_collinear_features(seed):
    rng = np.random.default_rng(seed)
    flags = rng.random((1500, 3)) < [0.5, 0.1, 0.003]
    x = np.column_stack([np.ones(1500), flags, 1 - flags[:, 0], seed % 2 * rng.standard_t(2, 1500)])
    y = rng.poisson(3 + 4 * flags[:, 0]).astype(float)
    level = rng.uniform(0.05, 0.99)
    found = best_rule(np.column_stack([x, y]), 1 - level, level, guess=rng.normal(size=6))
    peer = linear_model.QuantileRegressor(quantile=level, alpha=0).fit(x, y)
    least = metrics.mean_pinball_loss(y, peer.predict(x), alpha=level)
    assert [found.cost, found.bound] == pytest.approx([least, least], rel=1e-6)


def test_features_are_never_silently_products_nor_costs_silently_the_papers(cli, days):
    warnings = cli("solve problem=newsvendor problem.data=days.csv problem.ordering_cost=0.001 report=false").err
    assert "problem.target=sold" in warnings and "are the default" in warnings and "is quadratic" in warnings


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_an_odds_ratio_is_for_a_step_that_suits_its_column(cli, unit):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(2000)
    pd.DataFrame({"x": x * unit, "y": 1 * (rng.random(2000) < special.expit(x))}).to_csv("rows.csv", index=False)
    ended = cli("solve problem=logistic problem.data=rows.csv problem.target=y report=false")
    assert ended.result.solution["steps"]["x"] == pytest.approx(unit)
    assert ended.result.solution["step_odds_ratios"]["x"] == pytest.approx(np.e, rel=0.15)
    assert "inf" not in ended.out.split()


@pytest.mark.slow
def test_a_posterior_on_scikit_learns_data_and_its_predictions(cli):
    frame = datasets.load_breast_cancer(as_frame=True).frame[
        ["mean radius", "mean texture", "mean smoothness", "target"]
    ]
    frame.to_csv("cells.csv", index=False)
    x = frame.drop(columns="target")
    fitted = cli("solve problem=logistic problem.data=cells.csv problem.target=target")
    peer = linear_model.LogisticRegression(C=1e9, solver="newton-cholesky").fit(x, frame.target)
    answer = fitted.result.tables["answer"][1:]
    assert (abs(answer["mean"] - peer.coef_[0]) < 0.4 * answer.sd).all()
    assert list(np.log(answer.odds_ratio_high)) == pytest.approx(list(answer.high))
    held_out = fitted.result.solution["held_out"]
    chances = peer.predict_proba(x)[:, 1]
    assert held_out["auc"] == pytest.approx(metrics.roc_auc_score(frame.target, chances), abs=0.005)
    assert 1 < held_out["log_loss"] / metrics.log_loss(frame.target, chances) < 1.15
    assert area_under_curve(chances.round(1), frame.target.to_numpy() > 0) == pytest.approx(
        metrics.roc_auc_score(frame.target, chances.round(1))
    )

    x.iloc[:, ::-1].assign(note="x").to_csv("new.csv", index=False)
    predicted = cli("predict", fitted.folder, "new.csv").result.predictions
    by_draw = special.expit(np.column_stack([np.ones(len(x)), x]) @ fitted.result.theta.reshape(-1, 4).T)
    assert list(predicted.predicted) == pytest.approx(by_draw.mean(axis=1), abs=0.01)
    assert ((predicted.low <= chances) & (chances <= predicted.high)).all() and predicted.row[0] == 2


def test_a_network_scores_new_rows_by_its_reading_or_says_what_is_wrong(cli, days):
    fitted = cli("solve problem=regression problem.data=days.csv problem.target=sold iterations=1000 report=false")
    again = cli("predict", fitted.folder, "days.csv").result.predictions
    assert list(again.predicted) == pytest.approx(list(fitted.result.predictions.predicted))
    for text, message in [
        ("temp,weekday\n3.5,Funday\n", "row 2, column weekday: the fit never saw 'Funday'"),
        ("temps,weekday\n3.5,Monday\n", "no column temp, which the fit needs. Did you mean temps?"),
        ("temp,weekday\n?,Monday\n4,Monday\n", "row 2, column temp: '?' stands for"),
    ]:
        assert message in cli("predict", fitted.folder, write("new.csv", text), code=2).err
    assert "far outside" in cli("predict", fitted.folder, write("new.csv", "temp,weekday\n290,Monday\n")).err


def test_a_network_that_the_release_stored_predicts(cli):
    stored = tsghmc_cli.load(ROOT / "tests/releases/b3cea46/network")
    again = cli("predict", stored.folder, stored.folder / "mixes.csv").result.predictions
    assert list(again.predicted) == pytest.approx(list(stored.predictions.predicted))


def patients(rows, **more):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    frame = pd.DataFrame({"x": x, "y": 1 * (rng.random(rows) < special.expit(x - 1))})
    frame.assign(**more).to_csv("patients.csv", index=False)


def test_collinear_columns_are_named():
    patients(
        90,
        a=lambda f: 1 * (f.index % 3 == 0),
        b=lambda f: 1 * (f.index % 3 == 1),
        c=lambda f: 1 - f.a - f.b,
        z=lambda f: 2 * f.x,
    )
    for problem in ("logistic", "regression"):
        warnings = " ".join(problem_of(problem, "data=patients.csv", "target=y").sources.warnings)
        assert "collinear: a, b, c." in warnings and "collinear: x, z." in warnings


def test_separation_that_the_mode_does_not_show_is_named(cli):
    patients(60, y=lambda f: 1 * (f.x > f.x.median()))
    line = "solve problem=logistic problem.data=patients.csv problem.target=y report=false"
    assert "Separation: x " in cli(f"{line} problem.prior_std=0.3").err
    patients(60)
    assert "Separation" not in cli(f"{line} problem.prior_std=0.3").err


@pytest.mark.parametrize("rows", [400, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_rare_feature_without_events_is_solved_with_a_warning(cli, rows):
    patients(rows, rare=lambda f: 1 * ((f.y == 0) & ((f.y == 0).cumsum() <= 9)))
    ended = cli("solve problem=logistic problem.data=patients.csv problem.target=y report=false")
    assert "Separation: rare " in ended.err and ended.result.solution["posterior"]["rare"]["high"] < 0


def test_only_a_close_key_is_suggested(cli):
    complaint = cli("solve problem=regression problem.predict=x", code=2).err
    assert "Did you mean" not in complaint and "hidden, eta, power" in complaint and "target" in complaint
