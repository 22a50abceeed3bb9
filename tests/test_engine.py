import dataclasses
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.helpers import EXAMPLES, chains_of, job_of, ladder_of, simulate_job
from tsghmc_cli.engine.driver import Control
from tsghmc_cli.engine.ladder import run_ladder
from tsghmc_cli.engine.trajectory import record_iterations
from tsghmc_cli.experiments.coordinates import set_up
from tsghmc_cli.inference.measures.ladder_errors import LadderErrors
from tsghmc_cli.inference.measures.slopes import fit_slope
from tsghmc_cli.problems.radial import radial_target
from tsghmc_cli.settings import steps_within


@pytest.mark.parametrize(
    "words",
    ["problem=newsvendor", "problem=regression", "problem=cvar algorithm=tobabo", "problem=quartic problem.dim=40"],
)
def test_threads_and_neighbours_never_change_a_chain(words):
    words = [*words.split(), "iterations=30", "beta=1"]
    one, two, three = (chains_of(*words, "chains=70", f"threads={count}").theta for count in (1, 2, 3))
    assert one.tobytes() == two.tobytes() == three.tobytes()
    assert chains_of(*words, "chains=3").theta.tobytes() == one[:3].tobytes()


def test_chains_differ_from_one_start_and_seeds_differ():
    ends = [chains_of("problem=gaussian", "init=0", "iterations=10", f"seed={seed}").theta[:, -1, 0] for seed in (0, 1)]
    assert len(np.unique(ends)) == np.size(ends)


def test_a_chain_starts_alike_under_every_algorithm_and_step_size():
    assert (job_of().starts() == job_of("algorithm=tusla", "lambda=1e-3", "chains=99").starts()[:30]).all()


@pytest.mark.parametrize(
    ("horizon", "step", "steps"), [(10, 1e-5, 1_000_000), (0.3, 0.1, 3), (1, 0.3, 3), (0.2999, 0.1, 2)]
)
def test_step_counts_survive_rounding(horizon, step, steps):
    assert steps_within(horizon, step) == steps


@given(st.integers(1, 10**13), st.integers(1, 3000))
def test_records_are_even_and_end_with_the_last_step(iterations, records):
    kept = record_iterations(iterations, records)
    assert (kept[0], kept[-1], len(kept)) == (0, iterations, min(records, iterations) + 1)
    assert np.diff(kept).min() >= max(1, np.diff(kept).max() - 1)


def brownian(horizon, step_sizes):
    """With no gradient and β = 2, SGLD's θ is the Brownian path itself."""
    flat = radial_target(dim=1, a=0, b=0)
    words = f"problem=gaussian algorithm=sgld beta=2 init=0 chains=20000 rmse.reference_step=0.1 rmse.horizon={horizon}"
    ends = ladder_of(*words.split(), f"rmse.step_sizes={step_sizes}", target=flat)
    return ends.reference[:, 0], ends.rungs[..., 0]


def test_rungs_follow_the_references_brownian_path():
    reference, (whole, split, short) = brownian(1, [0.2, 0.25, 0.37])
    np.testing.assert_allclose([whole, split], [reference, reference], atol=1e-12)
    # The third rung stops at 0.74, inside a fine step. The rest of the path is independent of it.
    assert stats.kstest(short / np.sqrt(0.74), "norm").pvalue > 1e-3
    assert stats.kstest((reference - short) / np.sqrt(0.26), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(short, reference - short)[0, 1]) < 4 / np.sqrt(len(short))


def test_a_split_increment_has_exactly_the_variance_of_its_step():
    assert brownian(0.2, [0.15])[1].var() == pytest.approx(0.15, rel=0.04)  # without the bridge it would be 0.125


def test_a_rung_does_not_depend_on_the_others():
    words = ["problem=logistic", "rmse.horizon=0.2"]
    assert (ladder_of(*words, "rmse.step_sizes=[7e-4]").rungs[0] == ladder_of(*words).rungs[1]).all()


def squared_errors(rungs, reference):
    return np.sum((rungs - reference) ** 2, axis=-1)


def slope_of(*words):
    ends, steps = ladder_of(*words), np.array(job_of(*words).settings.rmse.step_sizes)
    return fit_slope(LadderErrors(steps, squared_errors(ends.rungs, ends.reference)).points("rmse"), "λ")


def test_the_rmse_slope_is_a_half_with_gradient_noise_and_one_without():
    words = [
        "problem=artificial",
        "problem.dim=5",
        "rmse.horizon=2",
        "rmse.step_sizes=[1e-3,2e-3,4e-3,8e-3]",
        "chains=128",
    ]
    noisy = slope_of(*words)
    assert noisy.low < noisy.value < noisy.high
    assert noisy.value == pytest.approx(0.5, abs=0.07)
    assert slope_of(*words, "gradient=exact").value == pytest.approx(1, abs=0.03)
    assert slope_of(*words, "gradient=exact", "algorithm=tusla").value < 0.7


def test_shared_data_lowers_the_logistic_rmse():
    ends = [
        ladder_of("problem=logistic", "chains=400", "rmse.step_sizes=[5e-4]", f"rmse.shared_data={shared}")
        for shared in (False, True)
    ]
    apart, shared = (np.sqrt(squared_errors(each.rungs, each.reference).mean()) for each in ends)
    assert 1.1 < apart / shared < 1.35


def test_divergence_is_dated_as_a_plain_loop_dates_it():
    theta, steps = np.float64(10), 0
    with np.errstate(all="ignore"):
        while np.isfinite(theta):
            theta, steps = theta - 0.1 * (theta + theta**3), steps + 1
    words = ["problem=quartic", "init=10", "lambda=0.1", "beta=inf", "iterations=1000", "records=2"]
    assert set(chains_of(*words, "algorithm=sgld").diverged_at) == {steps}
    assert set(chains_of(*words, "algorithm=tusla", "r=1").diverged_at) == {-1}


def test_memory_does_not_grow_with_the_steps():
    job = job_of("problem=gaussian", "problem.dim=100", "chains=2")

    def peak(iterations):
        tracemalloc.start()
        simulate_job(job, Control(2), iterations, 100)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(10**6) < 1.1 * peak(10**4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "algorithm=tobabo hparams.schedule=cosine problem=quartic iterations=1500000",
        "problem=logistic gradient=control_variate iterations=500000 rmse.horizon=40",
        f"problem=custom problem.file={EXAMPLES / 'robust_line.py'} algorithm=adam iterations=8000",
    ],
    ids=["scheduled", "ladder", "drawn"],
)
def test_a_simulation_goes_on_from_its_checkpoint_to_the_same_bits(words, tmp_path):
    job = job_of(*words.split(), "chains=40", "records=50")

    def run(control):
        if job.settings.rmse.enabled:
            return run_ladder(set_up(job), job.starts(), job.settings.rmse, control).rungs
        return simulate_job(job, control).theta

    shares = []

    def interrupt(share):
        shares.append(share)
        if share:
            raise KeyboardInterrupt

    control = Control(2, interrupt, tmp_path / "state.npz", 0.02)
    with pytest.raises(KeyboardInterrupt):
        run(control)
    assert 0 < shares[-1] < 1
    assert run(dataclasses.replace(control, threads=1, progress=shares.append)).tobytes() == run(Control()).tobytes()
