import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests import plain, plain_samplers
from tests.helpers import ROOT, chains_of, job_of, ladder_of, names_in, problem_of, simulate_job, write
from tsghmc_cli.compiled.compiler import CFunction, compiled
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.setup import State
from tsghmc_cli.experiments.coordinates import set_up
from tsghmc_cli.experiments.minimum import reference_minimum
from tsghmc_cli.experiments.run.resting_point import taming_bias
from tsghmc_cli.inference.measures import sampling, taming
from tsghmc_cli.inference.measures.slopes import log_slopes
from tsghmc_cli.messages import Unsuitable
from tsghmc_cli.samplers.chains import Chains
from tsghmc_cli.samplers.components import Integrator, built_in_names
from tsghmc_cli.samplers.schedules import elapsed_time

WITHOUT_A_RADIUS = ("regression", "network", "funnel", "banana", "eight_schools")
REFUSED = {(name, each) for name in WITHOUT_A_RADIUS for each in ("tse", "tobabo")}
FAR_STARTS = {"funnel": f"[2.5{',60' * 9}]", "mixture": 9}  # 2.5 is far enough for the other distributions


def late_mean_square(*words, horizon=6000):
    theta = chains_of("chains=256", f"horizon={horizon}", "records=2000", *words).theta
    return np.mean(theta[:, 100:] ** 2)


def one_step(*words, **grids):
    """One call of an integrator, on columns that are set by hand."""
    sampler = job_of("problem=gaussian", *words).sampler
    s = Chains.holding(np.zeros((8, 1)))
    sampler.bind(s)
    s.noise, s.extra_noise = aligned(1, 8), aligned(1, 8)
    for name, values in grids.items():
        getattr(s, name)[0, : len(values)] = values
    compiled(sampler.integrator.kernels["step"])(s)
    return s


def pairs_of_problem_and_algorithm():
    """A Metropolis sampler is no method for minimising, and its run says so. Most pairs are long tests."""
    for row, problem in enumerate(names_in("problem")):
        samples = "task: sample" in (ROOT / f"conf/problem/{problem}.yaml").read_text()
        for column, algorithm in enumerate(names_in("algorithm")):
            if samples or algorithm not in ("mala", "hmc"):
                is_quick = (row + column) % 4 == 0 or algorithm == "tsghmc" or (problem, algorithm) in REFUSED
                yield pytest.param(problem, algorithm, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("problem", "algorithm"), list(pairs_of_problem_and_algorithm()))
