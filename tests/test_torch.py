"""The PyTorch optimisers. `make test-torch` runs these."""

import math
import runpy
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn
from torch.distributed.checkpoint.state_dict import get_optimizer_state_dict

import tsghmc_cli
from tests import helpers, test_api
from tests.helpers import EXAMPLES
from tests.optimisers import CASES, RATE, START, STEPS, engines_end, quartic, stationary_variance
from tsghmc_cli.torch import TSGHMC, TUSLA

KINDS = {"tsghmc": TSGHMC, "tusla": TUSLA}
RELEASED = [0.35190564, -0.49619725, -0.74343312]  # of release 2ee46e2
BOTH = pytest.mark.parametrize("kind", KINDS.values())
pytestmark = pytest.mark.filterwarnings("ignore:Taming dominates")


def network(dtype=torch.float32):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(3, 16), nn.Tanh(), nn.Linear(16, 1)).to(dtype)


def rows(seed=0):
    x = torch.randn(64, 3, generator=torch.Generator().manual_seed(seed))
    return x, x[:, :1] * x[:, 1:2]


def train(model, optimiser, steps, seed=0):
    x, y = (each.to(next(model.parameters())) for each in rows(seed))
    for _ in range(steps):
        optimiser.zero_grad()
        loss = (model(x) - y).square().mean()
        loss.backward()
        optimiser.step()
    return loss.detach()


def weights(model):
    return nn.utils.parameters_to_vector(model.parameters()).detach()


@pytest.mark.parametrize(("name", "keywords", "words"), CASES)
def test_the_steps_are_the_engines_across_groups_and_through_a_closure(name, keywords, words):
    parts = [torch.tensor(each, requires_grad=True) for each in np.split(START, [2])]
    optimiser = KINDS[name]([{"params": [each]} for each in parts], RATE, **keywords)

    def closure():
        optimiser.zero_grad()
        loss = quartic(torch.cat(parts).square().sum())
        loss.backward()
        return loss

    losses = [optimiser.step(closure) for _ in range(STEPS)]
    assert losses[0].item() == quartic(START @ START)
    np.testing.assert_allclose(torch.cat(parts).detach(), engines_end(name, words), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "keywords", "factor"),
    [("tsghmc", {}, 1), ("tsghmc", {"taming": "clip"}, 1), ("tusla", {"r": 0}, 1 / (1 + 0.2**0.5))],
)
def test_with_noise_the_distribution_is_the_known_one(name, keywords, factor):
    parts = [torch.zeros(50_000), torch.zeros(50_000)]
    optimiser = KINDS[name]([{"params": [each]} for each in parts], 0.2, beta=4.0, **keywords)
    for _ in range(150):
        for each in parts:
            each.grad = each.clone()
        optimiser.step()
    variance = stationary_variance(name, 0.2 * factor, 4.0 * factor)
    assert torch.cat(parts).var().item() == pytest.approx(variance, rel=0.02)
    assert stats.normaltest(parts[0]).pvalue > 1e-3 and abs(np.corrcoef(*parts)[0, 1]) < 0.02
    assert optimiser.diagnostics() == pytest.approx({"taming_factor": factor, "temperature": variance}, rel=0.15)


def test_it_is_sgd_with_momentum_at_the_documented_settings():
    ours, theirs = network(torch.float64), network(torch.float64)
    train(ours, TSGHMC(ours.parameters(), math.sqrt(0.05), gamma=0.1 / math.sqrt(0.05), taming="none"), 50)
    train(theirs, torch.optim.SGD(theirs.parameters(), 0.05, momentum=0.9), 50)
    torch.testing.assert_close(weights(ours), weights(theirs))


def test_groups_and_schedulers_set_the_rate_and_a_missing_gradient_leaves_its_parameter():
    first, second, idle = (torch.zeros(()), torch.zeros(()), torch.ones(3))
    optimiser = TUSLA([{"params": [first, idle]}, {"params": [second], "lr": 0.04}], 0.01, r=0)
    scheduler = torch.optim.lr_scheduler.StepLR(optimiser, 1, 0.25)
    for _ in range(2):
        first.grad, second.grad = torch.ones(()), torch.ones(())
        optimiser.step()
        scheduler.step()
    assert [first, second] == pytest.approx([-0.01 / 1.1 - 0.0025 / 1.05, -0.04 / 1.2 - 0.01 / 1.1])
    noisy = TSGHMC([first, idle], 0.1, beta=1.0, m=1.0)
    noisy.step()
    assert idle.tolist() == [1, 1, 1]


