"""The product as a guest in someone's Python process: it leaves their settings alone, and is not changed by them."""

import os
import select
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

import tsghmc_cli
from tests.helpers import EXAMPLES, QUICK, TSGHMC

WORDS = QUICK.split()


@pytest.mark.slow
def test_the_command_runs_with_jupyters_back_end_set():
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    line = f"run {QUICK} report=true out=run".split()
    assert subprocess.run([*TSGHMC, *line], env=environment, capture_output=True).returncode == 0
    environment["MPLBACKEND"] = "inline"
    assert subprocess.run([*TSGHMC, "report", "run"], env=environment, capture_output=True).returncode == 0


@pytest.mark.slow
def test_jax_is_left_in_single_precision_and_the_model_runs_in_double():
    words = [*WORDS, "problem=custom", f"problem.file={EXAMPLES / 'banana.py'}", "λ=0.1", "iterations=3000", "β=inf"]
    script = (
        f"import jax.numpy as jnp, tsghmc_cli; result = tsghmc_cli.run(*{words!r}, 'chains=1')\n"
        "print(jnp.ones(1).dtype, abs(result.theta[0, -1] - 1).max() < 1e-10)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "float32 True\n"


@pytest.mark.slow
def test_a_callers_resolver_is_kept_and_ours_still_works():
    script = (
        "from omegaconf import OmegaConf; OmegaConf.register_new_resolver('power', lambda *_: 'theirs')\n"
        f"import tsghmc_cli; result = tsghmc_cli.run(*{WORDS!r}, 'hparams=theory', 'λ=0.0016')\n"
        "print(OmegaConf.create({'a': '${power:2,3}'}).a, round(result.config['hparams']['gamma'], 9))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "theirs 5.0\n"
    assert not OmegaConf.has_resolver("power")


def test_figures_do_not_take_on_a_dark_style():
    def figures():
        folder = tsghmc_cli.run(*WORDS, "report=true").folder
        return {path.name: path.read_bytes() for path in folder.glob("figures/*.png")}

    usual = figures()
    with matplotlib.style.context("dark_background"):
        assert figures() == usual != {}
        assert matplotlib.rcParams["axes.facecolor"] == "black"


def test_runs_in_two_threads_keep_their_logs_apart():
    names = ["cvar", "quartic"]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda name: tsghmc_cli.run(*WORDS, f"problem={name}", "iterations=1e6"), names))
    for result, own, other in zip(results, names, reversed(names), strict=True):
        log = (result.folder / "run.log").read_text()
        assert own in log and other not in log and log.count("Started") == 1


def test_the_arviz_recipe_takes_any_column_name():
    import arviz_base

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(80, 2)), columns=["mg/dl", "chain"]).assign(y=rng.integers(2, size=80))
    table.to_csv("patients.csv", index=False)
    result = tsghmc_cli.run(*WORDS, "problem=logistic", "problem.data=patients.csv", "problem.target=y")
    posterior = arviz_base.from_dict({"posterior": result.draws}).posterior
    assert np.array_equal(posterior["mg_dl"], result.draws["mg/dl"])
    assert np.array_equal(posterior["chain_"], result.draws["chain"])


GUEST = """
import logging, os, signal, sys, threading, warnings
import jax, jax.numpy as jnp, llvmlite.binding, numba, numpy as np, scipy.optimize
import numpyro, numpyro.distributions as dist

def state():
    return [
        dict(jax.config.values), dict(os.environ), list(sys.meta_path), list(sys.path), list(warnings.filters),
        np.geterr(), np.random.get_state()[1].tolist(), signal.getsignal(signal.SIGINT), numba.config.CACHE_DIR,
        logging.root.handlers[:], logging.getLogger("tsghmc").handlers[:], os.listdir(), sys.excepthook,
    ]

sys.addaudithook = llvmlite.binding.set_option = None  # neither could be undone
before = state()
import tsghmc_cli
fit = tsghmc_cli.sample(lambda: numpyro.sample("x", dist.Normal(3, 1e-9)))
best = tsghmc_cli.minimize(lambda x, _: (x - 1 - 1e-10) ** 2, 0.0)
assert state() == before and jnp.ones(1).dtype == "float32"
assert abs(fit.draws["x"].std() / 1e-9 - 1) < 0.1 and abs(best.theta - 1) < 1e-6
assert not {"hydra", "omegaconf", "matplotlib"} & set(sys.modules)
"""


@pytest.mark.slow
def test_the_library_leaves_the_process_as_it_was():
    ended = subprocess.run([sys.executable, "-c", GUEST], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_call():
    ours, theirs = os.openpty()
    script = (
        "import tsghmc_cli, jax.numpy as jnp, signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n    tsghmc_cli.sample_density(lambda x: -jnp.log1p(x**2), 0.0, iterations=10**12)\n"
        "except KeyboardInterrupt:\n    print('stopped')"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=theirs, stdout=subprocess.PIPE) as process:
        os.close(theirs)
        shown = b""
        while b"sampling" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30)[0] == b"stopped\n"
    os.close(ours)
    assert "\r█" in shown.decode(errors="ignore")


@pytest.mark.slow
def test_functions_from_a_notebooks_cells_run_with_progress():
    import nbclient
    import nbformat

    cells = [
        "import time, tsghmc_cli\ncentre = 2.0\ndef log_density(x):\n    time.sleep(0.4)\n"
        "    return -((x - centre) ** 2) / 2",  # a quicker call would show no bar
        "centre = 7.0\nprint(round(tsghmc_cli.sample_density(log_density, 0.0).draws['theta'].mean()))",
        "def broken(x):\n    return x.nothing\ntsghmc_cli.sample_density(broken, 0.0)",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    _, sampled, broken = (cell.outputs for cell in nbclient.execute(notebook, allow_errors=True).cells)
    assert "".join(each.text for each in sampled if each.name == "stdout") == "7\n"
    assert any("\r" in each.text and "of the budget spent" in each.text for each in sampled)
    assert broken[-1].evalue.endswith("return x.nothing")
