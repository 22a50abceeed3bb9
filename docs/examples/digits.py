"""Trains a classifier of handwritten digits, and then samples its posterior."""

import torch
from sklearn.datasets import load_digits
from torch import nn

from tsghmc_cli.torch import TSGHMC

torch.manual_seed(0)
images, labels = map(torch.tensor, load_digits(return_X_y=True))
images = (images.float() - 5) / 6
held_out, fitted = torch.randperm(len(labels)).tensor_split([450])
n = len(fitted)
model = nn.Sequential(nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 10))


def run(optimizer, steps):
    """Returns the held-out rows' chances of each digit."""
    for _ in range(steps):
        batch = fitted[torch.randint(n, (128,))]
        prior = sum(p.square().sum() for p in model.parameters()) / 2  # standard normal
        loss = nn.functional.cross_entropy(model(images[batch]), labels[batch]) + prior / n
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return model(images[held_out]).softmax(1).detach()


def scores(chances):
    """The accuracy, the log loss, and the calibration error over ten bins."""
    sureness, guess = chances.max(1)
    is_right = (guess == labels[held_out]).float()
    gaps = torch.bincount((9.999 * sureness).long(), is_right - sureness)
    log_loss = nn.functional.nll_loss(chances.log(), labels[held_out])
    return [round(each.item(), 3) for each in (is_right.mean(), log_loss, gaps.abs().sum() / len(chances))]


trained = scores(run(TSGHMC(model.parameters(), lr=0.2, gamma=0.5), 2000))

sampler = TSGHMC(model.parameters(), lr=0.1, gamma=0.5, beta=n)
run(sampler, 2000)  # the burn-in
sampled = scores(torch.stack([run(sampler, 200) for _ in range(50)]).mean(0))

print("trained", trained, "sampled", sampled)
print("heat", round(n * sampler.diagnostics()["temperature"], 2))
