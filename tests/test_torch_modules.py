"""A PyTorch module in the runner. `make test-torch` runs these."""

import shutil

import numpy as np
import pytest
import torch

import tsghmc_cli
from tests.helpers import EXAMPLES, interrupted_on_writing, numbers_of, write
from tests.test_docs import blocks, commands

RUN = "run problem=custom problem.file=model.py report=false minimum_seconds=0.05"
ROWS = """import numpy as np
rng = np.random.default_rng(0)
rows = rng.normal(size=(50, 3))
np.savetxt("rows.csv", rows, delimiter=",", header="a,b,y", comments="")
"""
IN_NUMPY = """import numpy as np
dim = 3
def loss(theta, batch): return np.mean((batch[:, :2] @ theta[:2] + theta[2] - batch[:, 2]) ** 2)
def gradient(theta, batch):
    errors = 2 * (batch[:, :2] @ theta[:2] + theta[2] - batch[:, 2])
    return np.append(errors @ batch[:, :2], errors.sum()) / len(batch)
"""
IN_TORCH = """import torch
def module(): return torch.nn.Linear(2, 1).double()
def loss(module, batch): return (module(batch[:, :2])[:, 0] - batch[:, 2]).square().mean()
"""
LAYERS = """import torch
from torch import nn
data = {{"x": torch.randn(200, 4), "y": torch.randn(200, 4)}}
def module():
    made = nn.Sequential(nn.Linear(4, 4).requires_grad_(False), nn.Linear(4, 4), {}, nn.Linear(4, 4))
    made[3].weight = made[1].weight
    return made
def loss(module, batch): return (module(batch["x"]) - batch["y"]).square().mean()
"""


@pytest.mark.parametrize(
    "words",
    [
        "β=100 rmse.enabled=true rmse.horizon=0.02 rmse.reference_step=5e-4 rmse.step_sizes=[2e-3,4e-3]",
        "algorithm=adam",
        "algorithm=tubu β=100",
        "algorithm=sgld gradient=svrg β=100",
        "algorithm=hmc β=100",
    ],
)
@pytest.mark.parametrize("needs_a_loop", [False, True])
def test_it_takes_the_steps_of_the_same_model_in_numpy(cli, words, needs_a_loop):
    exec(ROWS)
    results = []
    for source in (
        IN_NUMPY,
        IN_TORCH.replace(".mean()", ".mean() * (batch[0, 0].item() < 99)" if needs_a_loop else ".mean()"),
    ):
        write("model.py", source)
        results.append(
            cli(RUN, "problem.data=rows.csv", "init=0.5", "chains=3", "iterations=30", *words.split()).result
        )
    plain, ours = results
    np.testing.assert_allclose(ours.theta, plain.theta, rtol=1e-9)
    assert ours.summary["parameters"] == ["weight[0,0]", "weight[0,1]", "bias[0]"]
    assert any("one by one" in note for note in ours.summary["notes"]) == needs_a_loop
    if plain.rmse is not None:
        np.testing.assert_allclose(ours.rmse.rmse, plain.rmse.rmse, rtol=1e-6)


def test_a_chain_loads_back_with_its_frozen_and_tied_weights_and_has_its_loss(cli):
    write("model.py", source := LAYERS.format("nn.BatchNorm1d(4, affine=False).eval()"))
    result = cli(RUN, "iterations=50").result
    assert {name: each.shape[::2] for name, each in result.draws.items()} == {
        "1.weight": (8, 4),
        "1.bias": (8, 4),
        "3.bias": (8, 4),
    }
    torch.manual_seed(0)
    exec(source, file := {})
    (module := file["module"]()).load_state_dict(result.state_dict(chain=5))
    expected = result.arrays("chains")["excess"][5, -1] + result.summary["optimum"]["value"]
    assert file["loss"](module, file["data"]).item() == pytest.approx(expected, rel=1e-5)
    assert torch.equal(result.state_dict(0, 0)["0.weight"], result.state_dict(7)["0.weight"])
    assert len(np.unique(result.theta[:, 0, 0])) == 8


def test_dropout_differs_between_chains_and_resumes_to_the_same_bits(cli):
    write("model.py", LAYERS.format("nn.Dropout(0.5)").replace("randn(200, 4)", "ones(200, 4)"))
    before = torch.get_rng_state()
    whole = cli(RUN, "iterations=300", "init=0.1", "β=inf")
    assert torch.equal(before, torch.get_rng_state()) and len(np.unique(whole.result.theta[:, -1, 0])) == 8
    with interrupted_on_writing("checkpoints/trajectory.npz"):
        cli(RUN, "iterations=300", "init=0.1", "β=inf", "checkpoint_seconds=1e-9", "out=stopped")
    assert numbers_of(cli("resume stopped").folder) == numbers_of(whole.folder)


