"""A state that passes from phase to phase, and a preconditioner round any target."""

import numpy as np
import pytest

from tests import plain
from tests.helpers import job_of, names_in, target_of, write
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.preconditioner import Preconditioner
from tsghmc_cli.engine.setup import Setup, State
from tsghmc_cli.engine.trajectory import simulate
from tsghmc_cli.experiments.coordinates import set_up
from tsghmc_cli.messages import ModelError


def phase(setup, start, steps):
    return simulate(setup, start, steps, 1, Control()).end


@pytest.mark.parametrize("algorithm", names_in("algorithm"))
def test_without_noise_two_phases_are_one_run(algorithm):
    job = job_of("problem=quartic", "problem.dim=2", f"algorithm={algorithm}", "β=inf", "chains=3")
    setup = set_up(job)
    start = State(job.starts())
    assert phase(setup, phase(setup, start, 7), 13).theta.tobytes() == phase(setup, start, 20).theta.tobytes()


def test_a_later_phase_draws_fresh_noise():
    setup = set_up(job_of("problem=gaussian", "algorithm=sgld", "λ=1", "β=2"))  # each θ is then that step's ξ
    first = phase(setup, State(np.zeros((4000, 1))), 1)
    second = phase(setup, first, 1)
    assert second.iteration == 2 and second.theta.std() == pytest.approx(1, abs=0.05)
    assert abs(np.corrcoef(first.theta[:, 0], second.theta[:, 0])[0, 1]) < 4 / np.sqrt(4000)


@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("name", ["logistic", "artificial", "risk_allocation"])
def test_a_framed_target_is_the_objective_of_the_new_coordinates(name, is_dense):
    rng = np.random.default_rng(0)
    truth = plain.PROBLEMS[name]()
    axes = 0.3 * rng.standard_normal((truth.dim, truth.dim) if is_dense else truth.dim)
    matrix = axes if is_dense else np.diag(axes)
    centre, z = rng.standard_normal((2, truth.dim))
    framed = Preconditioner(centre, axes, unit=4.0).apply(target_of(name))

    def objective(z):
        return truth.objective(centre + matrix @ z) / 4

    differences = [(objective(z + step) - objective(z - step)) / 2e-7 for step in 1e-7 * np.eye(truth.dim)]
    assert framed.value(z) == pytest.approx(objective(z))
    assert framed.gradients(z[None])[0] == pytest.approx(differences, abs=1e-6)


def test_whitening_makes_the_curvature_the_identity():
    curvature = np.array([[4.0, 1.0], [1.0, 0.5]])
    preconditioner = Preconditioner.from_curvature(np.array([3.0, -1.0]), curvature)
    points = np.random.default_rng(0).standard_normal((5, 2))
    assert preconditioner.axes.T @ curvature @ preconditioner.axes == pytest.approx(np.eye(2))
    assert preconditioner.from_original(preconditioner.to_original(points)) == pytest.approx(points)


@pytest.mark.slow
def test_a_frame_passes_on_a_models_draws_and_its_failure():
    source = """
dim = 1
def draw(rng, size):
    return rng.normal(3, 1, (size, 1))
def gradient(theta, batch):
    if theta[0] > 2.5:
        raise ValueError("too far")
    return theta - batch.mean()
"""
    job = job_of("problem=custom", f"problem.file={write('model.py', source)}", "algorithm=sgld", "β=inf")
    plain_setup = set_up(job)
    shifted_setup = Setup(Preconditioner(np.array([1.0]), np.ones(1)).apply(job.target), job.sampler, seed=0)
    shifted = phase(shifted_setup, State(np.full((2, 1), -1.0)), 100)
    assert shifted.theta + 1 == pytest.approx(phase(plain_setup, State(np.zeros((2, 1))), 100).theta)
    with pytest.raises(ModelError, match="line 7: ValueError: too far"):
        phase(shifted_setup, shifted, 1000)
