"""The translator of JAX, primitive by primitive, against JAX itself."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax
from jax.experimental.ode import odeint
from jax.scipy import linalg, special

import tsghmc_cli
from tests.helpers import write
from tsghmc_cli.compiled.translator import primitives
from tsghmc_cli.compiled.translator.arrays import Unknown
from tsghmc_cli.compiled.translator.graph import Graph, Untranslatable
from tsghmc_cli.compiled.translator.rules import RULES
from tsghmc_cli.models.jax_function import JaxFunction, trace
from tsghmc_cli.models.precision import double_precision

EDGES = [0.0, 1.0, -1.0, 0.5, -2.5, 2.0, 3.0, -3.0, 1e-9, -1e-200, 40.0, -700.0, 709.5, 1e200, np.inf, -np.inf, np.nan]
DATA = np.random.default_rng(1).standard_normal((40, 3))
GROUPS = np.arange(40) * 7 % 5

NAMES_OF_ONE = (
    "neg abs sign sqrt rsqrt cbrt square floor ceil round is_finite exp exp2 expm1 log log1p logistic tanh sin cos "
    "tan asin acos atan sinh cosh asinh acosh atanh erf erfc lgamma digamma stop_gradient bessel_i0e bessel_i1e"
)
NAMES_OF_TWO = "add sub mul div rem max min pow atan2 lt le gt ge eq ne"
OF_ONE = {name: getattr(lax, name) for name in NAMES_OF_ONE.split()} | {
    "round to even": jnp.round,
    "whole powers": lambda x: jnp.stack([x**-2, x**0, x**3, x**2.0, x**0.5]),
    "to int": lambda x: x.astype(jnp.int32) // 3 + x.astype(bool),
    "int32 overflows": lambda x: jnp.stack([f((x * 1e8).astype(jnp.int32)) for f in (abs, lambda i: i * 999 + 7)]),
    "to int64 and down": lambda x: jnp.clip(x * 1e9, -1e14, 1e14).astype(int).astype(jnp.int32),
    "no minus zero": lambda x: 1 / (-jnp.clip(x, -9, 9).astype(int)).astype(float),
    "slopes with 1 − x²": lambda x: jnp.stack([jax.grad(f)(x / 64) for f in (jnp.arcsin, jnp.arctanh)]),
    "log2": jnp.log2,
    "normal tails": lambda x: jnp.stack([special.ndtr(x), jnp.where(abs(x) < 1e100, special.log_ndtr(x), 0)]),
    "bits": lambda x: lax.bitcast_convert_type(~(lax.bitcast_convert_type(x, jnp.int64) >> 30 << 30) ^ -(2**62), float),
    "softplus": jax.nn.softplus,
    "its slope": jax.grad(jax.nn.softplus),
    "cond": lambda x: lax.switch(jnp.clip(x, 0, 2).astype(int), [jnp.sqrt, jnp.negative, lambda _: 1.0], x),
}
OF_TWO = {name: getattr(lax, name) for name in NAMES_OF_TWO.split()} | {
    "logic": lambda x, y: jnp.stack([(x > 0) & (y > 0), (x > 0) | ~(y > 0), (x > 0) ^ (y > 0)]),
    "whole division": lambda x, y: jnp.stack([f(x.astype(jnp.int32), y.astype(jnp.int32)) for f in (lax.rem, lax.div)]),
    "product of truths": lambda x, y: jnp.stack([x > 0, y > 0]) @ jnp.stack([x > 1, y > 1]),
    "beta": lambda x, y: jnp.where((abs(x + y - 30) < 30) & (jnp.minimum(x, y) > 1e-3), special.betaln(x, y) + 99, 0),
    "clamp": lambda x, y: lax.clamp(-1.0, x, y),
    "extremes": lambda x, y: jnp.stack([f(jnp.stack([x, y])) for f in (jnp.max, jnp.min, jnp.argmax, jnp.argmin)]),
}


def positive_definite(x):
    return x[:9].reshape(3, 3) @ x[:9].reshape(3, 3).T + jnp.eye(3)


def covariance(x):
    return jnp.exp(-((x[:, None] - x) ** 2)) + jnp.eye(40)


def hidden_markov(x):
    def step(forward, row):
        shift, symbol = row
        forward = special.logsumexp(forward[:, None] + x[:9].reshape(3, 3), axis=0) + x[9:24].reshape(5, 3)[symbol]
        return jax.nn.log_softmax(forward + shift * DATA[0]), forward[0]

    return step


def rows_by(x):
    return (abs(x) * 17).astype(jnp.int32) % 40


# Each takes 40 numbers, so that both loops and single entries are met.
OF_A_VECTOR = {
    "moves": lambda x: jnp.concatenate([x[::-3], x.reshape(8, 5).T.ravel()[4:], jnp.tile(x[:2], 3), DATA[:, 0]]),
    "pad": lambda x: lax.pad(x.reshape(2, 20), 7.0, [(1, 0, 1), (-3, 2, 2)]),
    "split": lambda x: (
        jnp.stack(jnp.split(x, 2))[1] * jnp.unstack(x.reshape(2, 20))[0] + jnp.copy(jax.device_put(x))[0]
    ),
    "reductions": lambda x: jnp.stack([x.sum(), x.prod(), x.max(), x[:5].min(), (x > 1).any(), (x > -2).all()]),
    "two passes": lambda x: jax.nn.softmax(x * DATA[:, 0]) * jnp.std(x),
    "running": lambda x: jnp.stack([x.cumsum(), lax.cumprod(x, reverse=True), lax.cummax(x), lax.cummin(x)]),
    "products": lambda x: jnp.append(x @ DATA, DATA @ x[:3]) * jnp.einsum("bi,bj->b", *x.reshape(2, 4, 5)).sum(),
    "groups": lambda x: x[GROUPS] * DATA[:, 1] + x[GROUPS[:4]].sum(),
    "out of range": lambda x: x.at[np.array([3, 50])].get(mode="fill", fill_value=2.0) + x[np.array([50, -1])],
    "updates": lambda x: x.at[GROUPS].add(x**2).at[3:6].set(x[:3]).at[np.array([1, 99])].add(1.0),
    "drawn rows": lambda x: jnp.asarray(DATA)[rows_by(x)] @ x[:3],
    "drawn groups": lambda x: x[:5][jnp.asarray(GROUPS)[rows_by(x)]] ** 2,
    "windows": lambda x: lax.dynamic_update_slice(x[:6], lax.dynamic_slice(x, [rows_by(x[0])], [2]), [rows_by(x[1])]),
    "by row": lambda x: jnp.take_along_axis(x.reshape(8, 5), GROUPS[:8, None], axis=1),
    "scan": lambda x: lax.scan(lambda c, a: (0.9 * c + a * a, c), x[0], x[1:12], reverse=True)[1],
    "cholesky": lambda x: jnp.linalg.cholesky(positive_definite(x)),
    "solves": lambda x: linalg.cho_solve(linalg.cho_factor(positive_definite(x)), x[9:12]),
    "special": lambda x: special.logsumexp(x) + special.gammaln(abs(x)).sum() + special.xlogy(DATA[:, 0], x**2).sum(),
    "long scan": lambda x: lax.scan(hidden_markov(x), x[:3], (jnp.tile(x, 5), np.tile(GROUPS, 5)), reverse=True)[1],
    "scan by a counter": lambda x: lax.scan(lambda c, t: (0.5 * c + jnp.tile(x, 2)[t] ** 2, c), 0.0, np.arange(80))[1],
    "scans in a scan": lambda x: lax.scan(lambda c, a: (jnp.tanh(jnp.tile(c, 9).cumsum()[-40:] / 9 + a), c[0]), x, x)[
        1
    ],
    "ode": lambda x: odeint(
        lambda y, _, k: -(k**2) * y + y[::-1] / 9, x[:2], jnp.arange(4.0), x[2], rtol=1e-12, atol=1e-12
    ),
    "sort": lambda x: jnp.append(jnp.sort(x), x[jnp.lexsort((x[:7], x[7:14] > 0))]),
    "eigenvalues": lambda x: jnp.linalg.eigvalsh(jnp.stack([positive_definite(x), positive_definite(x[9:])])),
    "eigenvectors": lambda x: jnp.linalg.eigh(positive_definite(x))[1] ** 2,
    "lu": lambda x: jnp.append(
        jnp.linalg.solve(x[:16].reshape(4, 4) + 3 * np.eye(4)[::-1], x[16:20]),
        jnp.linalg.slogdet(x[:25].reshape(5, 5))[1],
    ),
    "large cholesky": lambda x: linalg.cho_solve(linalg.cho_factor(covariance(x)), jnp.outer(x, x[:30])) @ DATA[:30],
    "large products": lambda x: (
        jnp.einsum("bij,bkj->bik", *[covariance(x).reshape(2, 20, 40)[:, :, 5:]] * 2).sum(axis=2) / 99
    ),
    "known work": lambda x: x * jnp.sort(DATA[:, 0]) + jax.random.normal(jax.random.key(0), (40,)),
}


@pytest.fixture(autouse=True)
def in_double_precision():
    with double_precision():
        yield


def both_ways(functions, *arrays):
    """Each function's results on packs and by JAX. They are compiled together, which is far quicker."""

    def together(*arguments):
        return [jnp.asarray(function(*arguments), float) for function in functions.values()]

    with double_precision(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(JaxFunction, "holds_at", lambda *_: True)  # it would only say that one of them is wrong
        translated = JaxFunction(together, *arrays)
        assert translated.obstacle is None
        return dict(
            zip(functions, zip(translated(*arrays), translated.xla.unoptimised(*arrays), strict=True), strict=True)
        )


@pytest.mark.slow
def test_functions_of_one_number_at_their_edges_and_between():
    rng = np.random.default_rng(0)
    x = np.concatenate([EDGES, rng.standard_normal(300) * 10 ** rng.uniform(-6, 2, 300)])
    for name, (ours, theirs) in both_ways(OF_ONE, x).items():
        if name == "digamma":  # at its poles, versions of JAX differ between NaN and an infinity
            theirs = np.where(np.isinf(theirs) & (x == 0), np.nan, theirs)
        atol = 1e-12 if name in ("lgamma", "digamma") else 1e-290  # XLA's own miss their zeros by this much
        np.testing.assert_allclose(ours, theirs.reshape(ours.shape), rtol=1e-12, atol=atol, err_msg=name)


def test_functions_of_two_numbers_at_every_pair_of_edges():
    pairs = np.array([*itertools.product(EDGES, EDGES), *np.random.default_rng(0).normal(0, 3, (200, 2))])
    for name, (ours, theirs) in both_ways(OF_TWO, *pairs.T).items():
        np.testing.assert_allclose(ours, theirs.reshape(ours.shape), rtol=1e-12, atol=1e-290, err_msg=name)


def test_gamma_tails_and_their_slopes():
    rng = np.random.default_rng(0)
    a = 10 ** rng.uniform(-2, 3, (12, 30))
    x = a * 10 ** (rng.uniform(-3, 2, a.shape) / np.sqrt(1 + a))
    x[0, :4], a[0, 4] = [0.0, np.inf, np.nan, -1.0], -1.0
    found = both_ways({"P": lax.igamma, "Q": lax.igammac, "slope": lax.igamma_grad_a}, a, x)
    np.testing.assert_allclose(found["P"][0], scipy.special.gammainc(a, x), rtol=1e-10, atol=1e-290)
    np.testing.assert_allclose(found["Q"][0], scipy.special.gammaincc(a, x), rtol=1e-10, atol=1e-290)
    np.testing.assert_allclose(*(each[1:] for each in found["slope"]), rtol=1e-8, atol=1e-290)


def test_each_chain_leaves_a_while_loop_at_its_own_turn_and_an_endless_one_gives_nan():
    def doublings(x):
        return [lax.while_loop(lambda c: c[0] < 100, lambda c: (2 * c[0], c[1] + 1), (x, 0))[1] * 1.0]

    found = JaxFunction(doublings, np.array([1.0, 99.0, 200.0]))
    assert found.obstacle is None
    np.testing.assert_array_equal(found(np.array([3.0, 0.0, 1e-3, 100.0]))[0].ravel(), [6, np.nan, 17, 0])


@pytest.mark.slow
def test_loops_carry_a_gaussian_process_and_a_long_hidden_markov_model():
    t = np.linspace(0, 10, 200)

    def process(x):
        matrix = jnp.exp(x[0] - (t[:, None] - t) ** 2 * jnp.exp(x[1])) + jnp.exp(x[2]) * np.eye(200)
        return jax.scipy.stats.multivariate_normal.logpdf(np.sin(t), np.zeros(200), matrix)

    def chain(x):
        return lax.scan(hidden_markov(x), x[:3], (np.tile(DATA[:, 0], 25), np.tile(GROUPS, 25)))[1].sum()

    for function in (process, chain):
        found = JaxFunction(jax.value_and_grad(function), np.random.default_rng(0).standard_normal((8, 40)))
        assert found.obstacle is None  # which it is only if it agrees with JAX
        assert max(each.text.count("\n") for each in found.translations) < 20_000


@pytest.mark.slow
@pytest.mark.parametrize("differentiated", [False, True])
def test_functions_of_arrays_and_their_gradients(differentiated):
    x = np.random.default_rng(0).standard_normal((19, 40))
    functions = OF_A_VECTOR
    if differentiated:
        functions = {name: jax.grad(lambda x, f=f: jnp.sin(f(x)).sum()) for name, f in functions.items()}
    else:
        x[:3, 4] = [np.nan, 0.0, np.inf]
    apart = {"scan by a counter": functions["scan by a counter"]}  # which has every scan beside it written out
    together = {name: each for name, each in functions.items() if name not in apart}
    for name, (ours, theirs) in (both_ways(together, x) | both_ways(apart, x)).items():
        theirs = theirs.reshape(ours.shape)
        if name in (
            "cholesky",
            "solves",
            "lu",
            "eigenvalues",
            "eigenvectors",
            "large cholesky",
        ):  # which entries a failure spoils depends on the build of LAPACK
            ours, theirs = (np.where(np.isfinite(each).all(axis=1)[:, None], each, np.nan) for each in (ours, theirs))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11, err_msg=name)


