"""Models and data that are easily misread. Each is answered rightly, or refused with the cause."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import deterministic, handlers, sample
from numpyro.contrib.control_flow import scan

import tsghmc_cli
from tests import small_models
from tests.helpers import write
from tsghmc_cli.models.numpyro.language import from_python
from tsghmc_cli.models.precision import double_precision
from tsghmc_cli.tables.categories import levels_of, places_among
from tsghmc_cli.tables.contents import Texts


def mean_of(site, model, **data):
    fit = tsghmc_cli.sample(model, data)
    assert fit.status == "ok"
    return fit.draws[site].mean(axis=(0, 1))


def plain(y):
    sample("y", dist.Normal(sample("mu", dist.Normal(0, 1000)), 1), obs=y)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 60))])
def test_a_generated_model_has_the_density_that_numpy_sums(seed):
    """In the model's own coordinates, and under a random centring, whose Jacobian is taken by differences."""
    function, log_density = small_models.generated(seed)
    rng = np.random.default_rng(seed)
    with double_precision():
        try:
            model = from_python(function, None, None)
        except ValueError as refusal:  # NumPyro itself fails on a plate after a scan that has as many steps
            assert function.has_a_plate_after_a_scan and "NumPyro cannot sum out" in str(refusal)
            return
        theta = rng.normal(0, 0.5, model.target.dim)
        nudged = theta + 1e-6 * np.vstack([np.eye(len(theta)), -np.eye(len(theta))])
        for centring in (model.coordinates.setting.copy(), rng.random(model.coordinates.setting.shape)):
            with model.recentring(centring):
                free = [each for each, name in enumerate(model.reported_names) if name not in function.fixed]
                up, down = np.split(model.reported(nudged)[:, free], 2)
                expected = log_density(dict(zip(model.reported_names, model.reported(theta), strict=True)))
                expected += np.linalg.slogdet((up - down) / 2e-6)[1]
                assert -model.target.value(theta) == pytest.approx(expected, abs=1e-5)


def test_a_masked_array_is_refused_everywhere():
    from tsghmc_cli.sklearn import NetworkRegressor

    y = np.ma.masked_equal([1.0, 2, 3, -999], -999)
    calls = [
        lambda: tsghmc_cli.sample(plain, {"y": y}),
        lambda: tsghmc_cli.sample(lambda: plain(y)),
        lambda: tsghmc_cli.sample(plain, {"y": y.compressed()}).predict({"y": y}),
        lambda: tsghmc_cli.minimize(lambda p, rows: jnp.mean((rows - p) ** 2), 0.0, y),
        lambda: NetworkRegressor().fit(np.ones((4, 1)), y),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="masked array"):
            call()


SHOPS = pd.Categorical(["a", "a", None, None, "b", "b"]).codes
SALES = np.array([10.0, 10, 10, 10, 40, 40])


@pytest.mark.parametrize(
    "pick",
    [
        lambda level, shop: level[shop],
        lambda level, shop: jnp.take(level, shop),
        lambda level, shop: jnp.stack([level[each] for each in shop]),
        lambda level, shop: level[0] * np.array([1.0, 4.0])[shop],
        lambda level, shop: scan(lambda _, each: (None, level[each]), None, shop)[1],
    ],
)
def test_a_blank_coded_as_minus_one_is_refused(pick):
    def model(shop, y):
        sample("y", dist.Normal(pick(sample("level", dist.Normal(25, 20).expand([2])), shop), 1), obs=y)

    with pytest.raises(ValueError, match="shop holds -1 at index 2"):
        tsghmc_cli.sample(model, {"shop": SHOPS, "y": SALES})


@pytest.mark.parametrize("as_given", [np.asarray, jnp.asarray, pd.Series])
def test_it_is_refused_in_a_long_column_of_eight_bits_too(as_given):
    def model(shop, y):
        level = sample("level", dist.Normal(25, 20).expand([2]))
        sample("y", dist.Normal(level[jnp.asarray(shop)], 1), obs=y)

    with pytest.raises(ValueError, match="shop holds -1 at index 2"):
        tsghmc_cli.sample(model, {"shop": as_given(np.tile(SHOPS, 100)), "y": np.tile(SALES, 100)})


