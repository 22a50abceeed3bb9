"""Users' models are compiled once, and an edit never meets stale code."""

import subprocess
import sys

import numpy as np
import pytest

from tests.helpers import QUICK, TSGHMC, write

RUN = f"run problem=custom problem.file=model.py {QUICK} algorithm=sgld λ=0.5 β=inf"
NUMPY = """import os, numba, numpy as np, helper
dim = 1
minimum = 0.0
OFFSETS = np.array([float(os.environ["OFFSET"])])
def gradient(theta, batch):
    return theta - helper.centre() - OFFSETS - params.get("more", 0.0)
"""
HELPER = "import numba\nCENTRE = 1.0\n@numba.njit\ndef centre():\n    return CENTRE\n"
JAX = """import jax.numpy as jnp
dim = 2
def loss(theta, batch):
    return jnp.mean((theta[0] - batch[:, 0]) ** 2) / 2 + (theta[1] - params.get("more", 3.0)) ** 2 / 2
"""


@pytest.fixture(autouse=True)
def an_empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("TSGHMC_CACHE", str(tmp_path))


@pytest.mark.slow
def test_numpy_code_is_kept_until_anything_that_it_reads_changes(cli, compilations, monkeypatch):
    def end(*words):
        return cli(RUN, *words).result.theta[0, -1, 0]

    monkeypatch.setenv("OFFSET", "10")
    write("model.py", NUMPY)
    write("helper.py", HELPER)
    assert (end(), compilations()) == (pytest.approx(11), 1)
    assert (end(), compilations()) == (pytest.approx(11), 0)
    write("helper.py", HELPER.replace("1.0", "2.0"))
    assert end() == pytest.approx(12)
    monkeypatch.setenv("OFFSET", "20")
    assert end() == pytest.approx(22)
    assert end("problem.params.more=100") == pytest.approx(122)


@pytest.mark.slow
def test_a_package_that_is_reinstalled_under_its_version_meets_no_stale_code(cli, monkeypatch, tmp_path_factory):
    installed = tmp_path_factory.mktemp("site-packages")
    monkeypatch.syspath_prepend(installed)
    write("model.py", "import rates\ndim = 1\nminimum = 0.0\ngradient = lambda theta, batch: theta - rates.BASE\n")
    for base in (1, 5.25):
        write(installed / "rates" / "__init__.py", f"__version__ = '1.0'\nBASE = {base:f}{'0' * int(base)}\n")
        monkeypatch.delitem(sys.modules, "rates", raising=False)
        assert cli(RUN).result.theta[0, -1, 0] == pytest.approx(base)


@pytest.mark.slow
@pytest.mark.parametrize("through_xla", [False, True])
def test_jax_code_is_kept_and_takes_new_data(cli, compilations, through_xla):
    line = f"{RUN} problem.data=rows.csv gradient=exact"
    write("model.py", JAX.replace("theta[0] -", "jnp.fft.fft(theta[:1])[0].real -") if through_xla else JAX)
    write("rows.csv", "x\n4\n1\n7\n")
    first = cli(line)
    assert ("through XLA" in first.out) == through_xla and compilations()
    np.testing.assert_array_equal(cli(line).result.theta, first.result.theta)
    assert not compilations()
    write("rows.csv", "x\n4\n1\n10\n")
    assert cli(line, "problem.params.more=7").result.theta[0, -1] == pytest.approx([5, 7])


def test_damaged_code_is_made_again(cli, tmp_path):
    write("model.py", JAX)
    write("rows.csv", "x\n4\n1\n7\n")
    first = cli(RUN, "problem.data=rows.csv").result.theta
    for path in (tmp_path / "kept").iterdir():
        path.write_bytes(path.read_bytes()[:40] + bytes(100))
    np.testing.assert_array_equal(cli(RUN, "problem.data=rows.csv").result.theta, first)


def test_threads_change_no_bit_of_a_translated_model(cli):
    write("model.py", JAX)
    write("rows.csv", "x\n4\n1\n7\n")
    one, two = (cli(RUN, "problem.data=rows.csv", "chains=21", f"threads={n}").result.theta for n in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.slow
def test_a_jax_loss_meets_the_same_draws_as_its_numpy_gradient(cli):
    draw = "def draw(rng, size):\n    return rng.normal(2, 1, (size, 2))\n"
    gradient = "import numpy as np\ngradient = lambda t, b: np.array([t[0] - b[:, 0].mean(), t[1] - 3])\n"
    write("model.py", f"{JAX}minimum = 0.5\n{draw}")
    by_jax = cli(RUN, "chains=11").result.theta
    write("model.py", f"dim = 2\nminimum = 0.5\n{draw}{gradient}")
    np.testing.assert_allclose(by_jax, cli(RUN, "chains=11").result.theta, rtol=1e-9)


def test_functions_that_differ_only_in_an_unused_argument_do_not_share_kept_code():
    from tsghmc_cli.models.jax_function import trace
    from tsghmc_cli.models.precision import double_precision
    from tsghmc_cli.models.xla import XlaFunction

    first, second = np.ones((2, 3)), np.full((2, 3), 5.0)
    with double_precision():
        assert XlaFunction(trace(lambda a, b: (2 * a,), (3,), (3,)))(first, second)[0] == pytest.approx(2 * first)
        assert XlaFunction(trace(lambda a, b: (2 * b,), (3,), (3,)))(first, second)[0] == pytest.approx(2 * second)


def test_a_second_process_compiles_none_of_the_engine():
    command = [*TSGHMC, "run", "iterations=10", "chains=2", "report=false"]
    second = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2)][1]
    assert "Compiling" not in second.stderr