def test_every_rule_is_met_by_those_functions():
    def names(jaxpr):
        inner = [names(each) for each in jax.extend.core.subjaxprs(jaxpr)]
        return {equation.primitive.name for equation in jaxpr.eqns}.union(*inner)

    cases = [(OF_ONE, [1.0]), (OF_TWO, [1.0, 1.0]), (OF_A_VECTOR, [np.ones(40)])]
    met = set().union(*(names(jax.make_jaxpr(f)(*x).jaxpr) for functions, x in cases for f in functions.values()))
    # The gamma tails have a test of their own, and not every JAX has the others.
    newer = {"polynomial", "sinpi", "cospi", "log2", "optimization_barrier", "one_minus_square", "stack", "unstack"}
    assert set(RULES) - met <= {"add_any", "copy_p", "name", "stage", "igamma", "igammac", "igamma_grad_a", *newer}


@pytest.mark.parametrize(
    ("function", "obstacle"),
    [
        (lambda x: lax.erf_inv(x / 9), "it uses JAX's erf_inv"),
        (lambda x: x.astype(jnp.float32) * 2, "it works in float32"),
        (lambda x: (x > 0) * 2**61 * 5, "its whole numbers pass 2⁵³"),
        (lambda x: (x * 1e6).astype(int) ** 4, "its whole numbers may pass 2⁵³"),
        (lambda x: (x[:, None] * np.ones(60_000)).sum(axis=1), "its arrays are large"),
    ],
)
def test_what_it_cannot_take_goes_through_xla_and_says_why(function, obstacle):
    x = np.random.default_rng(0).standard_normal((5, 40))
    wrapped = JaxFunction(lambda x: (function(x),), x)
    assert wrapped.obstacle == obstacle
    np.testing.assert_allclose(wrapped(x)[0], jax.vmap(function)(x), rtol=1e-9)