@pytest.mark.parametrize(("layer", "code"), [("nn.Tanh()", 0), ("nn.Dropout(0.2)", 0), ("Half()", 3)])
def test_check_passes_a_float32_module_and_finds_a_gradient_that_is_cut(cli, layer, code):
    half = "class Half(nn.Module):\n    def forward(self, x): return x + x.detach()\n"
    write("model.py", LAYERS.format(layer) + half)
    ended = cli("check problem=custom problem.file=model.py iterations=50 report=false", code=code)
    assert ("Wrong gradient" in ended.err + ended.out) == bool(code)


@pytest.mark.parametrize(
    ("source", "words", "complaint"),
    [
        (LAYERS.format("nn.BatchNorm1d(4)"), "", "track_running_stats=False"),
        (LAYERS.format("nn.Tanh()").replace(".mean()", ""), "", "one number"),
        (LAYERS.format("nn.Tanh()").replace('"y": torch.randn(200', '"y": torch.randn(9'), "", "equally many rows"),
        (LAYERS.format("nn.Linear(5, 4)"), "", "line 8"),
        (LAYERS.format("nn.Tanh()"), "problem.device=gpu", "problem.device=gpu cannot be used"),
        (IN_NUMPY, "problem.device=cuda", "defines module()"),
    ],
)
def test_what_cannot_work_is_refused(cli, source, words, complaint):
    write("model.py", source)
    assert complaint in " ".join(cli(RUN, *words.split(), code=2).err.split())


def test_the_page_sweeps_and_loads_a_chain(cli):
    shutil.copytree(EXAMPLES, "docs/examples")
    (words,) = commands("pytorch.md")
    assert cli("", *words).summary["status"] == "ok"
    exec(blocks("pytorch.md", "python")[-1], names := {})
    assert names["accuracy"] > 0.95
    sweep = tsghmc_cli.load("convnet")
    assert len(sweep.sweep) == 12 and len(list(sweep.folder.glob("figures/*.png"))) > 1


@pytest.mark.parametrize(
    ("holding", "using"),
    [
        ("self.held = [self.layer.weight]", "self.layer(x) + x @ self.held[0].T"),
        ("self.held = lambda x: self.layer(x)", "self.held(x)"),
        ("self.held = nn.GRU(3, 3)", "self.held(self.layer(x)[None])[0][0]"),
        ("self.held = nn.Embedding(2, 3, sparse=True)", "self.layer(x) + self.held((x[:, 0] > 0).long())"),
    ],
)
def test_the_gradient_is_autograds_however_the_module_reaches_its_parameters(cli, holding, using):
    source = f"""import torch
from torch import nn
data = torch.linspace(-2, 2, 80).reshape(40, 2)
loss = lambda module, batch: (module(batch) - 1).square().mean()
class module(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(2, 3)
        {holding}
    def forward(self, x):
        return {using}
"""
    write("model.py", source)
    line = "run problem=custom problem.file=model.py algorithm=sgld gradient=exact β=inf λ=0.1 iterations=1 chains=3"
    start, end = cli(line, "report=false", "minimum_seconds=0.01").result.theta[2]
    exec(source, file := {})
    parameters = list((module := file["module"]()).parameters())
    torch.nn.utils.vector_to_parameters(torch.tensor(start).float(), parameters)
    gradients = torch.autograd.grad(file["loss"](module, file["data"]), parameters)
    np.testing.assert_allclose(
        (start - end) / 0.1, torch.cat([each.to_dense().ravel() for each in gradients]), atol=1e-5
    )


WEIGHTED = """import torch
labels = (torch.arange(4000) >= 3600).long()
data = torch.randn(4000, 1, generator=torch.Generator().manual_seed(0)) + labels[:, None], labels
def module(): return torch.nn.Linear(1, 2)
def loss(module, batch): return torch.nn.functional.cross_entropy(module(batch[0]), batch[1], torch.tensor([1.0, 9.0]))
"""


def test_class_weights_count_in_a_long_table_that_is_sorted_by_class(cli):
    write("model.py", WEIGHTED)
    result = cli(RUN, "gradient=exact", "λ=0.2", "iterations=200", "chains=2", "β=inf", "rmse.enabled=false").result
    exec(WEIGHTED, file := {})
    module = file["module"]()
    module.load_state_dict(result.state_dict(chain=0))
    file["loss"](module, file["data"]).backward()
    assert max(each.grad.abs().max() for each in module.parameters()) < 0.01