@BOTH
def test_the_noise_follows_its_own_seed_alone(kind):
    ends = []
    for seed in (0, 0, 1):
        model = network()
        torch.manual_seed(len(ends))
        before = torch.get_rng_state()
        train(model, kind(model.parameters(), 0.05, beta=1e3, seed=seed), 3)
        assert torch.equal(before, torch.get_rng_state())
        ends.append(weights(model))
    assert torch.equal(ends[0], ends[1]) and not torch.equal(ends[0], ends[2])


@BOTH
def test_bfloat16_keeps_steps_that_are_too_small_for_it(kind):
    ends = []
    for dtype in (torch.bfloat16, torch.float64):
        theta = torch.ones(4, dtype=dtype)
        optimiser = kind([theta], 1e-3)
        for _ in range(500):
            theta.grad = torch.ones_like(theta)
            optimiser.step()
        ends.append(theta[0].item())
    assert ends[0] == pytest.approx(ends[1], abs=2**-8) and ends[1] < 0.9


@pytest.mark.parametrize("keywords", [{"m": 0.1}, {"taming": "clip"}, None])
def test_a_step_reads_no_value_from_the_device(keywords):
    """Tensors on the meta device have none, so reading one would raise."""
    model = network().to("meta")
    optimiser = TSGHMC(model.parameters(), 0.1, **keywords) if keywords else TUSLA(model.parameters(), 0.1)
    assert train(model, optimiser, 3).is_meta


@BOTH
def test_pytorchs_checkpoint_helper_takes_it_with_a_frozen_integer(kind):
    model = network()
    model[2].count = nn.Parameter(torch.arange(3), requires_grad=False)
    optimiser = kind(model.parameters(), 0.1, beta=1e3)
    train(model, optimiser, 2)
    assert get_optimizer_state_dict(model, optimiser)["param_groups"][0]["lr"] == 0.1


def test_a_scheduler_cannot_raise_the_rate_past_stability():
    model = network()
    optimiser = TSGHMC(model.parameters(), 0.1, gamma=10.0)
    torch.optim.lr_scheduler.LambdaLR(optimiser, lambda _: 3)
    with pytest.raises(ValueError, match="below 2"):
        train(model, optimiser, 1)


def walked(optimiser, steps=300, gradient=torch.clone):
    (theta,) = optimiser.param_groups[0]["params"]
    for _ in range(steps):
        theta.grad = gradient(theta)
        optimiser.step()
    return theta


def chain(**keywords):
    return TSGHMC([torch.zeros(4000)], 0.1, beta=1.0, **keywords)


def test_chains_with_no_seed_are_independent_and_follow_pytorchs():
    ends = []
    for _ in range(2):
        torch.manual_seed(5)
        ends.append(torch.stack([walked(chain()), walked(chain())]))
    assert torch.equal(*ends) and abs(torch.corrcoef(ends[0])[0, 1]) < 0.06
    before = torch.get_rng_state()
    walked(TSGHMC([torch.zeros(1)], 0.1))
    assert torch.equal(before, torch.get_rng_state())


def test_an_explicit_seed_has_the_numbers_of_the_last_release():
    assert walked(chain(seed=3), 5)[:3].tolist() == pytest.approx(RELEASED, rel=1e-5)


def test_forks_differ_by_their_seeds_and_each_resumes_as_itself():
    burn_in, first, second, resumed = chain(seed=0), chain(seed=1), chain(seed=2), chain(seed=1)
    walked(burn_in)
    for fork in (first, second):
        fork.load_state_dict(burn_in.state_dict())
    assert abs(torch.corrcoef(torch.stack([walked(first), walked(second)]))[0, 1]) < 0.06
    resumed.load_state_dict(first.state_dict())
    walked(resumed, 0).copy_(walked(first, 0))
    assert torch.equal(walked(resumed, 5), walked(first, 5))


def process(rank, address):
    torch.distributed.init_process_group("gloo", init_method=address, rank=rank, world_size=2)
    model = nn.parallel.DistributedDataParallel(network())
    for seed in (0, rank):
        torch.manual_seed(seed)
        with pytest.raises(ValueError, match="needs a seed"):
            chain()
    train(model, TSGHMC(model.parameters(), 0.05), 2, seed=rank)  # no noise, so no seed
    for kind in KINDS.values():
        train(model, kind(model.parameters(), 0.05, beta=100.0, seed=0), 20, seed=rank)
    torch.save([weights(model), walked(chain(seed=rank))], f"{rank}.pt")
    torch.distributed.destroy_process_group()


