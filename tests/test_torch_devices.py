"""What must hold on each device. CUDA is skipped where there is none. `make test-torch` runs these."""

import copy
import io
import warnings

import numpy as np
import pytest
import torch
from torch import nn

from tests.helpers import ROOT, numbers_of
from tests.optimisers import stationary_variance
from tests.test_torch import BOTH, network, rows, train, walked, weights
from tsghmc_cli.torch import TSGHMC

NEEDS_CUDA = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
TYPES = pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
pytestmark = pytest.mark.filterwarnings("ignore:Taming dominates")


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=NEEDS_CUDA)])
def device(request):
    return request.param


@TYPES
def test_the_distribution_is_the_known_one(device, dtype):
    parts = [torch.zeros(shape, dtype=dtype, device=device) for shape in [(250, 200), (50_000,)]]
    optimiser = TSGHMC(parts, 0.2, beta=4.0, seed=0)
    for _ in range(150):
        for each in parts:
            each.grad = each.clone()
        optimiser.step()
    variance = stationary_variance("tsghmc", 0.2, 4.0)
    covariance = torch.stack([each.float().ravel() for each in parts]).cov().cpu()
    np.testing.assert_allclose(covariance, variance * np.eye(2), atol=0.025 * variance)


@BOTH
@TYPES
def test_a_saved_state_goes_on_to_the_same_bits(device, kind, dtype):
    model = network(dtype).to(device)
    optimiser = kind(model.parameters(), 0.05, beta=1e3, seed=7)
    train(model, optimiser, 60)
    file = io.BytesIO()
    torch.save((model.state_dict(), optimiser.state_dict()), file)
    twin, twins_optimiser = copy.deepcopy((model, optimiser))
    train(model, optimiser, 60)
    train(twin, twins_optimiser, 60)

    resumed = network(dtype).to(device)
    resumed_optimiser = kind(resumed.parameters(), 0.3)
    for part, state in zip((resumed, resumed_optimiser), torch.load(io.BytesIO(file.getvalue())), strict=True):
        part.load_state_dict(state)
    train(resumed, resumed_optimiser, 60)
    assert torch.equal(weights(resumed), weights(model)) and torch.equal(weights(twin), weights(model))


def test_it_trains_under_autocast_with_a_scaler(device):
    model, (x, y) = network().to(device), (each.to(device) for each in rows())
    optimiser, scaler = TSGHMC(model.parameters(), 0.2), torch.amp.GradScaler(device)
    for _ in range(500):
        optimiser.zero_grad()
        with torch.autocast(device):
            loss = nn.functional.mse_loss(model(x), y)
        scaler.scale(loss).backward()
        scaler.step(optimiser)
        scaler.update()
    assert loss < y.var() / 20


@pytest.mark.parametrize("taming", ["tsghmc", "clip", "none"])
@pytest.mark.parametrize("lost", [float("nan"), float("inf")])
def test_weights_that_are_lost_get_one_warning(device, taming, lost):
    optimiser = TSGHMC([torch.ones(9, device=device)], 0.1, taming=taming)
    with warnings.catch_warnings(record=True, action="always") as caught:
        walked(optimiser, 50)[4] = lost
        walked(optimiser, 200)
    assert ["no longer finite" in str(each.message) for each in caught] == [True]


@BOTH
def test_a_compiled_step_has_the_same_noise(device, kind):
    ends = []
    for compiled in (lambda step: step, lambda step: torch.compile(step, backend="aot_eager")):
        theta = torch.ones(50, device=device)
        optimiser = kind([theta], 0.1, beta=1.0, seed=0)
        theta.grad = torch.ones_like(theta)
        step = compiled(lambda optimiser=optimiser: optimiser.step())
        for _ in range(30):
            step()
        ends.append(theta)
    assert torch.equal(*ends)


@NEEDS_CUDA
@BOTH
@TYPES
def test_a_step_never_waits_for_the_gpu(kind, dtype):
    optimiser = kind([torch.ones(100, device="cuda", dtype=dtype)], 0.01, beta=10.0)
    torch.cuda.set_sync_debug_mode("error")
    try:
        end = walked(optimiser, 100)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert end.std() > 0.01


@NEEDS_CUDA
def test_a_cuda_graph_replays_a_step_without_noise_and_refuses_one_with_it():
    captured, plain = (TSGHMC([torch.ones(9, device="cuda")], 0.1) for _ in range(2))
    theta = walked(captured, 1)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        walked(captured, 1)
    for _ in range(40):
        graph.replay()
    torch.testing.assert_close(theta, walked(plain, 41))
    noisy = TSGHMC([theta], 0.1, beta=1.0)
    with pytest.raises(RuntimeError, match="one draw of the noise"), torch.cuda.graph(torch.cuda.CUDAGraph()):
        walked(noisy, 1)


def test_a_module_with_dropout_learns_and_repeats_in_the_runner(cli, device):
    line = f"run problem=custom problem.file={ROOT / 'docs/examples/convnet.py'} problem.device={device} report=false"
    first, second = (
        cli(line, "problem.params.dropout=0.1", "algorithm=adam", "iterations=100", "chains=2", "minimum_seconds=0.1")
        for _ in range(2)
    )
    assert numbers_of(first.folder) == numbers_of(second.folder)
    assert first.result.excess_risk["mean"].iloc[-1] < first.result.excess_risk["mean"][0] / 4
    assert not any("reproducible" in each for each in first.result.warnings)
