"""Whether a run sees its own bias: the temperature of its draws, and the shift that taming gives a minimum."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from tests.helpers import write

RUN = "run report=false rmse.enabled=false"
GAUSSIAN = f"{RUN} problem=gaussian β=1 chains=16 records=500"
SEEDS = "-m seed=range(20)"
ILL_SCALED = """import numpy as np
dim = 2
PRECISION = np.array([1e-4, 1.0])
MODE = np.array([3000.0, 0.0])
def loss(theta, batch):
    return np.sum(PRECISION * (theta - MODE) ** 2) / 2
def gradient(theta, batch):
    return PRECISION * (theta - MODE)
"""
# The exact Ornstein–Uhlenbeck step towards a Gaussian of the given width.
EXACT_STEP = """
def step(s):
    for i in range(s.dim):
        for chain in range(s.lanes):
            s.theta[i, chain] = 0.8 * s.theta[i, chain] + 0.6 * params["width"] * s.noise[i, chain]
"""
AUTOREGRESSION = """import numpy as np
dim = 3
def init(rng):
    return 0.1 * rng.standard_normal(3)
def loss(theta, batch):
    residual = batch[:, 0] - theta[0] - theta[1] * batch[:, 1] - theta[2] * batch[:, 2]
    return np.mean(residual**2) / (2 * 0.15**2)
def gradient(theta, batch):
    pull = (theta[0] + theta[1] * batch[:, 1] + theta[2] * batch[:, 2] - batch[:, 0]) / 0.15**2
    return np.array([np.mean(pull), np.mean(pull * batch[:, 1]), np.mean(pull * batch[:, 2])])
