"""Strong and weak errors from the ladder, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.helpers import EXAMPLES, ROOT, ladder_of, write

LADDER = "run task=optimize measures=error iterations=1 report=false gradient=exact rmse.enabled=true"
GAUSSIAN = f"{LADDER} problem=gaussian hparams.taming_level=inf init=0 rmse.horizon=1"
QUARTIC = f"{LADDER} problem=quartic init=1 rmse.horizon=1 rmse.reference_step=1e-3"


def orders(ended):
    return ended.result.slopes.set_index("measure")


def lmc_mean_square(step_size):
    kept = (1 - step_size) ** (2 * round(1 / step_size))
    return (1 - kept) / (1 - step_size / 2)


@pytest.mark.parametrize(("function", "factor"), [("square", 1), ("objective", 0.5), ("f.py", 3)])
def test_the_weak_error_of_lmc_is_the_closed_forms(cli, function, factor):
    write("f.py", "def f(theta):\n    return 3 * theta[0] ** 2\n")
    line = f"{GAUSSIAN} algorithm=lmc chains=4000 rmse.step_sizes=[0.05,0.1,0.2] rmse.reference_step=0.01"
    table = cli(f"{line} rmse.test_function={function}").result.rmse
    exact = factor * (np.array([lmc_mean_square(size) for size in table.step_size]) - lmc_mean_square(0.01))
    assert (abs(table.weak_error - exact) < 3 * table.weak_error_se).all()
    assert (table.weak_error_se < 0.1 * abs(exact)).all()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("g = 1", "must define f(theta)"), ("f = lambda theta: [1, 2]", "one number"), ("f = lambda t: t[5]", "line 1")],
)
def test_a_bad_test_function_is_refused_before_the_run(cli, text, complaint):
    write("f.py", text)
    assert complaint in cli(f"{GAUSSIAN} rmse.test_function=f.py", code=2).err
    assert "square, objective or a Python file" in cli(f"{GAUSSIAN} rmse.test_function=cube", code=2).err


@pytest.mark.parametrize(
    ("algorithm", "strong", "weak"),
    [("lmc", 1, 1), ("tsghmc", 1, 1), ("klmc", 1, 1), ("tbaoab", 1, 2), ("tobabo", 1, 2), ("tubu", 2, 2)],
)
def test_each_scheme_shows_its_orders_at_step_sizes_that_divide_nothing(cli, algorithm, strong, weak):
    line = f"{QUARTIC} β=40 chains=8000 rmse.step_sizes=[0.0131,0.0277,0.0519,0.0977] algorithm={algorithm}"
    assert list(orders(cli(line)).slope) == pytest.approx([strong, weak], abs=0.2)  # test_slopes.py tests the intervals


def test_ubu_has_order_2_on_the_usual_ladder_in_several_dimensions(cli):
    line = f"{LADDER} problem=quartic problem.dim=3 algorithm=tubu chains=32 rmse.horizon=1"
    assert orders(cli(line)).slope["rmse"] == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_coupling_the_area_leaves_a_schemes_distribution_as_it_is():
    """KLMC is exact without a force. A reference step nearly as long as the rung's makes the bridge matter."""
    words = "problem=gaussian algorithm=klmc β=1 γ=1 init=0 chains=100000 rmse.horizon=0.13 rmse.exact_horizon=false"
    ends = ladder_of(*words.split(), "rmse.step_sizes=[0.13]", "rmse.reference_step=0.09").rungs.ravel()
    variance = 2 * 0.13 - 3 + 4 * np.exp(-0.13) - np.exp(-0.26)
    assert stats.kstest(ends, stats.norm(0, np.sqrt(variance)).cdf).pvalue > 0.001
    assert ends.var() == pytest.approx(variance, rel=0.015)


@pytest.mark.slow
def test_an_integrator_that_draws_a_uniform_and_never_rejects_gets_a_ladder(cli):
    line = f"{QUARTIC} algorithm=lmc chains=256 rmse.step_sizes=[0.0125,0.025,0.05] algorithm.integrator="
    ended = cli(line + str(ROOT / "tests/cases/midpoint.py"))
    assert orders(ended).slope["rmse"] == pytest.approx(1, abs=0.1) and "rejects" not in ended.err
    assert cli(line + str(EXAMPLES / "metropolis.py")).result.rmse is None


def test_weights_that_would_change_the_extra_normals_are_refused(cli):
    write("own.py", "extra_noise = True\narea = (0.5,)\ndef step(s):\n    pass\n")
    assert "add up to 1" in cli(f"{GAUSSIAN} algorithm.integrator=own.py", code=2).err


def test_a_rung_that_taming_keeps_finite_is_still_left_out(cli):
    line = f"{LADDER} problem=quartic init=3 chains=8 rmse.horizon=60 rmse.reference_step=1e-3"
    ended = cli(f"{line} rmse.step_sizes=[0.005,0.01,0.02,0.3]")
    assert (
        orders(ended).slope["rmse"] == pytest.approx(1, abs=0.2) and "unstable: λ = 0.3" in orders(ended).note["rmse"]
    )
