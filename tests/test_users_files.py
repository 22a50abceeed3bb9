"""What users' models and components do that could silently change a result, or crash compiled code."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tsghmc_cli
from tests.helpers import QUICK, ROOT, TSGHMC, interrupted_on_writing, numbers_of, write

SETTLED = f"problem=custom {QUICK} algorithm=sgld λ=0.5 β=inf"
RUN = f"run {SETTLED} problem.file=model.py"
HALVING = """import numpy as np
dim = 1
def loss(theta, batch):
    x = batch[:, 0]
    x /= 2
    return np.mean((theta[0] - x) ** 2) / 2
def gradient(theta, batch):
    {first_line}
    x = batch[:, 0]
    x /= 2
    return theta - np.mean(x)
"""
WITH_A_HELPER = "from helper import CENTRE\ndim = 1\nminimum = 0\ngradient = lambda t, _: t - CENTRE\n"
DOUBLING = """
def estimate(s):
    find_gradient(s)
    for chain in range(s.lanes):
        s.gradient[0, chain] *= 2
"""
LEADING = """
def lead(s):
    for chain in range(s.lanes):
        s.theta[0, chain] -= 1e-6 * s.gradient[0, chain]
def step(s):
    for chain in range(s.lanes):
        s.theta[0, chain] += 1e-3 * s.noise[0, chain]
"""
SCALING = """
def tame(s):
    for chain in range(s.lanes):
        s.drift[0, chain] = FACTOR * s.gradient[0, chain]
