"""A user's own integrators, tamings and estimators, and every component's own constants."""

import numpy as np
import pytest

from tests.helpers import EXAMPLES, QUICK, chains_of, job_of, simulate_job, write

HEUN = f"problem=gaussian algorithm=lmc algorithm.integrator={EXAMPLES / 'heun.py'}"
SHRUNK = """
def estimate(s):
    find_gradient(s)
    for chain in range(s.lanes):
        s.gradient[0, chain] *= params.get("factor", 1.0)
"""


def test_an_integrator_takes_two_gradients_and_its_constant_is_swept(cli):
    line = f"run -m {HEUN} algorithm.params.weight=0.5,1 β=inf λ=0.1 init=1 budget=20 chains=2 report=false"
    result = cli(line).result
    assert list(result.sweep["algorithm.params.weight"]) == [0.5, 1]
    for job, weight in zip(result.jobs.values(), (0.5, 1), strict=True):
        assert job.summary["iterations"] == 10
        assert job.theta[0, -1, 0] == pytest.approx((1 - 0.1 + weight * 0.1**2) ** 10)


def test_an_integrator_that_hides_a_gradient_is_found_out(cli):
    write("heun.py", (EXAMPLES / "heun.py").read_text().replace("gradients_a_step = 2", ""))
    assert "took 2 gradients a step and declares 1" in cli(f"run algorithm.integrator=heun.py {QUICK}").err


def test_an_integrator_accepts_or_rejects_and_reports_it(cli):
    line = "run problem=gaussian algorithm=lmc iterations=20000 records=1000 report=false +algorithm.params.width=3"
    ended = cli(line, f"algorithm.integrator={EXAMPLES / 'metropolis.py'}")
    rate = 2 / np.pi * np.arctan(2 / 3)  # of a normal random walk on a normal distribution
    assert ended.result.sampling.set_index("measure").value["acceptance"] == pytest.approx(rate, abs=0.003)
    assert ended.result.posterior.sd[0] == pytest.approx(1, abs=0.015)
    assert "acceptance" in ended.out


def test_the_example_estimator_at_full_weight_is_control_variates():
    words = ["problem=logistic", "iterations=50", "chains=8"]
    own = job_of(*words, f"gradient={EXAMPLES / 'weighted_anchor.py'}", "algorithm.params.weight=1")
    assert simulate_job(own).theta == pytest.approx(chains_of(*words, "gradient=control_variate").theta)


def test_an_estimator_comes_from_a_file(cli):
    write("shrunk.py", SHRUNK)
    line = "run problem=gaussian algorithm=sgld gradient=shrunk.py β=inf λ=0.1 init=1 iterations=5 report=false"
    assert cli(line, "algorithm.params.factor=0.5").result.theta[0, -1, 0] == pytest.approx(0.95**5)
    assert "Did you mean factor?" in cli(line, "algorithm.params.facter=0.5", code=2).err


def test_a_built_in_constant_is_one_setting_under_either_name(cli):
    words = ["algorithm=theopoula", "iterations=20"]
    by_params = chains_of(*words, "algorithm.params.epsilon=0.5").theta
    assert (by_params == chains_of(*words, "hparams.epsilon=0.5").theta).all()
    assert (by_params != chains_of(*words).theta).any()
    assert "epsilon must be a number above 0" in cli("run algorithm=theopoula algorithm.params.epsilon=0", code=2).err


def test_a_constant_must_be_read_by_some_job(cli):
    assert "Nothing reads algorithm.params.epsilon" in cli("run algorithm.params.epsilon=0.5", code=2).err
    assert "Nothing reads" in cli("run -m algorithm=tsghmc,sgld algorithm.params.epsilon=0.5", code=2).err
    assert len(cli(f"run -m algorithm=tsghmc,theopoula algorithm.params.epsilon=0.5 {QUICK}").result.sweep) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def whole_step(s): pass\ndef step(s): pass\n", "step(s) would not be called"),
        ("def move(s): pass\n", "must define step(s)"),
        ("gradients_a_step = 0\ndef step(s): pass\n", "gradients_a_step must be a whole number of 1 or more"),
        ("def step(s):\n    s.theta[0] += s.uniform\n", "must set needs_uniform = True"),
        ("def step(s):\n    s.memory[:] = s.theta\n", "must set memory = 1"),
        ("def step(s):\n    find_value(s)\n", "must set needs_objective = True"),
        ("WIDTH = params['width']\ndef step(s): pass\n", "Set algorithm.params.width="),
        ("def step(s):\n    s.nonsense[:] = 0\n", "line 2: Numba cannot compile"),
    ],
)
def test_a_faulty_integrator_is_refused(cli, source, message):
    write("faulty.py", source)
    assert message in cli("run algorithm.integrator=faulty.py", code=2).err
