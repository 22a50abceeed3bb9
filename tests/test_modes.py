"""Posteriors with several modes, against closed forms and quadrature."""

import itertools

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from numpyro import plate, sample
from scipy import special, stats

import tsghmc_cli
from tests import mixtures
from tests.helpers import write

pytestmark = pytest.mark.filterwarnings("ignore:The density ends at a wall", "ignore:The density was not finite")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))]


def spikes_and_slabs(chance, spike_sd=0.001):
    return dist.MixtureSameFamily(
        dist.Categorical(jnp.array([1 - chance, chance])), dist.Normal(0, jnp.array([spike_sd, 1]))
    )


def spike_and_slab(y):
    sample("y", dist.Normal(sample("x", spikes_and_slabs(0.1)), 0.2), obs=y)


def summed_spike_and_slab(y):
    is_slab = sample("is_slab", dist.Bernoulli(0.1))
    sample("y", dist.Normal(sample("x", dist.Normal(0, jnp.where(is_slab, 1, 0.001))), 0.2), obs=y)


def frequency(time, y):
    sample("y", dist.Normal(jnp.sin(sample("x", dist.Uniform(0, 10)) * time), 0.5), obs=y)


def serial_numbers(serials):
    sample("serials", dist.Uniform(0, sample("x", dist.Pareto(1.0, 1.0))), obs=serials)


def two_normals(share, mean, sd):
    return lambda p: jnp.logaddexp(
        np.log(1 - share) + norm.logpdf(p["x"]), np.log(share) + norm.logpdf(p["x"], mean, sd)
    )


def assert_has_moments(fit, mean, sd, sd_error=0.1):
    x = fit.draws["x"]
    assert fit.status == "ok"
    assert abs(x.mean() - mean) < 0.1 * sd and x.std() == pytest.approx(sd, rel=sd_error)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", [spike_and_slab, pytest.param(summed_spike_and_slab, marks=pytest.mark.slow)])
def test_a_spike_and_a_slab_have_their_true_masses(model, seed):
    fit = tsghmc_cli.sample(model, {"y": 0.6}, seed=seed)
    parts = np.array([0.1, 0.9]) * stats.norm.pdf(0.6, 0, np.hypot([1, 0.001], 0.2))
    assert_has_moments(fit, 0.359, 0.320)
    assert list(fit.modes.mass) == pytest.approx(parts / parts.sum(), abs=0.04)
    assert list(fit.modes.x) == pytest.approx([0.6 / 1.04, 0], abs=0.03)
    assert fit.log_evidence()[0] == pytest.approx(np.log(parts.sum()), abs=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_one_frequency_is_found_among_many_peaks(seed):
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 30, 60))
    y = np.sin(4.3 * time) + rng.normal(0, 0.5, 60)
    grid = np.linspace(0, 10, 40_001)
    weights = special.softmax(stats.norm.logpdf(y, np.sin(grid[:, None] * time), 0.5).sum(axis=1))
    mean = weights @ grid
    fit = tsghmc_cli.sample(frequency, {"time": time, "y": y}, seed=seed)
    assert_has_moments(fit, mean, np.sqrt(weights @ (grid - mean) ** 2))
    assert len(fit.modes) == 1


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("share", "mean", "sd"), [(0.9, 20, 1), (0.5, 3, 0.01), (0.5, 0, 0.001)])
def test_a_far_a_narrow_or_a_concentric_mode(share, mean, sd, seed):
    fit = tsghmc_cli.sample_density(two_normals(share, mean, sd), {"x": 0.0}, seed=seed)
    assert_has_moments(fit, share * mean, np.sqrt(1 - share + share * (sd**2 + (1 - share) * mean**2)))
    assert abs(fit.log_evidence()[0]) < 0.02


@pytest.mark.parametrize("seed", SEEDS)
def test_a_bound_far_from_the_prior(seed):
    """The posterior is Pareto(920, 5)."""
    fit = tsghmc_cli.sample(serial_numbers, {"serials": np.array([140.0, 920, 415, 733])}, seed=seed)
    assert_has_moments(fit, 1150, 297, sd_error=0.25)
    assert fit.draws["x"].min() >= 920 and fit.log_evidence()[0] == pytest.approx(np.log(920.0**-5 / 5), abs=0.05)


def test_a_narrow_component_of_a_logaddexp_in_ten_dimensions():
    def log_density(x):
        return jnp.logaddexp(np.log(0.3) + norm.logpdf(x, -3).sum(), np.log(0.7) + norm.logpdf(x, 3, 0.05).sum())

    fit = tsghmc_cli.sample_density(log_density, np.zeros(10))
    assert fit.status == "ok" and list(fit.modes.mass) == pytest.approx([0.7, 0.3], abs=0.04)


def test_two_flat_pieces_between_walls():
    def log_density(p):
        return jnp.where((abs(p["x"] - 0.5) < 0.5) | (abs(p["x"] - 6.5) < 1.5), 0.0, -jnp.inf)

    fit = tsghmc_cli.sample_density(log_density, {"x": 0.5})
    assert fit.status == "ok" and list(fit.modes.mass) == pytest.approx([0.75, 0.25], abs=0.04)


@pytest.mark.parametrize("seed", [9, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40))])
def test_generated_mixtures(seed):
    mixture = mixtures.generated(seed)
    fit = tsghmc_cli.sample(mixtures.model, mixture.data, seed=seed)
    assert fit.status == "ok" and mixture.is_right(fit.draws["x"])
    assert fit.log_evidence()[0] == pytest.approx(mixture.log_evidence, abs=0.05)