"""
ENDLESS = "def down(x):\n    return x if x > 1e300 else down(x) * 0.5 + down(x + 0)\n"


def in_a_process(line):
    """For what used to crash the interpreter."""
    ended = subprocess.run([*TSGHMC, *line.split()], capture_output=True, text=True)
    assert "Traceback" not in ended.stderr
    return ended


def interrupted(cli, line):
    """A run that is stopped when it first saves its state."""
    with interrupted_on_writing("checkpoints/*.npz"):
        cli(f"{line} checkpoint_seconds=1e-3 out=stopped")
    return Path("stopped")


@pytest.mark.slow
@pytest.mark.parametrize("first_line", ["pass", "import math"], ids=["compiled", "in Python"])
def test_a_model_may_change_its_batch_in_place(cli, first_line):
    x = np.arange(40.0)
    write("x.csv", "x\n" + "\n".join(map(str, x)))
    write("model.py", HALVING.format(first_line=first_line))
    ended = cli(f"{RUN} problem.data=x.csv gradient=exact")
    assert ended.result.theta[:, -1] == pytest.approx(x.mean() / 2)
    assert ended.summary["excess_risk"]["mean"] + ended.summary["optimum"]["value"] == pytest.approx(x.var() / 8)


@pytest.mark.slow
def test_each_model_gets_its_own_helper_in_a_sweep_and_in_one_process(cli):
    for name, centre in (("a", 1), ("b", 2)):
        write(f"{name}/model.py", WITH_A_HELPER)
        write(f"{name}/helper.py", f"CENTRE = {centre}\n")
    jobs = cli(f"run -m {SETTLED} problem.file=a/model.py,b/model.py").result.jobs
    assert [job.theta[0, -1, 0] for job in jobs.values()] == pytest.approx([1, 2])

    write("a/helper.py", "CENTRE = 3\n")
    assert tsghmc_cli.run(*SETTLED.split(), "problem.file=a/model.py").theta[0, -1, 0] == pytest.approx(3)
    assert "helper" not in sys.modules


def test_resume_refuses_a_changed_helper(cli):
    write("model.py", WITH_A_HELPER)
    write("helper.py", "CENTRE = 1\n")
    folder = interrupted(cli, f"{RUN} iterations=300000")
    write("helper.py", "CENTRE = 2\n")
    assert "helper.py has changed" in cli("resume", folder, code=2).err


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["", "-m seed=0,1"])
@pytest.mark.parametrize(
    ("line", "changed", "named"),
    [
        ("CENTRE = np.loadtxt('centre.txt')", "centre.txt", "model.py"),
        ("from far_helper import CENTRE", "library/far_helper.py", "far_helper.py"),
    ],
)
def test_resume_refuses_any_other_file_of_the_users_that_has_changed(cli, monkeypatch, sweep, line, changed, named):
    write("centre.txt", "1\n")
    monkeypatch.syspath_prepend(write("library/far_helper.py", "CENTRE = 1\n").parent)
    monkeypatch.delitem(sys.modules, "far_helper", raising=False)
    write("model.py", f"import numpy as np\n{line}\ndim = 1\nminimum = 0\ngradient = lambda t, _: t - CENTRE\n")
    folder = interrupted(cli, f"{RUN} iterations=300000 {sweep}")
    before = Path(changed).read_text()
    write(changed, before.replace("1", "1.000001"))
    assert f"{named} has changed" in cli("resume", folder, code=2).err
    write(changed, before)
    assert cli("resume", folder).summary["status"] == "ok"


def test_resume_refuses_a_component_whose_data_has_changed(cli):
    write("factor.txt", "1\n")
    write("mine.py", f"import numpy as np\nFACTOR = float(np.loadtxt('factor.txt'))\n{SCALING}")
    folder = interrupted(cli, f"run problem=gaussian {QUICK} task=optimize iterations=3e6 algorithm.taming=mine.py")
    write("factor.txt", "2\n")
    assert "mine.py has changed" in cli("resume", folder, code=2).err


@pytest.mark.slow
def test_a_local_name_may_shadow_its_own_function(cli):
    ended = cli(f"run {SETTLED} problem.file={ROOT / 'tests/cases/shadowed.py'}")
    assert ended.result.theta[:, -1] == pytest.approx(2)


@pytest.mark.slow
def test_a_file_is_run_with_no_hook_and_as_it_is_written(cli):
    write(
        "model.py",
        "import builtins, importlib, sys\ndim = 1\nminimum = 0\n"
        "assert importlib is sys.modules['importlib'] and __builtins__ is vars(builtins)\n"
        "def down(n):\n    return 3.0 if n < 1 else down(n - 1)\n"
        "assert down.__code__.co_varnames == ('n',)\n"
        "gradient = lambda t, _: t - down(2)\n"
        "if __name__ == '__main__':\n    raise SystemExit('the script started')\n",
    )
    path, finders = list(sys.path), list(sys.meta_path)
    assert cli(RUN).result.theta[:, -1] == pytest.approx(3)
    assert (sys.path, sys.meta_path) == (path, finders)


@pytest.mark.slow
def test_a_helper_that_a_function_imports_is_the_models_own(cli):
    for name, centre in (("a", 1), ("b", 2)):
        write(f"{name}/model.py", "dim = 1\ndef gradient(t, _):\n    from parts.helper import C\n    return t - C\n")
        write(f"{name}/parts/helper.py", f"C = {centre}\n")
    jobs = cli(f"run -m {SETTLED} problem.file=a/model.py,b/model.py,a/model.py").result.jobs
    assert [job.theta[0, -1, 0] for job in jobs.values()] == pytest.approx([1, 2, 1])
    assert "parts" not in sys.modules


def test_importlib_finds_the_models_own_helper(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "helper", type(sys)("helper"))  # a notebook's own
    write("helper.py", "CENTRE = 5\n")
    write(
        "model.py", "import importlib\ndim = 1\ngradient = lambda t, _: t - importlib.import_module('helper').CENTRE\n"
    )
    ended = cli(RUN)
    assert ended.result.theta[:, -1] == pytest.approx(5) and ended.summary["warnings"] == []


@pytest.mark.slow
def test_numbas_own_cache_gives_no_stale_constant(cli):
    pull = "@numba.njit('float64[:](float64[:])', cache=True)\ndef pull(t):\n    return t - CENTRE\n"
    write("model.py", f"import numba\ndim = 1\nCENTRE = params['centre']\n{pull}gradient = lambda t, _: pull(t)\n")
    jobs = cli(f"{RUN} -m problem.params.centre=2.0,3.0").result.jobs
    assert [job.theta[0, -1, 0] for job in jobs.values()] == pytest.approx([2, 3])
    assert not list(Path().rglob("*.nbi"))


def test_data_that_a_model_makes_up_as_it_loads_is_seeded(cli):
    write(
        "model.py", "import numpy as np\ndim = 1\nminimum = 0\nC = np.random.randn()\ngradient = lambda t, _: t - C\n"
    )
    np.random.seed(5)
    first, second = cli(RUN), cli(RUN)
    assert numbers_of(first.folder) == numbers_of(second.folder) and "reproducible" not in first.err
    assert np.random.rand() == np.random.RandomState(5).rand(), "the caller's own stream must be left alone"


@pytest.mark.slow
@pytest.mark.parametrize(
    "lines",
    [
        "def gradient(t, _):\n    return t + np.random.normal()\n",
        "C = np.random.default_rng().normal()\ngradient = lambda t, _: t - C\n",
        "RNG = np.random.default_rng(0)\ngradient = lambda t, _: t + RNG.normal()\n",
        "import noisy\ndef gradient(t, _):\n    return t + noisy.noise()\n",
        "import os\nC = int.from_bytes(os.urandom(4)) / 2**32\ngradient = lambda t, _: t - C\n",
        "def gradient(t, _):\n    return t + (np.random.normal() if t[0] > 100 else 0.0)\n",
    ],
    ids=[
        "as it runs",
        "an unseeded generator",
        "a global generator",
        "a compiled helper",
        "any other source",
        "a rare branch",
    ],
)
def test_a_model_with_random_numbers_of_its_own_is_warned_of(cli, lines):
    write("noisy.py", "import numba, numpy as np\n@numba.njit\ndef noise():\n    return np.random.normal()\n")
    write("model.py", f"import numpy as np\ndim = 1\nminimum = 0\n{lines}")
    assert any("not reproducible" in warning for warning in cli(RUN).summary["warnings"])


def test_a_gradient_that_is_nan_at_the_start_is_named(cli):
    write("model.py", "import numpy as np\ndim = 2\nnames = ['a', 'b']\ngradient = lambda t, _: np.log(t + 1)\n")
    complaint = cli(f"{RUN} init=[1,-2]", code=2).err
    assert "gradient is NaN at the start" in complaint and "for b" in complaint and "Lower λ" not in complaint
    assert "NaN at the start" in cli("check problem=custom problem.file=model.py init=-2 report=false", code=3).err


@pytest.mark.slow
def test_check_tests_the_gradient_that_the_run_would_use(cli):
    line = "check problem=logistic iterations=2000 report=false"
    checks = cli(f"{line} gradient=control_variate").result.tables["check"].set_index("check")
    assert 0 < checks.value["gradient estimator"] < 1, "it must be quieter than a plain batch"
    write("doubled.py", DOUBLING)
    assert "its mean is" in cli(f"{line} gradient=doubled.py", code=3).err


@pytest.mark.slow
def test_an_integrator_that_replaces_an_array_is_refused():
    write("mine.py", "def step(s):\n    s.noise = s.noise * 2\n    s.theta[:] += s.noise\n")
    ended = in_a_process(f"run {QUICK} algorithm.integrator=mine.py")
    assert ended.returncode == 2 and "line 2" in ended.stderr and "s.noise[:]" in ended.stderr


@pytest.mark.parametrize("decorator", ["", "@numba.njit", "@numba.njit('float64(float64)')"])
@pytest.mark.slow
def test_endless_recursion_in_the_midst_of_a_run_is_an_error_at_the_users_line(decorator):
    gradient = "def gradient(t, _):\n    return t - 5 + (down(t[0]) if t[0] > 4 else 0.0)\n"
    write("model.py", f"import numba\ndim = 1\nminimum = 0\ninit = lambda rng: [0.0]\n{decorator}\n{ENDLESS}{gradient}")
    ended = in_a_process(RUN)
    assert ended.returncode == 1 and "model.py, line" in ended.stderr and "recursion" in ended.stderr


@pytest.mark.slow
def test_recursion_that_ends_is_compiled_and_right(cli):
    factorial = "def factorial(n):\n    return 1.0 if n < 2 else n * factorial(n - 1)\n"
    write("model.py", f"dim = 1\nminimum = 0\n{factorial}def gradient(t, _):\n    return t - factorial(4)\n")
    assert cli(RUN).result.theta[:, -1] == pytest.approx(24)


def test_an_integrator_whose_lead_reads_the_gradient_resumes_to_the_same_bits(cli):
    write("mine.py", LEADING)
    line = f"run problem=gaussian {QUICK} task=optimize iterations=3e6 algorithm=sgld algorithm.integrator=mine.py"
    folder = interrupted(cli, line)
    assert numbers_of(cli("resume", folder).folder) == numbers_of(cli(line).folder)


def test_endless_recursion_in_a_component_is_an_error(cli):
    write("mine.py", f"{ENDLESS}{SCALING.replace('FACTOR', 'down(1.0)')}")
    assert "mine.py" in cli(f"run problem=gaussian {QUICK} algorithm.taming=mine.py", code=1).err


def test_a_field_that_needs_a_declaration_is_found_under_any_name_of_the_argument(cli):
    write("mine.py", "def keep(block):\n    block.memory[0, 0] = 1.0\ndef step(s):\n    keep(s)\n")
    for _ in ("compiled", "from the cache"):
        assert "must set memory = 1" in cli(f"run {QUICK} algorithm.integrator=mine.py", code=2).err


def test_a_component_that_draws_its_own_noise_is_warned_of(cli):
    write("mine.py", f"import numpy as np\n{SCALING.replace('FACTOR', 'np.random.normal(1.0, 0.01)')}")
    assert "not reproducible" in cli(f"run problem=gaussian {QUICK} task=optimize algorithm.taming=mine.py").err