def test_every_algorithm_descends_on_every_problem_or_says_why_not(problem, algorithm):
    words = [f"problem={problem}", f"algorithm={algorithm}", "records=10", "chains=16"]
    if problem == "stream" and "gradient: exact" in (ROOT / f"conf/algorithm/{algorithm}.yaml").read_text():
        with pytest.raises(Unsuitable):
            job_of(*words)
        return
    if (problem, algorithm) in REFUSED:
        with pytest.raises(Unsuitable, match=r"hparams\.radius"):
            job_of(*words)
        return
    shortened = {"regression": ["iterations=400", "chains=2"], "logistic": ["beta=1e4", "lambda=0.01", "init=2"]}
    shortened |= {"network": ["iterations=3000", "chains=2"], "stream": ["init=0.5", "lambda=2e-4", "γ=1"]}
    from_afar = [f"init={FAR_STARTS.get(problem, 2.5)}", "iterations=5000"]
    if algorithm in ("mala", "hmc") and problem not in shortened:  # far out, every long move is rejected
        from_afar.append("lambda=1e-4" if problem == "funnel" else "lambda=0.01")
    starts_afar = problem in FAR_STARTS or job_of(*words).samples
    job = job_of(*words, *shortened.get(problem, from_afar if starts_afar else []))
    theta = simulate_job(job).theta
    # A network's noise can shrink far, by overfitting. Its u is 0 at an error of a quarter of the target's sd.
    goal = 0.0 if problem == "network" else reference_minimum(job.problem).value
    first, last = (job.target.values(theta[:, k]).mean() - goal for k in (0, -1))
    assert last < first / 3


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("hparams.update=explicit", 0.56371879482),
        ("hparams.update=semi_implicit", 0.558528790783),
        ("algorithm=tusla", 0.450908772424),
    ],
)
def test_a_hundred_exact_steps_on_the_newsvendor(word, expected):
    theta = chains_of(word, "init=[1,-1,0.5,2,-0.5]", "gradient=exact", "beta=inf", "iterations=100").theta
    assert theta[0, -1, 0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("algorithm", ["tsghmc", "tusla"])
@pytest.mark.parametrize("name", plain.PROBLEMS)
def test_the_engine_follows_plain_numpy_on_the_same_draws(name, algorithm):
    job = job_of(
        f"problem={name}", f"algorithm={algorithm}", "chains=8", "beta=2", "lambda=0.01", "iterations=5", "records=5"
    )
    truth = plain.PROBLEMS[name]()
    h = job.settings.hparams
    path = simulate_job(job).theta
    stepper = set_up(job).stepper(State(job.starts()), slice(0, 8))
    noise, data = (
        first_draws(stream, 5) for stream in (stepper.noise, stepper.uniforms if truth.rows else stepper.normals)
    )
    theta, nu = job.starts().T, 0
    for xi, draw in zip(noise, (data * truth.rows).astype(int) if truth.rows else data, strict=True):
        if algorithm == "tusla":
            theta = plain.tusla_step(truth, h, theta, draw, xi)
        else:
            theta, nu = plain.tsghmc_step(
                np, truth, h, theta, nu, draw, math.sqrt(2 * h.step_size * h.gamma / h.beta) * xi
            )
    np.testing.assert_allclose(path[:, -1], theta.T, rtol=1e-10, atol=1e-12)


def first_draws(stream, steps):
    blocks = []
    while len(blocks) < steps:
        CFunction(stream.fill)(stream.address)
        blocks += np.split(stream.buffer.copy(), stream.period)
    return np.array(blocks[:steps])


@pytest.mark.parametrize(
    ("words", "variance"),
    [
        ("algorithm=sgld beta=1", 1.0526),
        ("algorithm=sgld beta=4", 0.26316),
        ("algorithm=sghmc beta=4", 0.27851),
        ("algorithm=sghmc beta=4 hparams.update=semi_implicit", 0.25066),
    ],
)
def test_long_run_variances(words, variance):
    assert late_mean_square("problem=gaussian", "lambda=0.1", *words.split()) == pytest.approx(variance, rel=0.008)


@pytest.mark.parametrize("algorithm", sorted(set(names_in("algorithm")) - {"adam", "psgld"}))
def test_every_sampler_has_the_gaussians_variance(algorithm):
    words = ["problem=gaussian", f"algorithm={algorithm}", "lambda=1e-3", "gamma=2", "chains=64"]
    if algorithm == "hmc":  # its velocity is fresh at every step, so short steps would only diffuse
        words[2] = "lambda=0.1"
    assert late_mean_square(*words, horizon=400) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("step", [0.05, pytest.param(0.01, marks=pytest.mark.slow)])
@pytest.mark.parametrize("algorithm", plain_samplers.STEPS)
def test_mean_squares_on_the_quartic_are_those_of_plain_numpy(algorithm, step):
    expected, error = plain_samplers.mean_square(algorithm, step, np.random.default_rng(0))
    found = late_mean_square("problem=quartic", f"algorithm={algorithm}", f"lambda={step}", horizon=3000)
    assert error < 0.002
    assert found == pytest.approx(expected, abs=0.006)


def test_a_narrow_radius_squeezes_the_distribution():
    words = ["problem=quartic", "algorithm=tobabo", "hparams.radius=3", "hparams.wall=27", "lambda=0.01"]
    assert late_mean_square(*words, horizon=2000) == pytest.approx(0.359, abs=0.006)


@pytest.mark.parametrize(
    ("words", "square", "w2"),
    [
        *[
            (f"hparams.taming_level={level}", *values)
            for level, values in {
                1: (0.63814, 0.12656),
                4: (0.54449, 0.06318),
                16: (0.49384, 0.02335),
                64: (0.4752, 0.00686),
            }.items()
        ],
        *[
            (f"algorithm=tklmc gamma={gamma}", square, None)
            for gamma, square in {1: 0.65679, 4: 0.51847, 16: 0.47419, 64: 0.46806}.items()
        ],
    ],
)
def test_the_distribution_of_the_tamed_drift(words, square, w2):
    job = job_of("problem=quartic", *words.split())
    target = job.problem.distribution(1).radius
    tamed = taming.tamed_radial_distribution(job.target, job.sampler, target)
    assert tamed.moment(2) == pytest.approx(square, abs=2e-5)
    assert w2 is None or sampling.w2_between(tamed, target) == pytest.approx(w2, abs=5e-5)


def test_where_the_tamed_drift_rests_on_the_newsvendor():
    job = job_of()
    optimum, rest = reference_minimum(job.problem), [-0.02434265, -0.30872127, 0.06696262, 0.46069068, 0.84444975]
    np.testing.assert_allclose(
        chains_of("gradient=exact", "beta=inf", "iterations=20000").theta[0, -1], rest, atol=1e-8
    )
    assert taming_bias(job.target, job.sampler, optimum.theta, seconds=1) == pytest.approx(4.8779e-4, abs=1e-8)


def test_tusla_tames_a_huge_gradient():
    sampler = job_of("problem=gaussian", "algorithm=tusla", "r=14", "lambda=1e-3").sampler
    assert 4 - 1e-3 * sampler.tamed(np.array([[4.0]]), np.array([[30 * 4.0**29]])) == pytest.approx(0.20527, abs=1e-5)


def test_the_tamed_drift_outlives_the_overflow_of_its_denominator():
    sampler = job_of("problem=quartic", "m=0", "hparams.taming_level=4").sampler
    assert sampler.tamed(np.array([[1e80]]), np.array([[1e240]])) == pytest.approx(2)


def test_friction_scales_with_the_step():
    assert one_step("lambda=0.1", "gamma=0.5", velocity=[1]).velocity[0, 0] == pytest.approx(0.95)


@pytest.mark.parametrize(
    ("step", "expected"), [(0.1, [0.3296799540, 0.0164292699, 0.00115074157]), (1e-9, [4e-9, 2e-18, 4e-27 / 3])]
)
def test_the_exponential_integrators_noise(step, expected):
    s = one_step("algorithm=klmc", "gamma=2", f"lambda={step}", noise=[1, 0], extra_noise=[0, 1])
    nu, theta = s.velocity[0, :2], s.theta[0, :2]
    np.testing.assert_allclose([nu @ nu, nu @ theta, theta @ theta], expected, rtol=1e-8)
    np.testing.assert_allclose(nu + 2 * theta, [math.sqrt(4 * step), 0], atol=1e-15)


def test_ssav_conserves_its_energy():
    path = chains_of(
        "problem=quartic", "algorithm=ssav", "gamma=1e-300", "beta=inf", "init=3", "lambda=0.2", "iterations=500"
    )
    energy = path.velocity[0, -1, 0] ** 2 / 2 + path.theta[0, -1, 0] ** 2 / 2 + path.end.carried["memory"][0, 0] ** 2
    assert energy == pytest.approx(9 / 2 + 81 / 4 + 3, rel=1e-12)


def test_adam_follows_its_paper():
    theta, mean, square = 2.0, 0.0, 0.0
    for n in range(1, 51):
        gradient = theta + theta**3
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        theta -= 0.01 * mean / (1 - 0.9**n) / (math.sqrt(square / (1 - 0.999**n)) + 1e-8)
    assert chains_of("problem=quartic", "algorithm=adam", "init=2", "iterations=50").theta[0, -1, 0] == pytest.approx(
        theta
    )


# Strong orders with additive noise, and without any. With noise, a scheme that knows only the path's increment over
# each step cannot pass order 1 (Clark and Cameron, 1980), which Euler's reaches. Without it, holding the force fixed
# over a step is of order 1, and so is BAOAB with its kicks joined, whose first kick is a whole one. OBABO and SSAV
# take a symmetric step for the force, which gives order 2, but SSAV then applies all its friction last. That error
# is of order 1 in ν, and from rest it reaches θ only at order 2: it equals a symmetric step conjugated by half of it.
ORDERS = {
    "euler": (1, 1),
    "kinetic_euler": (1, 1),
    "exponential": (1, 1),
    "baoab": (1, 2),
    "obabo": (1, 2),
    "ssav": (1, 2),
    "thermostat": (1, 1),
    "ubu": (2, 2),
}


@pytest.mark.parametrize("beta", [1, math.inf])
@pytest.mark.parametrize("name", sorted(set(built_in_names(Integrator)) - {"adam", "psgld", "mala", "hmc"}))
def test_each_integrator_has_its_order_on_a_shared_path(name, beta):
    steps = np.array([0.0025, 0.005, 0.01, 0.02])
    ends = ladder_of(
        *f"problem=quartic problem.dim=2 algorithm=lmc algorithm.integrator={name} beta={beta}".split(),
        "chains=256",
        "init=0.7",
        *["rmse.horizon=1", "rmse.reference_step=3.125e-5", f"rmse.step_sizes={steps.tolist()}"],
    )
    assert name in ORDERS, "Add its strong orders, with noise and without, to ORDERS."
    with_noise, without_noise = ORDERS[name]
    # Without noise, SciPy's solution stands in for the scheme's own reference, so the limit is tested too.
    has_velocity = job_of(f"algorithm.integrator={name}").sampler.integrator.velocity
    truth = ends.reference if beta == 1 else noiseless_solution(has_velocity, name == "thermostat")
    slope = log_slopes(steps, np.sqrt(np.mean((ends.rungs - truth) ** 2, axis=(1, 2))))
    assert slope == pytest.approx(with_noise if beta == 1 else without_noise, abs=0.1)


def noiseless_solution(has_velocity, has_thermostat):
    """Each coordinate at time 1 on the quartic in two dimensions, from rest at (0.7, 0.7), with γ = 1."""

    def force(x):
        return -(1 + 2 * x**2) * x

    def motion(_, state):
        x, v, friction = state
        return [v, force(x) - friction * v, has_thermostat * v**2] if has_velocity else [force(x), 0, 0]

    return solve_ivp(motion, (0, 1), [0.7, 0, 1], rtol=1e-12, atol=1e-14).y[0, -1]


def test_untamed_sghmc_explodes_where_tsghmc_comes_back():
    far = ["problem=quartic", "init=100", "iterations=20000"]
    assert (chains_of(*far, "algorithm=sghmc").diverged_at > 0).all()
    assert abs(chains_of(*far).theta[:, -1]).max() < 3


def test_control_variates_remove_the_gradient_noise_at_the_minimum(cli):
    line = "run problem=logistic task=optimize beta=inf lambda=0.05 rmse.enabled=false report=false m=0 gradient="
    assert cli(line + "control_variate").summary["excess_risk"]["mean"] < 1e-8
    assert cli(line + "stochastic").summary["excess_risk"]["mean"] > 1e-4


@pytest.mark.parametrize(
    ("schedule", "shape"),
    [
        ("cosine", lambda t: np.cos(np.pi * t / 2) ** 2),
        ("polynomial", lambda t: (1 + 100 * t) ** -0.55),
        ("cyclical", lambda t: np.cos(np.pi * (4 * t % 1) / 2) ** 2),
    ],
)
def test_schedules(schedule, shape):
    words = [
        "problem=gaussian",
        "algorithm=sgld",
        "beta=inf",
        "init=1",
        "lambda=1e-4",
        "iterations=40000",
        f"hparams.schedule={schedule}",
    ]
    steps = 1e-4 * shape(np.arange(40000) / 40000)
    assert chains_of(*words).theta[0, -1, 0] == pytest.approx(np.prod(1 - steps), rel=1e-9)
    assert elapsed_time(job_of(*words).settings.hparams, np.array([0, 40000]))[-1] == pytest.approx(steps.sum())


def test_presets_follow_the_algorithm_and_leave_the_objective_alone():
    assert [job_of(f"algorithm={name}").settings.hparams.r for name in ("tsghmc", "tusla")] == [1.5, 2]
    assert job_of("problem=regression").settings.hparams.update == "semi_implicit"
    theory = job_of("hparams=theory", "lambda=1e-4").settings.hparams
    assert theory.gamma == theory.level == pytest.approx(10)
    point = np.ones((1, 4))
    assert job_of("problem=risk_allocation", "r=3").target.values(point) == problem_of("risk_allocation").target.values(
        point
    )


def test_a_users_piece_that_reads_out_of_range_fails_cleanly(cli):
    write("bad.py", "def tame(s):\n    s.drift[s.dim + 5, 0] = 1.0\n")
    assert "index out of range" in cli("run algorithm.taming=bad.py report=false", code=1).err