def test_masked_codes_signs_and_a_constant_index_are_allowed():
    def model(shop, sign, y):
        level = sample("level", dist.Normal(25, 200).expand([2]))
        with handlers.mask(mask=shop >= 0):
            sample("y", dist.Normal(level[shop] + sign + 0 * level[-1], 1), obs=y)

    assert mean_of("level", model, shop=SHOPS, sign=np.tile([-1, 1], 3), y=SALES) == pytest.approx([10, 40], abs=0.1)


def test_a_site_may_be_named_unobserved():
    def model(y):
        mu = sample("mu", dist.Normal(0, 1))
        sample("y", dist.Normal(mu, 1), obs=y)
        sample("y_unobserved", dist.Normal(mu + 100, 1).expand([3]))

    assert mean_of("y_unobserved", model, y=np.array([0.0, 1, 3])) == pytest.approx([101] * 3, abs=0.1)


ROWS = pd.DataFrame({"y": [1.0, 2, 3], "z": [7.0, 8, 9]}, index=[5, 6, 7])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "taken", "mean"),
    [
        (ROWS, lambda rows: rows["y"].to_numpy(), 2),
        (ROWS, lambda rows: np.asarray(rows - rows.mean())[:, 0], 0),  # an array has one mean for all its columns
        (ROWS, lambda rows: rows[:, 1], 8),  # which only an array can do
        (ROWS.y, lambda rows: rows, 2),
        (jnp.array([1.0, 2, 3]), lambda rows: rows.block_until_ready(), 2),
    ],
)
def test_an_argument_reaches_the_model_as_it_was_given(rows, taken, mean):
    assert mean_of("mu", lambda rows: plain(taken(rows)), rows=rows) == pytest.approx(mean, abs=0.06)


@pytest.mark.slow
def test_a_non_centred_horseshoe_with_little_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 20))

    def model(y):
        scales = sample("tau", dist.HalfCauchy(1)) * sample("local", dist.HalfCauchy(jnp.ones(20)))
        slopes = deterministic("slopes", scales * sample("z", dist.Normal(0, jnp.ones(20))))
        sample("y", dist.Normal(X @ slopes, sample("precision", dist.Gamma(3, 1)) ** -0.5), obs=y)

    slopes = mean_of("slopes", model, y=X[:, :3] @ [2, -1, 0.5] + 0.05 * rng.normal(size=100))
    assert slopes == pytest.approx([2, -1, 0.5] + [0] * 17, abs=0.02)


def test_a_column_against_a_row_in_a_loss_is_refused():
    x = np.arange(30.0)
    with pytest.raises(ValueError, match="each row meets every other"):
        tsghmc_cli.minimize(lambda p, b: jnp.mean((p * b["x"] - b["y"]) ** 2), 0.0, {"x": x, "y": x[:, None]})


def test_a_file_of_the_users_is_never_replaced(cli):
    Path("own").mkdir()
    write("own/posterior.csv", "mine")
    with pytest.raises(ValueError, match="could replace"):
        tsghmc_cli.sample_density(lambda x: -(x**2), 0.0).save("own")
    for command in ("run", "solve"):
        assert "could replace" in cli(f"{command} problem=quartic out=own", code=2).err
    assert [path.read_text() for path in Path("own").iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        ("AA Aa aa", 3),
        ("AABB Aabb aabb AaBb CCDD", 5),
        ("1.1 1.10 1.2", 3),
        ("07 7 8", 3),
        ("mW MW kW", 3),
        ("1 1.0 1,0 +1 2", 2),
        ("Leeds LEEDS leeds York", 2),
        ("yes Yes no NO No.", 2),
    ],
)
def test_labels_stay_different_unless_they_are_one_word(cells, levels):
    cells = cells.split()
    names, places = levels_of(Texts(cells, np.arange(len(cells))))
    assert len(names) == levels and list(places_among(names, cells)) == list(places)


