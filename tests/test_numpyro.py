"""NumPyro models, against conjugate posteriors."""

import json
import zipfile

import arviz_base
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.reparam import LocScaleReparam
from scipy import stats

import tsghmc_cli
from tests.helpers import problem_of, write

HEAD = "import jax.numpy as jnp, numpyro, numpyro.distributions as dist\n"
CONJUGATE = f"""{HEAD}
def model(counts, colours, shape=2.0):
    rate = numpyro.sample("rate", dist.Gamma(shape, 1))
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.ones(3)))
    numpyro.deterministic("table", jnp.outer(jnp.array([1, 2]), shares))
    with numpyro.plate("rows", len(counts), subsample_size=4) as rows:
        numpyro.sample("seen counts", dist.Poisson(rate), obs=counts[rows])
        numpyro.sample("seen colours", dist.Categorical(shares), obs=numpyro.subsample(colours, event_dim=0))
"""
WALK = f"""{HEAD}
from numpyro.contrib.control_flow import scan
def model():
    def step(last, _):
        return numpyro.sample("x", dist.Normal(last, 1)), None
    scan(step, 0.0, None, length=4)
"""
DATA = {"counts": [0, 3, 1, 4, 2, 2, 5, 1], "colours": [0, 0, 1, 2, 0, 0, 1, 0]}
MORE = {"ranks": [1, 1, 2, 3, 1, 1, 2, 1], "gaps": [1, None, 2, 3, 1, 1, 2, 1]}
SEEN = (
    "def model(counts, colours, ranks, gaps):\n    a = numpyro.sample('a', dist.Normal().expand([3]))\n"
    "    numpyro.sample('y', "
)
MODEL = "problem=numpyro problem.file=model.py"


@pytest.fixture
def conjugate():
    write("model.py", CONJUGATE)
    write("data.json", json.dumps(DATA | {"source": "not asked for", "ragged": [[1], []]} | MORE))
    return f"{MODEL} problem.data=data.json"


def test_solve_gives_the_conjugate_posterior_on_its_own_scales(cli, conjugate):
    result = cli(f"solve {conjugate} problem.params.shape=3").result
    truths = {"rate": stats.gamma(3 + 18, scale=1 / 9), "shares[0]": stats.beta(6, 5), "shares[2]": stats.beta(2, 9)}
    truths["table[1,1]"] = stats.beta(3, 8, scale=2)
    for name, truth in truths.items():
        found = result.solution["posterior"][name]
        assert found["mean"] == pytest.approx(truth.mean(), abs=0.1 * truth.std())
        assert found["sd"] == pytest.approx(truth.std(), rel=0.1)
    assert arviz_base.from_dict({"posterior": result.draws}).posterior["table"].shape[2:] == (2, 3)
    assert {path.stem for path in result.folder.glob("figures/*.png")} >= {"marginals", "pairs", "traces"}


@pytest.mark.slow
def test_run_and_check_take_the_model_too(cli, conjugate):
    result = cli(f"run {conjugate} algorithm=tbaoab gradient=exact λ=0.1 iterations=3000").result
    assert result.draws["shares"].sum(axis=2) == pytest.approx(1)
    assert result.draws["rate"].mean() == pytest.approx(20 / 9, rel=0.03)
    assert list(result.posterior.parameter[:2]) == ["rate", "shares[0]"]
    checks = cli(f"check {conjugate} iterations=200 report=false").result.tables["check"]
    assert "fail" not in set(checks.iloc[:, 1])


def test_a_subsampled_plate_gives_unbiased_noisy_gradients(conjugate):
    target = problem_of("numpyro", "file=model.py", "data=data.json").target
    theta = np.array([0.3, 0.1, -0.2])
    exact = target.gradients(theta[None])[0]
    assert exact[0] == pytest.approx(9 * np.exp(0.3) - 20)  # of the Gamma(20, 9) distribution, in the logarithm
    noisy = target.gradients(np.tile(theta, (4000, 1)), np.random.default_rng(0))
    assert noisy[:, 0].std() == pytest.approx(8 * np.std(DATA["counts"]) / np.sqrt(4), rel=0.05)
    assert (abs(noisy.mean(axis=0) - exact) < 4 * noisy.std(axis=0) / np.sqrt(4000)).all()


@pytest.mark.parametrize("name", ["data.csv", "data.npz", "data.json.zip"])
def test_every_kind_of_data_file_gives_the_same_arguments(conjugate, name):
    pd.DataFrame(DATA).rename(columns=str.title).assign(remark=[None, *"abcdefg"]).to_csv("data.csv", index=False)
    np.savez("data.npz", **DATA)
    with zipfile.ZipFile("data.json.zip", "w") as archive:
        archive.write("data.json")
    target = problem_of("numpyro", "file=model.py", f"data={name}").target
    rate, shares = 1.0, np.full(3, 1 / 3)  # at θ = 0
    likelihood = stats.poisson(rate).logpmf(DATA["counts"]).sum() + 8 * np.log(1 / 3)
    prior = stats.gamma(2).logpdf(rate) + stats.dirichlet(np.ones(3)).logpdf(shares)
    assert target.value(np.zeros(3)) == pytest.approx(-(likelihood + prior + np.log(shares).sum()))


