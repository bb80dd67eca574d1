"""A network and a batch for tests of fitting."""

import numpy as np
import torch

from distcfr.networks.fitting import Batch
from distcfr.networks.mlp import Perceptron

SHAPE = Perceptron(inputs=7, outputs=3, width=16, depth=2)


def random_weights(architecture):
    return np.random.default_rng(0).normal(0, 0.3, architecture.num_weights).astype(np.float32)


def random_batch(rows=40, device="cpu"):
    generator = torch.Generator().manual_seed(0)
    legal = (
        (torch.rand(rows, 3, generator=generator) < 0.7).float().index_fill_(1, torch.tensor(0), 1)
    )
    targets = torch.rand(rows, 3, generator=generator) * legal
    features, weights = torch.randn(rows, 7, generator=generator), torch.full((rows, 1), 1 / rows)
    batch = (features, legal, targets / targets.sum(dim=1, keepdim=True), weights)
    return Batch(*(column.to(device) for column in batch))