@pytest.mark.slow
def test_the_message_says_what_became_of_labels_that_look_alike(cli):
    rows = zip(["AA", "Aa", "aa"] * 8, ["Leeds", "LEEDS", "York", "York"] * 6, [0, 1, 1, 0, 1, 0] * 4, strict=True)
    write("rows.csv", "gene,town,ill\n" + "".join(f"{gene},{town},{ill}\n" for gene, town, ill in rows))
    summary = cli("solve problem=logistic problem.data=rows.csv problem.target=ill report=false").summary
    assert "kept apart: AA, Aa, aa" in " ".join(summary["warnings"])
    assert "typed in several ways: Leeds, LEEDS" in " ".join(summary["notes"])


@pytest.mark.slow
def test_calls_from_several_threads():
    def model(y):
        for k in range(20):
            sample(f"spare{k}", dist.Normal())
        plain(y)

    with ThreadPoolExecutor(4) as pool:
        means = pool.map(lambda k: mean_of("mu", model, y=np.full(50, float(k))), range(6))
    assert list(means) == pytest.approx(range(6), abs=0.05)


def printed_by(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300, check=True
    ).stdout


FORKING = """
import multiprocessing, tsghmc_cli
def status(_):
    try:
        return tsghmc_cli.sample_density(lambda x: -x * x, 0.0).status
    except ValueError as error:
        return error
for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map(status, [0]))
    status(0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_forked_process_answers_or_says_why_not():
    before_jax, after_jax = printed_by(FORKING).splitlines()
    assert before_jax == "ok" and 'get_context("spawn")' in after_jax


FACTORISING = """
import jax, jax.numpy as jnp, numpy as np
from tsghmc_cli.models.jax_function import trace
from tsghmc_cli.models.xla import XlaFunction
jax.config.update("jax_enable_x64", True)
a = np.random.default_rng(0).normal(size=(1024, 16, 16))
a = a @ a.swapaxes(1, 2) + np.eye(16)
for name in ("eigvalsh", "cholesky", "inv", "svdvals", "det"):
    function = XlaFunction(trace(lambda a: [getattr(jnp.linalg, name)(k * a) for k in range(1, 9)], (16, 16)))
    print(all(np.allclose(function(a)[0], getattr(np.linalg, name)(a)) for _ in range(5)))
"""


@pytest.mark.slow
def test_independent_batches_of_matrices_do_not_hang():
    """Each of these hung XLA on two cores."""
    assert printed_by(FACTORISING).split() == ["True"] * 5


LONG_STEPS = """
import os, signal, threading, jax, jax.numpy as jnp, tsghmc_cli
from tsghmc_cli.models.potential import Potential
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
serve, never = Potential.serve, threading.Event()
def stuck(self, s):
    if threading.current_thread() is not threading.main_thread():
        os.kill(os.getpid(), signal.SIGINT)
        never.wait()
    serve(self, s)
Potential.serve = stuck
try:
    tsghmc_cli.sample_density(lambda x: -jnp.sum(jnp.fft.fft(x).real ** 2 + x**2), jnp.zeros(4))
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_ctrl_c_does_not_wait_for_a_step_that_never_ends():
    assert printed_by(LONG_STEPS) == "stopped\n"


LONG_COMPILATION = """
import os, signal, threading, time, jax, jax.numpy as jnp, numpy as np
from tsghmc_cli.models import xla
from tsghmc_cli.models.jax_function import trace
signal.signal(signal.SIGINT, signal.default_int_handler)
def long(x):
    for k in range(400):
        x = jnp.sort(jnp.sin(x[: 700 - k]))
    return [x]
compile, began = jax.stages.Lowered.compile, []
def interrupted(*arguments):
    began.append(time.monotonic())
    threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]).start()
    return compile(*arguments)
jax.config.update("jax_enable_x64", True)
jax.stages.Lowered.compile = interrupted
try:
    xla.XlaFunction(trace(long, (700,))).unoptimised(np.zeros((1, 700)))
except KeyboardInterrupt:
    print(time.monotonic() - began[0] < 2, flush=True)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_ctrl_c_does_not_wait_for_xla_and_the_program_can_still_end_well(monkeypatch, tmp_path):
    monkeypatch.setenv("TSGHMC_CACHE", str(tmp_path))
    assert printed_by(LONG_COMPILATION) == "True\n"