def switching_labels(y, count):
    weights = sample("weights", dist.Dirichlet(jnp.full(count, 2.0)))
    with plate("components", count):
        components = dist.Normal(sample("mu", dist.Normal(0, 10)), sample("sd", dist.LogNormal(0, 0.5)))
    sample("y", dist.MixtureSameFamily(dist.Categorical(weights), components), obs=y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The modes are copies")
@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_labels_that_switch(count):
    """The groups are so far apart that each component's mean is that of its own 30 rows."""
    groups = np.random.default_rng(0).normal(8 * (np.arange(count) - count / 2), 1, (30, count))
    fit = tsghmc_cli.sample(switching_labels, {"y": groups.ravel(), "count": count})
    ordered = np.sort(fit.draws["mu"]).reshape(-1, count)
    assert fit.status == "ok" and ordered.mean(axis=0) == pytest.approx(groups.mean(axis=0), abs=0.04)
    assert ordered.std(axis=0) == pytest.approx(groups.std(axis=0, ddof=1) / np.sqrt(30), rel=0.15)
    if count < 6:
        assert len(fit.modes) == special.factorial(count)
        assert fit.modes.mass.to_numpy() == pytest.approx(1 / len(fit.modes), abs=0.04)
    else:
        assert "are copies" in fit.warnings[0]
        with pytest.raises(ValueError, match="needs every mode"):
            fit.log_evidence()


def sparse_regression(X, y):
    sample("y", dist.Normal(X @ sample("x", spikes_and_slabs(0.3).expand([X.shape[1]])), 1), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 6])
def test_a_regression_with_spikes_against_the_sum_over_all_subsets(dim):
    rng = np.random.default_rng(dim)
    X = rng.normal(size=(30, dim)) + 0.5 * rng.normal(size=(30, 1))
    y = X[:, :3] @ [1, 0.4, -0.3] + rng.normal(size=30)
    subsets = np.array(list(itertools.product([0, 1], repeat=dim)))
    covariances = [X * np.where(subset, 1, 1e-6) @ X.T + np.eye(30) for subset in subsets]
    log_masses = [stats.multivariate_normal.logpdf(y, cov=each) for each in covariances]
    log_masses += stats.bernoulli.logpmf(subsets, 0.3).sum(axis=1)
    fit = tsghmc_cli.sample(sparse_regression, {"X": X, "y": y})
    assert fit.status == "ok"
    assert np.mean(abs(fit.draws["x"]) > 0.004, axis=(0, 1)) == pytest.approx(
        special.softmax(log_masses) @ subsets, abs=0.05
    )
    assert fit.log_evidence()[0] == pytest.approx(special.logsumexp(log_masses), abs=0.05)


@pytest.mark.slow
def test_too_many_modes_are_refused_with_the_cause():
    def model(y):
        sample("y", dist.Normal(sample("x", spikes_and_slabs(0.1).expand([len(y)])), 0.2), obs=y)

    with pytest.warns(UserWarning, match="too many to jump between"):
        fit = tsghmc_cli.sample(model, {"y": np.linspace(0.5, 0.65, 14)})
    assert fit.status == "unvouched" and fit.modes is None


NEEDLE = """import jax.numpy as jnp, numpyro, numpyro.distributions as dist
def model():
    spread = numpyro.sample("spread", dist.LogNormal(0, 0.01))
    x = numpyro.sample("x", dist.Normal(0, spread).expand([6]))
    numpyro.factor("needle", jnp.log1p(1e-2 ** -6 * jnp.exp(-jnp.sum((x - 1) ** 2) / 2e-4 + 3)))
"""


@pytest.mark.slow
def test_a_mode_near_init_is_found_too(cli):
    """The needle holds half of the mass, and no scattering of points would hit it."""
    write("needle.py", NEEDLE)
    ended = cli("solve problem=numpyro problem.file=needle.py problem.init.x=1.01 evidence=true")
    assert sorted(ended.result.modes["x[0]"]) == pytest.approx([0, 1], abs=0.1)
    assert list(ended.result.modes.mass) == pytest.approx([0.5, 0.5], abs=0.05)
    assert ended.result.log_evidence()[0] == pytest.approx(np.log(2), abs=0.03)
    assert "modes.csv" in ended.out and "modes.csv" in (ended.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("init", "complaint"),
    [({"X": 1}, "Did you mean x"), ({"x": [1, 2]}, "one number"), ({"x": 0.5}, "outside its prior's"), (3, "by site")],
)
def test_a_bad_init_is_refused(init, complaint):
    with pytest.raises(ValueError, match=complaint):
        tsghmc_cli.sample(serial_numbers, {"serials": np.ones(2)}, init=init)


def overdispersed(y):
    sample("y", dist.NegativeBinomial2(sample("mean", dist.LogNormal(0, 3)), sample("x", dist.HalfCauchy(5))), obs=y)


def shots(y):
    mean, sureness = sample("mean", dist.Beta(1, 1)), sample("x", dist.Pareto(1, 1.5))
    sample("y", dist.BetaBinomial(mean * sureness, (1 - mean) * sureness, 20), obs=y)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", [overdispersed, shots])
def test_rounding_far_out_is_no_mode(model, seed):
    """At x = 1e27 the log-gamma functions cancel to any value at all."""
    y = np.random.default_rng(0).binomial(20, np.random.default_rng(1).beta(1, 3, 200))
    fit = tsghmc_cli.sample(model, {"y": y}, seed=seed)
    assert fit.status == "ok" and len(fit.modes) == 1 and fit.draws["x"].max() < 20