"""


def advice_of(ended):
    (warning,) = [each for each in ended.summary["warnings"] if "draws are biased" in each]
    return re.search(r"Try (.*?)\.(?: |$)", warning)[1]


@pytest.mark.parametrize(
    ("words", "temperature"),
    [
        ("algorithm=sgld λ=0.5 problem.gradient_noise=0", 2 / (2 - 0.5)),
        ("algorithm=sgld λ=0.1 problem.gradient_noise=3", (2 + 0.1 * 3**2) / (2 - 0.1)),
        ("algorithm=tbaoab algorithm.taming=none λ=1 problem.gradient_noise=0", 1.0),
    ],
)
def test_the_temperature_of_a_gaussian_is_its_closed_form(cli, words, temperature):
    summary = cli(f"{GAUSSIAN} problem.dim=1 iterations=40000 records=2000 {words}").summary
    measured = summary["sampling"]["temperature"]
    assert measured["value"] == pytest.approx(temperature, abs=4 * measured["se"]) and measured["se"] < 0.03
    assert summary["biased"] is (temperature > 1)


@pytest.mark.parametrize("width", [0.8, 1.0, 1.2])
@pytest.mark.slow
def test_a_width_a_fifth_off_is_caught_and_right_draws_are_not_flagged(cli, width):
    write("exact.py", EXACT_STEP)
    line = f"{GAUSSIAN} {SEEDS} problem.dim=3 chains=8 iterations=4000 algorithm=sgld algorithm.integrator=exact.py"
    flagged = cli(f"{line} algorithm.params.width={width}").result.sweep.biased.eq(True).sum()
    assert flagged <= 1 if width == 1 else flagged == 20


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("the step size", "problem=gaussian algorithm=sgld λ=0.8 problem.gradient_noise=0"),
        ("gradient noise", "problem=gaussian algorithm=sgld λ=0.05 problem.gradient_noise=6"),
        ("taming", "problem=quartic algorithm=tbaoab λ=0.05 hparams.taming_level=0.1"),
    ],
)
def test_the_cause_is_named_and_the_advice_works(cli, cause, words):
    line = f"{RUN} β=1 chains=16 iterations=40000 records=1000 {words}"
    biased = cli(line)
    assert biased.summary["biased"] and f"The likely cause is {cause}" in biased.err
    assert "draws are biased" in biased.out
    assert cli(f"{line} {advice_of(biased)}").summary["biased"] is False


@pytest.mark.slow
def test_an_autoregression_that_mixes_but_is_too_wide_is_caught_and_fixed(cli):
    rng = np.random.default_rng(0)
    series = np.zeros(302)
    for t in range(2, len(series)):
        series[t] = 0.6 * series[t - 1] + 0.2 * series[t - 2] + 0.15 * rng.standard_normal()
    lags = np.column_stack([np.ones(300), series[1:-1], series[:-2]])
    deviations = 0.15 * np.sqrt(np.diag(np.linalg.inv(lags.T @ lags)))
    pd.DataFrame({"y": series[2:], "lag1": lags[:, 1], "lag2": lags[:, 2]}).to_csv("series.csv", index=False)
    write("model.py", AUTOREGRESSION)
    line = f"{RUN} problem=custom problem.file=model.py problem.data=series.csv task=sample β=300"
    line += " iterations=200000 chains=8"

    biased = cli(line)
    assert biased.summary["mixed"] and biased.summary["biased"]
    assert (biased.result.posterior.sd / deviations).max() > 1.2
    assert "Raise iterations or λ" not in biased.err

    fixed = cli(f"{line} {advice_of(biased)}")
    assert fixed.summary["biased"] is False
    assert list(fixed.result.posterior.sd) == pytest.approx(deviations, rel=0.08)


def test_a_sweep_shows_the_bias_of_each_job(cli):
    ended = cli(f"{GAUSSIAN} -m algorithm=sgld λ=0.02,0.8 iterations=40000 problem.gradient_noise=0")
    assert list(ended.result.sweep.biased) == [False, True]
    assert list(ended.result.sweep.temperature) == pytest.approx([2 / 1.98, 2 / 1.2], rel=0.1)
    assert "biased" in ended.out


def test_a_run_too_short_to_tell_says_that_its_bias_is_not_judged(cli):
    ended = cli(f"{GAUSSIAN} algorithm=sgld λ=0.01 iterations=300 chains=4")
    assert ended.summary["biased"] is None and "is not judged" in ended.out


@pytest.mark.slow
def test_draws_at_the_default_beta_are_not_called_a_posterior(cli):
    write("model.py", "dim = 1\nminimum = 0\ngradient = lambda t, x: t - x.mean()\n")
    write("x.csv", "x\n" + "\n".join(str(k * 7 % 31) for k in range(60)))
    line = f"{RUN} problem=custom problem.file=model.py problem.data=x.csv task=sample iterations=2000"
    complaint = cli(line).err
    assert "not a posterior: β is 1e10" in complaint and "Set β=60" in complaint
    assert "Try " not in complaint
    assert "not a posterior" not in cli(f"{line} β=60").err


@pytest.mark.slow
def test_right_draws_are_not_far_off_when_they_beat_the_estimate_of_the_minimum(cli):
    """Adam's estimate of u* stops short in the flat direction, so the excess risks are negative."""
    write("model.py", ILL_SCALED)
    line = "problem=custom problem.file=model.py task=sample β=1 algorithm=tbaoab algorithm.taming=none γ=0.02 λ=1"
    ended = cli(f"{RUN} {line} iterations=200000 chains=8 init=[3000,0]")
    assert list(ended.result.posterior.sd) == pytest.approx([100, 1], rel=0.05)
    assert ended.summary["optimum"]["value"] == 0  # Adam's own estimate is far above the given start
    assert ended.summary["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "rows"), [(60, 100), (1, 25_000)])
def test_the_taming_bias_of_a_large_model_is_measured(cli, dim, rows):
    """u = |θ − 1|²/2 plus a constant. The drift rests at θ = t in every coordinate."""
    pd.DataFrame({"x": np.resize([0.5, 1.5], rows)}).to_csv("x.csv", index=False)
    model = "loss = lambda t, x: ((t - x.mean()) ** 2).sum() / 2\ngradient = lambda t, x: t - x.mean()\n"
    write("model.py", f"dim = {dim}\n{model}")
    line = "problem=custom problem.file=model.py problem.data=x.csv m=0.5 r=0.5 hparams.taming_level=2"
    ended = cli(f"{RUN} {line} iterations=3000 chains=4")
    t = brentq(lambda t: 0.5 * t + (0.5 * t - 1) / np.sqrt(1 + dim * t**2 / 2), 0, 1)
    assert ended.summary["taming_bias"] == pytest.approx(dim * (t - 1) ** 2 / 2, rel=1e-3)
    assert "Taming bias" in ended.err


def test_a_taming_bias_that_cannot_be_measured_says_so(cli):
    write("model.py", "dim = 1\ngradient = lambda t, _: t - 1\n")
    assert "by how much is not judged" in cli(f"{RUN} problem=custom problem.file=model.py m=0.5 iterations=500").err


@pytest.mark.slow
def test_heavy_tails_are_not_called_unbiased_on_the_temperature_alone(cli):
    """At this step the wide part of the mixture gets too much mass, and yet each part has the right temperature."""
    parts = "narrow, wide = 9 * np.exp(-50 * t**2), 0.1 * np.exp(-(t**2) / 2)"
    gradient = f"def gradient(t, _):\n    {parts}\n    return (100 * narrow + wide) * t / (narrow + wide)\n"
    write("model.py", f"import numpy as np\ndim = 1\n{gradient}")
    line = "problem=custom problem.file=model.py task=sample β=1 algorithm=tbaoab algorithm.taming=none λ=0.141"
    ended = cli(f"{RUN} {line} iterations=100000")
    assert ended.result.posterior.sd[0] > 1.2 * np.sqrt(0.9 * 0.1**2 + 0.1)
    assert ended.summary["biased"] is not False
