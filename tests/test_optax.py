"""The Optax transformations."""

import subprocess
import sys

import absl.logging
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from tests.optimisers import CASES, RATE, START, STEPS, engines_end, quartic, stationary_variance
from tsghmc_cli.optax import diagnostics, tsghmc, tusla

# Optax imports absl, whose handler would close pytest's captured stream when Hydra sets up logging in another test.
absl.logging.get_absl_handler().python_handler.setStream(sys.__stderr__)

KINDS = {"tsghmc": tsghmc, "tusla": tusla}


def run(optimiser, loss, params, steps):
    def step(carried, _):
        params, state = carried
        updates, state = optimiser.update(jax.grad(loss)(params), state, params)
        return (optax.apply_updates(params, updates), state), None

    return jax.lax.scan(step, (params, optimiser.init(params)), length=steps)[0]


def bowl(params):
    return optax.tree.norm(params, squared=True) / 2


@pytest.mark.parametrize(("name", "keywords", "words"), CASES)
def test_the_steps_are_the_engines(name, keywords, words):
    with jax.enable_x64():
        start = {"a": START[:2], "b": [START[2:]]}
        end, _ = run(KINDS[name](RATE, **keywords), lambda params: quartic(2 * bowl(params)), start, STEPS)
    np.testing.assert_allclose(np.concatenate(jax.tree.leaves(end)), engines_end(name, words), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Taming dominates")
@pytest.mark.parametrize(("name", "keywords", "factor"), [("tsghmc", {}, 1), ("tusla", {"r": 0}, 1 / (1 + 0.2**0.5))])
def test_chains_under_vmap_follow_the_known_distribution_independently(name, keywords, factor):
    optimiser = KINDS[name](0.2, beta=4.0, seed=0, **keywords)
    starts = np.random.default_rng(0).normal(size=(2, 2, 25_000))
    ends, state = jax.jit(jax.vmap(lambda start: run(optimiser, bowl, list(start), 100)))(starts)
    parts = np.concatenate(ends)
    variance = stationary_variance(name, 0.2 * factor, 4.0 * factor)
    assert parts.var() == pytest.approx(variance, rel=0.02)
    assert abs(np.corrcoef(parts) - np.eye(4)).max() < 0.03
    assert diagnostics(state)["temperature"] == pytest.approx(variance, rel=0.15)


def test_in_a_chain_it_is_sgd_with_momentum_at_the_documented_settings():
    ours = tsghmc(optax.constant_schedule(0.05**0.5), gamma=0.1 / 0.05**0.5, taming="none")
    ends = [run(optax.chain(optax.clip(1), each), bowl, START, 30) for each in (ours, optax.sgd(0.05, 0.9))]
    np.testing.assert_allclose(ends[0][0], ends[1][0], rtol=1e-4)
    assert diagnostics(ends[0][1])["taming_factor"] == 1


@pytest.mark.slow
def test_a_schedule_and_injected_settings_are_followed():
    rate = optax.exponential_decay(0.04, 1, 0.25)
    for optimiser in (tusla(rate, r=0), optax.inject_hyperparams(tusla)(rate, r=0.0)):
        assert run(optimiser, jnp.sum, jnp.zeros(()), 2)[0] == pytest.approx(-0.04 / 1.2 - 0.01 / 1.1)
    plain, injected = (
        run(make(0.1, beta=2.0, seed=0), bowl, START, 5)[0] for make in (tsghmc, optax.inject_hyperparams(tsghmc))
    )
    np.testing.assert_allclose(plain, injected, rtol=1e-5)


@pytest.mark.slow
def test_it_trains_flax_models():
    x = np.random.default_rng(0).normal(size=(64, 3))
    y = x @ [[1.0], [-2.0], [0.5]]
    layer = nn.Dense(1, param_dtype=jnp.bfloat16)
    end, _ = run(tsghmc(0.3), lambda p: jnp.mean((layer.apply(p, x) - y) ** 2), layer.init(jax.random.key(0), x), 100)
    np.testing.assert_allclose(end["params"]["kernel"].astype(float).ravel(), [1, -2, 0.5], atol=0.02)

    model = nnx.Linear(3, 1, rngs=nnx.Rngs(0))
    optimiser = nnx.Optimizer(model, tsghmc(0.3, beta=1e8, seed=0), wrt=nnx.Param)
    step = nnx.jit(lambda model, own: own.update(model, nnx.grad(lambda m: jnp.mean((m(x) - y) ** 2))(model)))
    for _ in range(100):
        step(model, optimiser)
    np.testing.assert_allclose(model.kernel[...].ravel(), [1, -2, 0.5], atol=0.01)
    assert diagnostics(optimiser.opt_state)["taming_factor"] > 0.99


def test_diagnostics_warn_when_taming_dominates():
    with pytest.warns(UserWarning, match="Taming dominates.*Raise taming_level"):
        found = diagnostics(run(tsghmc(0.1, taming_level=1), bowl, START, 1)[1])
    assert found["taming_factor"] == pytest.approx((1 + START @ START) ** -0.5)


@pytest.mark.parametrize("wrong", [{"gamma": 0}, {"r": -1}, {"taming": "Clip"}, {"taming_level": "x"}, {"gamma": 30}])
def test_bad_settings_are_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        tsghmc(0.1, **wrong)


@pytest.mark.slow
def test_it_imports_with_optax_alone():
    blocked = "import sys; sys.modules.update(dict.fromkeys(['numba', 'pandas', 'hydra', 'torch']))"
    subprocess.run([sys.executable, "-c", f"{blocked}; import tsghmc_cli.optax"], check=True)


@pytest.mark.parametrize("kind", KINDS.values())
def test_a_rate_that_rounds_to_below_0_counts_as_0_also_in_16_bits(kind):
    optimiser = optax.apply_if_finite(kind(lambda _: -1e-9, beta=10.0, seed=0), 2)
    assert run(optimiser, bowl, jnp.ones(2, jnp.bfloat16), 2)[0].tolist() == [1, 1]


def test_round_starts_and_parts_of_one_model_get_noise_of_their_own():
    def first_noise(start):
        optimiser = optax.multi_transform({name: tsghmc(0.1, beta=1.0, seed=0) for name in "abc"}, {"a": "a", "b": "b"})
        params = {"a": start, "b": start}
        return optimiser.update(optax.tree.zeros_like(params), optimiser.init(params), params)[0]

    starts = np.vstack([np.outer([-2, -1, 0, 1, 2], np.ones(512)), np.eye(512)[:2]])
    assert len(np.unique([each[:, 0] for each in jax.jit(jax.vmap(first_noise))(starts).values()])) == 14


@pytest.mark.parametrize("kind", KINDS.values())
def test_noise_needs_a_seed_and_chains_from_one_start_still_differ(kind):
    with pytest.raises(ValueError, match="needs a seed"):
        kind(0.1, beta=1.0)

    def end(start, seed=0):
        return run(kind(0.1, beta=1.0, seed=seed), bowl, start, 3)[0]

    ends = jax.jit(jax.vmap(jax.vmap(end)))(jnp.zeros((3, 4, 1)))
    assert len(np.unique(ends)) == 12 and ends[0, 0, 0] == pytest.approx(end(jnp.zeros(1)).item(), rel=1e-5)
    assert len(np.unique(jax.vmap(end, (None, 0))(jnp.zeros(1), jax.random.split(jax.random.key(0), 3)))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS.values())
def test_chains_under_vmap_differ_if_they_share_one_init(kind):
    optimiser = kind(0.1, beta=1.0, r=0.0, seed=0)
    state = optimiser.init(jnp.zeros(2000))

    def noise(x):
        return optimiser.update(x, state, x)[0]

    by_chain = jax.jit(jax.vmap(jax.vmap(noise)))(jnp.zeros((2, 3, 2000))).reshape(6, -1)
    assert abs(np.corrcoef(by_chain) - np.eye(6)).max() < 0.1
    np.testing.assert_allclose(by_chain[0], noise(jnp.zeros(2000)), rtol=1e-4, atol=1e-7)
    assert np.isfinite(jax.grad(lambda x: jax.vmap(noise)(x).sum())(jnp.ones((2, 2000)))).all()


@pytest.mark.parametrize("kind", KINDS.values())
@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
def test_16_bits_keep_small_steps_and_their_noise(kind, dtype):
    optimiser = kind(1e-3, beta=1e4, r=0.0, seed=0)
    narrow, wide = (run(optimiser, jnp.sum, jnp.full(2000, 8, each), 500)[0] for each in (dtype, jnp.float32))
    np.testing.assert_allclose(narrow.astype(float), wide, atol=2**-6 + 1e-3)
    assert wide.mean() < 7.9 and wide.std() > 0.002


def test_a_schedule_that_passed_the_limit_and_lost_steps_are_reported():
    with pytest.warns(UserWarning, match="must be below 2"):
        diagnostics(run(tsghmc(lambda count: jnp.where(count == 1, 2.5, 0.1)), bowl, START, 5)[1])
    with pytest.warns(UserWarning, match="no longer finite"):
        diagnostics(run(tsghmc(0.5), lambda x: (x**4).sum(), START, 50)[1])