def test_a_wrong_translation_is_caught_when_the_model_loads(monkeypatch):
    monkeypatch.setitem(RULES, "tanh", RULES["sin"])
    monkeypatch.setenv("TSGHMC_CACHE", "cache")
    x = np.linspace(-2, 2, 8)
    wrapped = JaxFunction(lambda x: (jnp.tanh(x),), x)
    assert wrapped.obstacle == "its translation gave other numbers than JAX"
    assert wrapped(x)[0].ravel() == pytest.approx(np.tanh(x))


def test_known_whole_numbers_overflow_as_in_jax():
    def function(x):
        return (
            x * (jnp.arange(40) ** 15 % 7)
            + jnp.full(40, 1e30).astype(jnp.int32)
            + jnp.arange(40, dtype=jnp.int32) ** 9,
        )

    x = np.ones((1, 40))
    wrapped = JaxFunction(function, x)
    assert wrapped.obstacle is None
    assert wrapped(x)[0] == pytest.approx(jax.vmap(function)(x)[0])


def test_a_right_translation_of_a_maximum_is_kept():
    def loss(t):
        x = jnp.linspace(-2, 2, 9)[:, None]
        return jnp.mean((jnp.max(x * t[:2] + t[2:], axis=1) - abs(x[:, 0])) ** 2)

    assert JaxFunction(jax.value_and_grad(loss), np.random.default_rng(0).standard_normal((8, 4))).obstacle is None


