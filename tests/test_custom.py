"""A user's own model in `run` and `check`."""

import numpy as np
import pytest

from tests.helpers import EXAMPLES, QUICK, chains_of, names_in, problem_of, write
from tsghmc_cli.inference.measures import gradient_tests

MEAN = """import numpy as np
dim = 2
minimum = 0.0
def draw(rng, size):
    return rng.normal(params.get("centre", 3.0), 1, (size, 2))
def loss(theta, batch):
    return np.sum((theta - batch) ** 2) / (2 * len(batch))
def gradient(theta, batch):
    return theta - batch.sum(axis=0) / len(batch)
"""
IN_PYTHON = MEAN.replace("    return theta -", "    import math\n    return theta -")
RUN = f"run problem=custom problem.file=model.py {QUICK}"


@pytest.mark.slow
def test_the_compiled_example_finds_its_line(cli):
    ended = cli("run problem=custom iterations=3000 report=false", f"problem.file={EXAMPLES / 'robust_line.py'}")
    assert ended.result.theta[:, -1].mean(axis=0) == pytest.approx([1, 2], abs=0.03)
    assert "runs in Python" not in ended.out and not ended.summary["optimum"]["exact"]


def test_jax_differentiates_the_other_example(cli):
    line = "run problem=custom λ=0.1 iterations=1500 chains=4 report=false"
    assert cli(line, f"problem.file={EXAMPLES / 'banana.py'}").result.theta[:, -1] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_python_takes_the_same_steps_as_compiled_code(cli):
    write("model.py", MEAN)
    fast = cli(RUN)
    write("model.py", IN_PYTHON)
    slow = cli(RUN)
    assert "runs in Python" in slow.out and "runs in Python" not in fast.out
    np.testing.assert_allclose(slow.result.theta, fast.result.theta, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_every_algorithm_runs_a_users_model():
    write("bowl.py", "dim = 1\ngradient = lambda t, _: t - 1\nloss = lambda t, _: (t[0] - 1) ** 2 / 2\n")
    words = "problem=custom problem.file=bowl.py hparams.radius=8 hparams.wall=9 λ=0.05 iterations=1000 chains=2"
    for name in names_in("algorithm"):
        own = ["λ=0.01"] * (name == "psgld")  # its steps keep the length λ, so it ends λ/2 from the minimum
        assert chains_of(*words.split(), *own, f"algorithm={name}").theta[:, -1] == pytest.approx(1, abs=0.01), name


@pytest.mark.slow
def test_an_edited_file_is_read_again_and_params_can_be_swept(cli):
    write("model.py", "dim = 1\nminimum = 0\ngradient = lambda t, _: t - params['a']\n")
    line = f"{RUN} algorithm=sgld λ=0.5 β=inf"
    jobs = cli(f"{line} -m problem.params.a=1,2").result.jobs
    assert [job.theta[0, -1, 0] for job in jobs.values()] == pytest.approx([1, 2])
    assert jobs[0].summary["excess_risk"]["mean"] is None
    write("model.py", "dim = 1\nminimum = 0\ngradient = lambda t, _: t + params['a']\n")
    assert cli(f"{line} problem.params.a=1").result.theta[0, -1, 0] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dim = 2", "dim = 2 +", "line 2: SyntaxError"),
        ("dim = 2", "", "must set dim"),
        ("axis=0) /", "axis=7) /", "line 9: AxisError"),
        ("theta - batch.sum(axis=0)", "batch", "line 8: gradient must return 2 numbers"),
        ('params.get("centre", 3.0)', 'params["centre"]', "problem.params.centre"),
    ],
)
def test_an_error_in_the_file_shows_the_users_line(cli, old, new, message):
    write("model.py", MEAN.replace(old, new))
    assert message in cli(RUN, code=2).err


def test_a_model_that_exits_in_mid_run_has_failed(cli):
    write(
        "model.py",
        "import sys\ndim = 1\ndef gradient(theta, batch):\n    return [-1 if theta[0] < 9 else sys.exit()]\n",
    )
    ended = cli("run problem=custom problem.file=model.py init=0 λ=0.1 iterations=500 chains=1 report=false", code=1)
    assert ended.summary["status"] == "failed" and "line 4: SystemExit" in ended.summary["error"]


@pytest.mark.slow
def test_check_passes_a_right_gradient_and_names_a_wrong_coordinate(cli):
    line = "check problem=custom problem.file=model.py iterations=200 report=false"
    write("model.py", MEAN)
    assert cli(line).summary["suggested"] == {"r": 0.5, "m": 1.0}
    write("model.py", MEAN.replace("return theta -", "return np.array([1, 1.01]) * theta -"))
    assert "coordinate 1" in cli(line, code=3).err


def test_a_wrong_coordinate_among_thousands_is_found_with_few_evaluations(monkeypatch):
    model = "import numpy as np\ndim = 5000\nloss = lambda t, _: np.sum(t * t) / 2\n"
    write("model.py", f"{model}def gradient(t, _):\n    g = t.copy()\n    g[3210] *= 2\n    return g\n")
    target = problem_of("custom", "file=model.py").target
    evaluated, values = [], type(target).values
    monkeypatch.setattr(type(target), "values", lambda self, at: evaluated.append(len(at)) or values(self, at))
    rng = np.random.default_rng(0)
    verdict = gradient_tests.against_differences(target, rng.standard_normal((3, 5000)), rng)
    assert {each.coordinate for each in verdict.mismatches} == {3210} and sum(evaluated) < 5000


@pytest.mark.slow
def test_check_finds_a_biased_stochastic_gradient(cli):
    write("model.py", IN_PYTHON.replace("sum(axis=0) / len(batch)", "max(axis=0)") + "exact_gradient = lambda t: t - 3")
    assert "Wrong stochastic gradient" in cli("check problem=custom problem.file=model.py iterations=50", code=3).err


@pytest.mark.parametrize("problem", names_in("problem"))
def test_check_passes_the_built_in_problems(cli, problem):
    ended = cli(f"check problem={problem} iterations=300 report=false")
    assert "outside the range" in ended.out and "fail" not in set(ended.result.tables["check"].verdict)


def test_check_measures_growth_and_warns_of_an_unstable_step(cli):
    ended = cli("check problem=quartic algorithm=sgld λ=3 report=false")
    assert ended.result.tables["check"].set_index("check").value["growth exponent"] == pytest.approx(3, abs=0.01)
    assert "unstable" in ended.err
    table = cli("check problem=gaussian algorithm=sgld report=false").result.tables["check"].set_index("check")
    assert table.value["step size limit"] == pytest.approx(2, rel=0.01)