def test_in_a_process_group_replicas_stay_identical_and_chains_apart(tmp_path):
    torch.multiprocessing.spawn(process, ((tmp_path / "meeting").as_uri(),), nprocs=2)
    replicas, chains = zip(torch.load("0.pt"), torch.load("1.pt"), strict=True)
    assert torch.equal(*replicas) and (replicas[0] != weights(network())).all()
    assert abs(torch.corrcoef(torch.stack(chains))[0, 1]) < 0.06


@BOTH
def test_a_group_can_maximise(kind):
    optimiser = kind([{"params": [torch.tensor([2.9])], "maximize": True, "name": "mine"}], 0.1)
    assert walked(optimiser, 300, lambda theta: 3 - theta).item() == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("dim", [10, 1_000_000])
@pytest.mark.parametrize("r", [0.5, 3.5])
def test_the_automatic_level_leaves_usual_weights_alone_and_tames_huge_ones(dim, r):
    factors = []
    for size in (1.0, 1e4):
        theta = torch.full((dim,), size)
        theta.grad = torch.ones(dim)
        optimiser = TSGHMC([theta], 0.1, r=r)
        optimiser.step()
        factors.append(optimiser.diagnostics()["taming_factor"])
    assert factors == pytest.approx([1.01**-0.5, (1 + 1e4 ** (4 * r) / 100) ** -0.5], rel=0.01, abs=0)


def test_it_warns_once_when_taming_dominates():
    for level, count in (("auto", 0), (1e-3, 1)):
        model = network()
        with warnings.catch_warnings(record=True, action="always") as caught:
            train(model, TSGHMC(model.parameters(), 0.1, taming_level=level), 300)
        assert ["Raise taming_level" in str(each.message) for each in caught] == [True] * count


@pytest.mark.parametrize(
    "wrong",
    [
        {"lr": -1},
        {"gamma": 0},
        {"beta": math.nan},
        {"taming": "Clip"},
        {"taming_level": "high"},
        {"gamma": 30.0},
        {"weight_decay": 1},
        {"momentum": 0.9},
        {"seed": 1},
    ],
)
def test_bad_settings_are_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        TSGHMC([{"params": network().parameters()} | wrong], 0.1)


def test_it_imports_with_pytorch_alone():
    blocked = "import sys; sys.modules.update(dict.fromkeys(['numba', 'scipy', 'pandas', 'hydra', 'jax']))"
    subprocess.run([sys.executable, "-c", f"{blocked}; import tsghmc_cli.torch"], check=True)


@pytest.mark.filterwarnings("error")
def test_the_pages_classifier_is_accurate_and_calibrated():
    names = runpy.run_path(EXAMPLES / "digits.py")
    for accuracy, log_loss, calibration_error in (names["trained"], names["sampled"]):
        assert accuracy > 0.95 and log_loss < 0.15 and calibration_error < 0.05


def test_a_layer_that_a_model_file_makes_as_it_loads_is_seeded():
    """Each run has a process of its own, in which the file is the first to import PyTorch."""
    line = f"run problem=custom problem.file={helpers.ROOT / 'tests/cases/frozen_layer.py'} {helpers.QUICK}"
    for words in ("out=first", "out=second", "out=other problem.seed=1"):
        subprocess.run([*helpers.TSGHMC, *line.split(), *words.split()], check=True, capture_output=True)
    assert helpers.numbers_of("first") == helpers.numbers_of("second") != helpers.numbers_of("other")
    assert not any("reproducible" in warning for warning in tsghmc_cli.load("first").warnings)


@pytest.mark.parametrize("name", test_api.with_examples("PyTorch"))
def test_a_docstrings_example_prints_what_it_shows(name):
    test_api.run_examples(name)


def test_a_state_from_training_cannot_turn_a_samplers_noise_off():
    trainer, sampler = TSGHMC([torch.ones(3)], 0.1), TSGHMC([torch.ones(3)], 0.1, beta=1.0, seed=1)
    with pytest.raises(ValueError, match="would turn this optimiser's noise off"):
        sampler.load_state_dict(trainer.state_dict())
    assert sampler.param_groups[0]["beta"] == 1
