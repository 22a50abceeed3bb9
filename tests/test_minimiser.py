"""Awkward losses: the minimiser is right, or it says what is wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import tsghmc_cli
from tests.helpers import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.random.default_rng(0).standard_normal((30, 2))
SIGNED = X * np.sign(X @ [1.0, 2.0])[:, None]  # separable rows
GROUPS = np.array([[-1, 0], [-1, 0], [1, 1], [-1, -1], [1, 1]], float)  # the first group has one label only
SOLVE = "solve problem=custom problem.file=model.py report=false"


def minimum_of(loss, dim, **options):
    return tsghmc_cli.minimize(lambda theta, _: loss(theta), np.zeros(dim), **options)


# Each is least at (1, 2, 3).
SHAPES = {
    "a tilted bowl": lambda d: 5 + d @ d + (d[0] + d[1] - d[2]) ** 2,
    "kinks": lambda d: abs(d).sum() + abs(d[0] - d[1]) / 2,
    "a slow rise": lambda d: jnp.log1p(d**2).sum(),
    "a curved valley": lambda d: d[0] ** 2 + 10 * (d[1] - d[0] ** 2) ** 2 + d[2] ** 2,
    "exponentials": lambda d: (jnp.exp(d) - d).sum(),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_rescaling_or_shifting_a_coordinate_does_not_change_the_answer(shape, seed):
    rng = np.random.default_rng(seed)
    scales = rng.permutation([1e-6, 10 ** rng.uniform(-6, 6), 1e6]) * 10 ** rng.uniform(-3, 3)
    shifts = scales * rng.choice([0, 100, -1e4], 3)
    best = minimum_of(lambda theta: SHAPES[shape]((theta - shifts) / scales - np.arange(1, 4)), 3, seed=seed)
    assert (best.status, best.warnings) == ("ok", [])
    assert (best.theta - shifts) / scales == pytest.approx([1, 2, 3], abs=1e-3)


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (lambda t: 1 - jnp.exp(-jnp.sum((t - 8) ** 2)), [8, 8]),
        (lambda t: jnp.minimum(t[0] ** 2, (t[0] - 40) ** 2 / 200 - 1) + t[1] ** 2, [40, 0]),
        (lambda t: 1e-20 * jnp.sum((t - 2) ** 2), [2, 2]),
        (lambda t: jnp.sum(t**4), [0, 0]),
        (lambda t: jnp.where(t[0] >= -5, t[0], jnp.inf) + t[1] ** 2, [-5, 0]),
        (lambda t: jnp.sum((t - 5) ** 2) - 3 * ((t > 4) @ (t > 4)) * t[0], [6.5, 5]),
    ],
    ids=["beyond a plateau", "a lower well", "a tiny loss", "a flat bottom", "at a wall", "a product of truths"],
)
def test_the_true_minimum_is_found(loss, expected):
    best = minimum_of(loss, 2)
    assert (best.status, best.warnings) == ("ok", [])
    assert best.theta == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        (lambda t: 1 + jnp.exp(-t[0]) + t[1] ** 2, "keeps falling along theta[0]"),
        (lambda t: 1 / (1 + t @ t), "keeps falling"),
        (lambda t: -jnp.tanh(t[0]) + t[1] ** 2, "keeps falling"),
        (lambda t: -jnp.log1p(t @ t), "keeps falling"),
        (lambda t: jnp.log(abs(t[0])) + t[1] ** 2, "keeps falling"),
        (lambda t: t @ t - 1e-4 * t[0] ** 3, "keeps falling"),
        (lambda t: jax.nn.softplus(-SIGNED @ t).mean(), "keeps falling"),
        (lambda t: jax.nn.softplus(-GROUPS @ t).mean(), "keeps falling"),
        (lambda t: (t[0] - t[1]) ** 2 + jnp.exp(-t[0] - t[1]), "keeps falling"),
        pytest.param(lambda t: (t[0] * t[1] - 1) ** 2 + t[0] ** 2, "lower values", marks=pytest.mark.slow),
        (lambda t: 1 - jnp.exp(-jnp.sum((t - 1e5) ** 2)), "no start moved"),
        (lambda t: t[0] ** 2 + jnp.minimum(1, abs(t[1] - 12345)), "plateau"),
        (lambda t: jnp.minimum(t @ t, jnp.sum((t - 100) ** 2) - 1), "a search far from there found lower values"),
    ],
)
def test_what_shows_no_minimum_fails_with_its_cause(loss, cause):
    best = minimum_of(loss, 2)
    assert best.status == "unvouched"
    assert cause in best.warnings[0]


@pytest.mark.parametrize(
    ("loss", "warning"),
    [
        (lambda t: 1 + (t[0] - 1) ** 2, "does not pin down theta[1]:"),
        (lambda t: 1 + (t[0] - 1) ** 2 + 0 * t[1], "does not pin down theta[1]:"),
        (lambda t: 1 + (t[0] + t[1] - 3) ** 2, "does not pin down theta[0], theta[1]:"),
        (lambda t: 1 + (t @ t - 4) ** 2, "not the only one"),
        (lambda t: 1 + jnp.maximum(0, 3 - t[0]) ** 2 + t[1] ** 2, "not the only one: other values of theta[0]"),
        (lambda t: 1 + jnp.maximum(0, 1 - SIGNED @ t).mean(), "not the only one"),
    ],
    ids=["unused", "times zero", "a sum", "a ring", "a hinge", "separable hinges"],
)
def test_a_minimiser_that_is_one_of_many_is_warned_of(loss, warning):
    best = minimum_of(loss, 2)
    assert (best.status, best.objective) == ("ok", pytest.approx(1))
    assert len(best.warnings) == 1 and warning in best.warnings[0]


@pytest.mark.slow
def test_a_model_that_raises_an_error_far_off_is_still_solved(cli):
    functions = (
        "loss = lambda t, _: math.cosh(t[0] - 2) + len({1: 2, 'a': 3})\ngradient = lambda t, _: np.sinh(t - 2)\n"
    )
    guarded = "def loss(t, _, plain=loss):\n    assert abs(t[0]) < 1e12\n    return plain(np.clip(t, -700, 700), _)\n"
    write("model.py", f"import math\nimport numpy as np\ndim = 1\n{functions}{guarded}")
    assert cli(SOLVE).result.solution["theta"]["theta_0"] == pytest.approx(2, abs=1e-5)


def write_drawn(distribution, loss):
    draw = f"def draw(rng, size):\n    return rng.{distribution}, size)\n"
    write("model.py", f"import jax.numpy as jnp\ndim = 1\n{draw}def loss(t, x):\n    return jnp.mean({loss})\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "error_of_one_row"),
    [("(t[0] - x) ** 2", 3e4), ("jnp.maximum(0.9 * (x - t[0]), 0.1 * (t[0] - x))", 3e4 * 0.3 / stats.norm.pdf(1.2816))],
    ids=["a mean", "a quantile"],
)
def test_the_sampling_error_of_a_fixed_draw_is_the_textbooks(cli, loss, error_of_one_row):
    write_drawn("normal(5, 3e4", loss)
    ended = cli(SOLVE)
    assert ended.result.solution["standard_error"]["theta_0"] == pytest.approx(error_of_one_row / 50_000**0.5, rel=0.1)
    assert "±" in ended.out and not ended.summary["warnings"]


def test_heavy_tails_of_a_fixed_draw_are_warned_of(cli):
    write_drawn("lognormal(0, 3.5", "(t[0] - x) ** 2")
    assert "heavy tails" in cli(SOLVE).err
