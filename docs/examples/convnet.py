"""A small convolutional network for scikit-learn's handwritten digits."""

import torch
from sklearn.datasets import load_digits
from torch import nn

digits = load_digits()
data = torch.tensor(digits.images[:, None] - 5) / 6, torch.tensor(digits.target)


def module():
    return nn.Sequential(
        nn.Conv2d(1, 8, 3, stride=2),
        nn.ReLU(),
        nn.Flatten(),
        nn.Dropout(params.get("dropout", 0.0)),
        nn.Linear(8 * 3 * 3, 10),
    )


def loss(module, batch):
    images, labels = batch
    penalty = sum(each.square().sum() for each in module.parameters()) / 2
    return nn.functional.cross_entropy(module(images), labels) + 1e-3 * penalty
