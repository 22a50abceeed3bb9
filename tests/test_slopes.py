"""Slopes: which points they use, what they are fitted against, and how often their intervals hold the true order."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import linear_schemes
from tests.helpers import QUICK, write
from tsghmc_cli.inference.measures.slopes import ErrorPoint, fit_slope
from tsghmc_cli.results.summary import Estimate

SIZES = 0.01 * 2.0 ** np.arange(5)
CLIP = "def tame(s):\n    for i in range(s.dim):\n        s.drift[i] = {} * s.gradient[i]\n"


def points(x, y, relative_error=0.0, **fields):
    noise = np.exp(relative_error * np.random.default_rng(0).standard_normal((len(x), 1000)))
    return [
        ErrorPoint(x[k], Estimate(abs(y[k])), abs(y[k]) * noise[k], 100, is_negative=y[k] < 0) for k in range(len(x))
    ]


def plain_slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


@given(st.floats(-3, 3), st.floats(-20, 20))
def test_a_power_has_its_exponent_and_no_bend(power, log_scale):
    slope = fit_slope(points(SIZES, np.exp(log_scale) * SIZES**power), "λ")
    assert [slope.low, slope.value, slope.high] == pytest.approx([power] * 3, abs=1e-8)
    assert all(slope.used) and slope.note == ""


def test_the_interval_holds_scatter_that_the_chains_do_not_show():
    rng = np.random.default_rng(0)
    fits = [fit_slope(points(SIZES, SIZES * np.exp(rng.normal(0, 0.2, 5)), 0.001), "λ") for _ in range(400)]
    assert np.mean([fit.low < 1 < fit.high for fit in fits]) > 0.95


def test_a_bend_is_named_and_the_interval_holds_both_ends():
    slope = fit_slope(points(SIZES, SIZES + 20 * SIZES**2, 0.001), "λ")
    assert (
        slope.bends and "bends" in slope.note and slope.low < 7 / 6 < 37 / 21 < slope.high
    )  # its true slopes at the ends


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_the_interval_holds_the_order_when_the_reference_has_the_same_error(order):
    sizes, reference = 0.01 * 2.0 ** np.arange(4), 0.002
    ladder = [replace(each, reference_x=reference) for each in points(sizes, sizes**order - reference**order, 0.001)]
    slope = fit_slope(ladder, "λ")
    assert slope.low < order < slope.high


@pytest.mark.slow
def test_the_interval_of_an_excess_risk_holds_the_order_that_lies_above_the_thermal_floor(cli):
    """It is about 1/2β + λ/4."""
    words = "problem=gaussian problem.gradient_noise=1 algorithm=sgld task=optimize β=1000 horizon=20 chains=4000"
    slopes = cli(f"run -m {words} λ=0.002,0.003,0.004,0.006 rmse.enabled=false report=false").result.table("slopes")
    (row,) = slopes[slopes.measure == "excess_risk"].itertuples()
    assert row.low < 1 < row.high and "Without the floor" in row.note


def test_points_beyond_a_change_of_sign_are_left_out_and_two_points_give_no_interval():
    slope = fit_slope(points(SIZES, SIZES * [1, 1, 1, -1, -1]), "λ")
    assert slope.used == [True] * 3 + [False] * 2 and "change of sign: λ = 0.08, 0.16" in slope.note
    pair = fit_slope(points(SIZES[:2], SIZES[:2]), "λ")
    assert pair.value == pytest.approx(1) and np.isnan(pair.low)
    assert np.isnan(fit_slope(points(SIZES[:3], SIZES[:3] * [1, 1, -1]), "λ").value)


@pytest.mark.slow
def test_a_lost_job_and_points_on_the_floor_are_left_out(cli):
    line = "run -m problem=quartic algorithm=tsghmc,tbaoab gradient=exact λ=0.0125,0.025,0.05,0.1,0.2 horizon=2000"
    ended = cli(f"{line} chains=32 report=false")
    slopes = ended.result.slopes.set_index("algorithm")
    assert list(slopes.measure) == ["w2", "w2"]  # and none of a sampler's excess risk
    ours = slopes.loc["tsghmc"]
    jobs = ended.result.sweep[:4].query("w2 > 1.5 * w2_floor")
    assert ours.slope == pytest.approx(plain_slope(jobs["hparams.step_size"], jobs.w2)) and ours.points == len(jobs)
    assert ours.slope < 1.5 and "unstable: λ = 0.2." in ours.note and ours.note in ended.out
    assert np.isnan(slopes.slope["tbaoab"]) and slopes.points["tbaoab"] == 0


@pytest.mark.slow
def test_an_error_that_taming_keeps_from_0_gets_no_slope(cli):
    line = "run -m λ=0.005,0.01,0.02 horizon=500 rmse.enabled=false report=false"
    for problem in ("problem=quartic hparams.taming_level=1", "problem=newsvendor"):
        (row,) = cli(f"{line} {problem}").result.slopes.itertuples()
        assert np.isnan(row.slope) and "floor" in row.note


SGLD = "run -m problem=gaussian algorithm=sgld task=optimize iterations=400 chains=512 report=false"


@pytest.mark.parametrize(
    ("words", "key", "order"),
    [  # The excess risk is d(2/β + λσ²/batch)/(2(2 − λ)).
        ("λ=0.1 β=10,100,1000", "hparams.beta", -1),
        ("λ=0.1 β=10 problem.dim=1,4,16", "problem.dim", 1),
        ("λ=0.1 β=inf problem.gradient_noise=1 problem.batch_size=1,4,16", "problem.batch_size", -1),
        (
            "λ=0.1,0.2 β=inf problem.gradient_noise=1,2,4 study.against=problem.gradient_noise",
            "problem.gradient_noise",
            2,
        ),
    ],
)
def test_a_slope_is_fitted_against_any_swept_number(cli, words, key, order):
    for row in (slopes := cli(f"{SGLD} {words}").result.slopes).itertuples():
        assert (row.key, row.points) == (key, 3) and row.low < order < row.high
        assert row.slope == pytest.approx(order, abs=0.1)
    assert len(slopes) == (2 if "study" in words else 1)


@pytest.mark.slow
def test_report_can_choose_the_key_and_one_that_is_not_swept_is_refused(cli):
    folder = cli(f"{SGLD} β=10,100,1000 problem.dim=1,2,4 λ=0.1").folder
    assert set(cli("report study.against=problem.dim", folder).result.slopes.key) == {"problem.dim"}
    assert "not a number that is swept" in cli("report study.against=γ", folder, code=2).err
    assert "hparams.beta" in cli(f"{SGLD} β=1,2 study.against=bet", code=2).err


def test_ladders_are_compared_against_the_friction_too(cli):
    slopes = cli("run -m problem=newsvendor γ=1,2,4 chains=8 rmse.horizon=1 report=false").result.slopes
    assert list(slopes.query("measure == 'rmse'").key) == ["hparams.gamma"] + ["hparams.step_size"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("change", ["an edited file", "γ=2", "nothing"])
def test_report_joins_two_folders_as_one_curve_only_if_nothing_else_differs(cli, change):
    write("own.py", CLIP.format(1.0))
    line = "run -m problem=quartic algorithm.taming=own.py task=optimize horizon=1 chains=8 report=false"
    line += " rmse.enabled=true rmse.horizon=1"
    cli(f"{line} λ=0.01,0.02 out=first")
    write("own.py", CLIP.format(0.5 if change == "an edited file" else 1.0))
    cli(f"{line} λ=0.04,0.05 out=second {change if '=' in change else ''}")
    shutil.move("first", "moved")
    slopes = cli("report moved second").result.slopes.query("measure == 'rmse'")
    assert list(slopes.points) == ([4] if change == "nothing" else [2, 2])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_sweep_over_two_algorithms_loses_no_column(cli):
    ended = cli(f"run -m algorithm=tsghmc,tusla λ=1e-3,2e-3 {QUICK} rmse.enabled=true rmse.horizon=0.1 report=true")
    assert "<th>λ</th><th>step_size</th>" in "".join((ended.folder / "report.html").read_text().split())


def share_covered(slopes):
    fitted = slopes.dropna(subset="slope")
    assert len(fitted) > 0.6 * len(slopes)
    return ((fitted.low <= fitted.order) & (fitted.order <= fitted.high)).mean()


@pytest.mark.slow
def test_the_intervals_of_100_ladders_hold_their_orders():
    slopes = pd.concat(map(linear_schemes.ladder, range(100)))
    assert 0.89 < share_covered(slopes) < 0.995 and (slopes.high - slopes.low).median() < 0.2


@pytest.mark.slow
def test_the_intervals_of_100_sweeps_hold_the_order_of_w2():
    assert share_covered(pd.concat(linear_schemes.w2_sweep(seed, "lmc", (0.3, 0.8)) for seed in range(100))) > 0.89


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["mala", "tbaoab"])
def test_an_exact_sampler_never_gets_an_order(algorithm):
    assert pd.concat(linear_schemes.w2_sweep(seed, algorithm, (0.3, 1)) for seed in range(50)).slope.isna().all()