def test_latent_sites_inside_scan():
    write("model.py", WALK)
    result = tsghmc_cli.solve(*MODEL.split(), "report=false")
    assert result.draws["x"].std(axis=(0, 1)) == pytest.approx(np.sqrt([1, 2, 3, 4]), rel=0.05)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("def model(count):\n    pass", "needs the argument count. The data has counts"),
        ("def model(counts):\n    numpyro.sample('z', dist.Poisson(0.5))", "z is discrete"),
        ("def model(y=None):\n    numpyro.sample('y', dist.Normal(), obs=y)", "observes nothing"),
        (
            "def model(counts):\n    p = numpyro.sample('p', dist.Uniform())\n"
            "    numpyro.sample('y', dist.Bernoulli(p), obs=counts)",
            "0 and 1",
        ),
        ("def model(ragged):\n    pass", "ragged must hold only numbers or only text"),
        (f"{SEEN}dist.Normal(a[colours + 2]), obs=counts)", "the model takes index 4, and the array that it indexes"),
        (f"{SEEN}dist.Normal(a[ranks]), obs=counts)", "ranks holds 3, and the array that it indexes ends at index 2. "),
        (f"{SEEN}dist.Normal(a[3]), obs=counts)", "the model takes index 3"),
        (f"{SEEN}dist.Normal(jnp.zeros(3).at[ranks].add(a[0])[0]), obs=counts)", "so subtract 1 from ranks"),
        (f"{SEEN}dist.Normal(a[colours]), obs=counts[:, None])", "of shape (8, 1), are broadcast to (8, 8)"),
        (f"{SEEN}dist.Pareto(2.0, jnp.exp(a[0])), obs=counts)", "3 observations of y lie outside the support"),
        (f"{SEEN}dist.Normal(a[0]), obs=gaps)", "the site y observes NaN at index 1"),
        (f"{SEEN}dist.Normal(a[0] * gaps), obs=counts)", "at the site y, index 1. The data is blank or NaN in"),
        (f"{SEEN}dist.Normal(1 if a[0] < 0 else 0), obs=counts)", "line 4: JAX traces this function"),
        ("def model(counts):\n    counts.nothing", "line 3: AttributeError"),
        ("guide = 1", "must define a function named model"),
    ],
)
def test_a_model_that_cannot_be_sampled_is_refused(cli, conjugate, model, message):
    write("model.py", f"{HEAD}{model}\n")
    assert message in cli(f"solve {conjugate}", code=2).err


def test_a_missing_extra_is_named(cli, conjugate, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert 'pip install ".[numpyro]"' in cli(f"solve {conjugate}", code=2).err


@pytest.mark.slow
def test_numpy_may_work_on_the_data_and_a_handler_may_wrap_the_model():
    @numpyro.handlers.reparam(config={"level": LocScaleReparam(0)})
    def model(group, y):
        unit = numpyro.param("unit", lambda key: 1 + 0 * jax.random.normal(key))
        with numpyro.plate("groups", group.max() + 1):
            level = numpyro.sample("level", dist.Normal(0, 2))
        numpyro.sample("first", dist.Normal(level[0], unit), obs=np.log(y[group == 0]))
        numpyro.sample("second", dist.Normal(level[1], unit), obs=y.at[0].set(0)[group == 1])

    with pytest.warns(UserWarning, match="unit stays at its first value"):
        fit = tsghmc_cli.sample(model, {"group": [0, 0, 1], "y": [1.0, np.e, 5.0]})
    assert fit.draws["level"].mean(axis=(0, 1)) == pytest.approx([1 / 2.25, 4], abs=0.07)


@pytest.mark.slow
def test_blanks_and_text_reach_the_model_and_obs_mask_imputes(cli):
    write("rows.csv", "shop,y\nLeeds,1\n leeds,\nYork,4\nYork,6\n")
    write(
        "model.py",
        f"{HEAD}import numpy as np\ndef model(shop, y):\n"
        "    level = numpyro.sample('level', dist.Normal(0, 100).expand([2]))[1 * (shop == 'York')]\n"
        "    numpyro.sample('y', dist.Normal(level, 1), obs=np.nan_to_num(y), obs_mask=~np.isnan(y))\n",
    )
    result = cli(f"solve {MODEL} problem.data=rows.csv report=false").result
    for name in ("y", "y_unobserved"):
        assert result.draws[name].mean(axis=(0, 1)) == pytest.approx([1, 1, 4, 6], abs=0.14)
        assert result.draws[name].std(axis=(0, 1)) == pytest.approx([0, 2**0.5, 0, 0], rel=0.1)
    assert list(result.arrays("observed_data")["y_observed"]) == [1, 4, 6]