@pytest.fixture
def cube_root_that_is_wrong_past_five(monkeypatch):
    right = RULES["cbrt"]
    monkeypatch.setitem(RULES, "cbrt", lambda x, **_: right(x) + 0.5 * (x > 5.0))


def test_an_answer_that_rests_on_a_wrong_translation_is_found_again(cube_root_that_is_wrong_past_five):
    with pytest.warns(UserWarning, match="again through XLA"):
        best = tsghmc_cli.minimize(lambda x, _: (jnp.cbrt(x) - 3) ** 2, 1.0)
    assert (best.status, best.theta) == ("ok", pytest.approx(27))
    with pytest.warns(UserWarning, match="again through XLA"):
        fit = tsghmc_cli.sample_density(lambda x: -((30 * (jnp.cbrt(x) - 3)) ** 2) / 2, 1.0, ess=400)
    assert fit.draws["theta"].mean() == pytest.approx(27, abs=0.2)


def test_so_is_a_run(cli, cube_root_that_is_wrong_past_five):
    write(
        "model.py", "import jax.numpy as jnp\ndim = 1\nloss = lambda t, _: (t[0] - 8) ** 2 / 2 + jnp.cbrt(t[0]) ** 3\n"
    )
    ended = cli("run problem=custom problem.file=model.py algorithm=lmc init=1 λ=0.1 iterations=500 report=false")
    assert "again through XLA" in ended.err
    assert ended.result.theta[:, -1] == pytest.approx(7, abs=1e-3)


