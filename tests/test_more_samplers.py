"""The Metropolis samplers, UBU, the thermostat, pSGLD and SVRG, and the three hard distributions."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import tsghmc_cli
from tests.helpers import EXAMPLES, QUICK, chains_of, job_of, problem_of, target_of, write
from tsghmc_cli.compiled.compiler import compiled
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.inference.measures.slopes import log_slopes
from tsghmc_cli.samplers.chains import Chains


def quartic_mean_square(beta=1):
    def density(x):
        return np.exp(-beta * (x**2 / 2 + x**4 / 4))

    return integrate.quad(lambda x: x**2 * density(x), -9, 9)[0] / integrate.quad(density, -9, 9)[0]


def mean_square(words):
    return np.mean(chains_of("chains=256", "records=2000", *words.split()).theta[:, 200:] ** 2)


@pytest.mark.parametrize("beta", [1, 3])
@pytest.mark.parametrize("sampler", ["mala λ=0.4", "hmc λ=0.7 algorithm.params.leaps=3"])
def test_metropolis_samplers_are_right_on_the_quartic_at_a_long_step(sampler, beta):
    found = mean_square(f"problem=quartic iterations=20000 init=0 β={beta} algorithm={sampler}")
    assert found == pytest.approx(quartic_mean_square(beta), rel=0.006)


def test_they_are_right_where_the_unadjusted_steps_are_far_off():
    gaussian = "problem=gaussian problem.dim=3 iterations=20000 λ=1 algorithm="
    assert mean_square(gaussian + "lmc") == pytest.approx(2, rel=0.006)
    assert mean_square(gaussian + "lmc algorithm.integrator=obabo") == pytest.approx(4 / 3, rel=0.006)
    assert mean_square(gaussian + "mala") == pytest.approx(1, rel=0.006)
    assert mean_square(gaussian + "hmc") == pytest.approx(1, rel=0.006)


def test_the_acceptance_is_reported_and_a_budget_pays_for_every_leap(cli):
    summary = cli("run problem=gaussian algorithm=hmc algorithm.params.leaps=5 λ=0.1 budget=1000 report=false").summary
    assert summary["iterations"] == 200
    assert 0.99 < summary["statistics"]["acceptance"]["mean"] < 1


@pytest.mark.slow
def test_a_metropolis_sampler_says_when_it_is_stuck_or_out_of_place(cli):
    assert "moves were accepted" in cli(f"run problem=eight_schools algorithm=mala init=2.5 {QUICK}").err
    assert "no method for minimising" in cli(f"run problem=artificial algorithm=hmc {QUICK}").err


@pytest.mark.parametrize("algorithm", ["mala", "hmc", "psgld"])
def test_what_can_have_no_ladder_says_so(cli, algorithm):
    ended = cli(f"run problem=logistic algorithm={algorithm} iterations=100 chains=4 report=false")
    assert ended.result.rmse is None
    assert any("RMSE" in note for note in ended.summary["notes"])


def test_the_thermostat_absorbs_gradient_noise_that_heats_sghmc():
    noisy = "problem=quartic problem.gradient_noise=5 λ=0.01 iterations=200000 algorithm="
    assert mean_square(noisy + "sgnht") == pytest.approx(quartic_mean_square(), abs=0.005)
    assert mean_square(noisy + "sghmc") > quartic_mean_square() + 0.03


@pytest.mark.slow
def test_psgld_has_the_bias_of_plain_numpy_and_says_so(cli):
    rng = np.random.default_rng(0)
    theta, square, late = rng.standard_normal(1000), 0.0, []
    for _ in range(8000):
        gradient = theta + theta**3
        square = 0.99 * square + 0.01 * gradient**2 if late else gradient**2
        length = 0.002 / (1e-5 + np.sqrt(square))
        theta = theta - length * gradient + np.sqrt(2 * length) * rng.standard_normal(1000)
        late.append(np.mean(theta**2))
    found = mean_square("problem=quartic algorithm=psgld λ=0.002 iterations=100000")
    assert found == pytest.approx(np.mean(late[3000:]), abs=0.03)
    ended = cli("run problem=quartic algorithm=psgld λ=0.002 iterations=100000 report=false")
    assert ended.summary["biased"] and "leaves out the term" in ended.out + ended.err


def test_psgld_starts_its_average_at_the_first_squared_gradient():
    def path(*words):
        return chains_of("problem=gaussian", "algorithm=psgld", "λ=0.05", "iterations=50", *words).theta

    assert path("init=2", "β=inf")[0, 1] == pytest.approx(2 - 0.05 * 2 / (1e-5 + 2))
    assert abs(path("init=0")[:, 1]).max() < 5 * math.sqrt(2 * 0.05)


def ubu_on_a_path(increments, steps):
    """Eight chains on the quartic, to time 1. Each half step's noise is worked out from the fine `increments`."""
    step = 1 / steps
    sampler = job_of("problem=quartic", "algorithm=tubu", "γ=1", f"λ={step}").sampler
    s = Chains.holding(np.full((8, 1), 0.7))
    sampler.bind(s)
    s.noise, s.extra_noise = aligned(1, 8), aligned(3, 8)
    halves = increments.reshape(steps, 2, -1, 8)
    left = step / 2 * (1 - (np.arange(halves.shape[2]) + 0.5) / halves.shape[2])  # of the half step, at each increment
    glide = -np.expm1(-left)  # what an increment adds to θ by then
    weights = (glide - glide.mean()) / np.linalg.norm(glide - glide.mean())
    lead, rest = (compiled(sampler.integrator.kernels[name]) for name in ("lead", "step"))
    for first, second in halves:
        s.noise[0] = (first + second).sum(axis=0) / math.sqrt(2 * len(first))
        s.extra_noise[0] = (first - second).sum(axis=0) / math.sqrt(2 * len(first))
        s.extra_noise[1], s.extra_noise[2] = weights @ first, weights @ second
        lead(s)
        s.drift[:] = s.theta + s.theta**3
        rest(s)
    return s.theta[0].copy()


