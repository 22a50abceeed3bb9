"""`precondition=` under `run`, on a Gaussian whose scales are a million apart."""

import numpy as np
import pytest

from tests.helpers import numbers_of, write

MODEL = """import jax.numpy as jnp
dim = 2
minimum = 0.0
def loss(theta, batch):
    a = (theta[0] - 5000) / 1000
    b = (theta[1] - 2) / 0.001
    return (a * a - 1.8 * a * b + b * b) / (2 * 0.19)
"""
MEANS, DEVIATIONS = np.array([5000, 2]), np.array([1000, 0.001])  # and a correlation of 0.9
RUN = "run problem=custom problem.file=model.py report=false"


@pytest.fixture(autouse=True)
def model():
    write("model.py", MODEL)


@pytest.mark.parametrize("words", ["precondition=dense", "precondition=diagonal algorithm=tbaoab λ=0.2"])
def test_any_algorithm_samples_an_ill_scaled_distribution_when_preconditioned(cli, words):
    ended = cli(f"{RUN} task=sample β=4 iterations=20000 {words}")
    posterior = ended.result.posterior
    assert (posterior["mean"] - MEANS).to_numpy() / DEVIATIONS == pytest.approx(0, abs=0.03)
    assert posterior.sd.to_numpy() == pytest.approx(DEVIATIONS / 2, rel=0.05)
    assert ended.summary["biased"] is False and not ended.summary["warnings"]
    axes = ended.result.arrays("frame")["axes"]
    assert (np.hypot(*axes.T) if "dense" in words else axes) == pytest.approx(DEVIATIONS / 2, rel=0.1)
    assert f"with a {words.split()[0].split('=')[1]} preconditioner" in ended.out


def test_the_bias_of_a_step_is_that_of_a_standard_normal_distribution_and_the_advice_mends_it(cli):
    line = f"{RUN} task=sample β=4 precondition=dense algorithm=sgld iterations=4000"
    ended = cli(f"{line} λ=0.5")
    assert ended.summary["sampling"]["temperature"]["value"] == pytest.approx(4 / 3, abs=0.04)
    assert "likely cause is the step size" in ended.err
    advice = ended.err.split("Try ")[1].splitlines()[0].rstrip(".")
    assert cli(f"{line} {advice}").summary["biased"] is False


def test_a_minimum_is_found_from_the_usual_starts_and_threads_change_no_bit(cli):
    one, two = (
        cli(f"{RUN} precondition=dense iterations=3000 rmse.enabled=true rmse.horizon=0.1 threads={n}") for n in (1, 2)
    )
    assert abs(one.result.theta[:, 0]).max() < 5
    assert (one.result.theta[:, -1] - MEANS) / DEVIATIONS == pytest.approx(0, abs=1e-3)
    assert numbers_of(one.folder) == numbers_of(two.folder)


def test_a_dense_frame_is_refused_in_many_dimensions(cli):
    assert "precondition=diagonal" in cli("run problem=gaussian problem.dim=301 precondition=dense", code=2).err