# Steps of a random program. Each takes two earlier arrays of any type, and gives another of the same length.
STEPS = [
    *(jnp.add, jnp.multiply, jnp.maximum, jnp.minimum, jnp.less, jnp.equal, jnp.logical_xor),
    *(lambda a, b, f=f: f(a * 1, b * 1) for f in (jnp.subtract, jnp.remainder, jnp.floor_divide, jnp.fmod)),
    *(lambda a, _, kind=kind: a.astype(kind) for kind in (bool, jnp.int32, jnp.int64, float)),
    *(lambda a, _, k=k: a * k for k in (-3, 70_001, 2**30)),
    *(lambda a, _, f=f: jnp.broadcast_to(f(a), a.shape) for f in (jnp.sum, jnp.max, jnp.argmin, jnp.any, jnp.cumsum)),
    lambda a, b: jnp.broadcast_to(a @ b, a.shape),
    lambda a, b: jnp.where(a > 0, a, b),
    lambda a, b: a[b.astype(jnp.int32)],
    lambda a, b: (a * 1).at[b.astype(jnp.int32)].add(a * 1),
    lambda a, _: abs(a)[::-1] ** 2,
]


@pytest.mark.slow
@pytest.mark.parametrize("length", [4, 25])
def test_random_programs_equal_jax_or_step_aside(length, monkeypatch):
    """The inputs are quarters, whose sums and products are exact. So no rounding can turn a comparison."""
    monkeypatch.setattr(JaxFunction, "holds_at", lambda *_: True)
    rng = np.random.default_rng(length)
    x = rng.integers(-24, 25, (16, length)) / 4

    def program(steps, x):
        arrays = [x, x[::-1] > 0, x.astype(jnp.int32)]
        for step, other in steps:
            arrays.append(STEPS[step](arrays[-1], arrays[other % len(arrays)]))
        return arrays[-1].astype(float)

    programs = [functools.partial(program, rng.integers(len(STEPS), size=(4, 2)).tolist()) for _ in range(60)]
    translated = {k: each for k, each in enumerate(programs) if can_be_translated(each, length)}
    assert len(translated) > 40
    for k, (ours, theirs) in both_ways(translated, x).items():
        if not np.allclose(ours, theirs, rtol=1e-12, atol=0, equal_nan=True):
            with double_precision(), jax.disable_jit():  # compiled, JAX 0.12.2 loses the updates of one scatter
                theirs = np.array([programs[k](jnp.asarray(row)) for row in x])
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, err_msg=str(programs[k].args))


def can_be_translated(function, length):
    try:
        primitives.run(trace(function, (length,)), [Unknown.input(Graph(), (length,))])
    except Untranslatable:
        return False
    return True