def test_ubu_has_order_two_on_a_shared_path():
    paths = np.random.default_rng(0).standard_normal((8, 2**16, 8))
    counts = np.array([8, 16, 32, 64])
    ends = np.array([[ubu_on_a_path(path, steps) for path in paths] for steps in [*counts, 512]])
    errors = np.sqrt(np.mean((ends[:-1] - ends[-1]) ** 2, axis=(1, 2)))
    assert log_slopes(1 / counts, errors) == pytest.approx(2, abs=0.15)


def test_svrg_removes_the_noise_without_knowing_the_minimum_and_pays_for_its_anchors(cli):
    line = "run problem=logistic task=optimize β=inf λ=0.05 m=0 rmse.enabled=false report=false gradient=svrg"
    assert cli(line).summary["excess_risk"]["mean"] < 1e-8
    # A step takes 2 rows, and a move of the anchor all 100.
    assert cli(f"{line} budget=1200 algorithm.params.anchor_every=10").summary["iterations"] == 100


def test_svrg_gives_the_same_bits_on_any_threads():
    one, two = (chains_of("problem=logistic", "gradient=svrg", "iterations=350", f"threads={n}") for n in (1, 2))
    np.testing.assert_array_equal(one.theta, two.theta)


def funnel(x):
    return stats.norm.logpdf(x[:, 0], 0, 3) + stats.norm.logpdf(x[:, 1:], 0, np.exp(x[:, :1] / 2)).sum(axis=1)


def banana(x):
    return stats.norm.logpdf(x[:, 0], 0, 10) + stats.norm.logpdf(x[:, 1], 0.03 * (x[:, 0] ** 2 - 100))


def mixture(x):
    return np.log(0.3 * stats.norm.pdf(x[:, 0], -3) + 0.7 * stats.norm.pdf(x[:, 0], 3))


def eight_schools(x):
    mu, tau, z = x[:, :1], np.exp(x[:, 1:2]), x[:, 2:]
    seen = stats.norm.logpdf([28, 8, -3, 7, -1, 1, 18, 12], mu + tau * z, [15, 10, 16, 11, 9, 11, 10, 18])
    priors = stats.norm.logpdf(mu, 0, 5) + stats.halfcauchy.logpdf(tau, scale=5) + np.log(tau)
    return (seen + stats.norm.logpdf(z)).sum(axis=1) + priors[:, 0]


@pytest.mark.parametrize("log_density", [funnel, banana, mixture, eight_schools])
def test_the_objectives_are_scipys_log_densities(log_density):
    target = target_of(log_density.__name__)
    points = np.random.default_rng(0).normal(0, 2, (50, target.dim))
    assert np.ptp(target.values(points) + log_density(points)) < 1e-9


@pytest.mark.parametrize(
    ("name", "means", "deviations"),
    [("banana", [0, 0], [10, 19**0.5]), ("mixture", [1.2], [8.56**0.5]), ("funnel", [0] * 10, [3] + [1] * 9)],
)
def test_their_moments(name, means, deviations):
    moments = problem_of(name).moments(1)
    assert moments.means == pytest.approx(means, abs=1e-6)
    assert moments.deviations == pytest.approx(deviations, rel=1e-6)


@pytest.mark.parametrize("name", ["banana", "mixture", "mixture a=8"])
def test_solve_is_right_on_them(name):
    name, *settings = name.split()
    result = tsghmc_cli.solve(f"problem={name}", *(f"problem.{each}" for each in settings), "report=false")
    problem = problem_of(name, *settings)
    z = (problem.scored(result.theta) - problem.moments(1).means) / problem.moments(1).deviations
    assert result.status == "ok"
    assert abs(z.mean(axis=(0, 1))).max() < 0.1
    assert abs(z.std(axis=(0, 1)) - 1).max() < 0.1


def test_solve_says_why_it_cannot_vouch_for_the_funnel():
    result = tsghmc_cli.solve("problem=funnel", "report=false")
    assert result.status == "unvouched" and "funnel" in result.warnings[0]


@pytest.mark.slow
def test_a_users_estimator_may_move_its_anchor(cli):
    write("moving.py", (EXAMPLES / "weighted_anchor.py").read_text().replace("needs_anchor", "moves_anchor"))
    line = f"run problem=logistic {QUICK} gradient="
    np.testing.assert_allclose(
        cli(line + "moving.py algorithm.params.weight=1").result.theta, cli(line + "svrg").result.theta, atol=1e-12
    )
