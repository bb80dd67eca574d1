"""Turns keys that are packed into bits back into features, on a learner's device."""

import numpy as np
import torch
from torch import Tensor

from distcfr.base.key_packing import KeyPacking


def decode_packed(keys: Tensor, packing: KeyPacking, num_actions: int) -> tuple[Tensor, Tensor]:
    """Returns the features [B, F] as bytes, and the legal actions [B, A] as float32."""
    features, legal = keys.tensor_split([packing.packed_feature_bytes], dim=1)
    unpack = _unpack_on_the_cpu if keys.is_cpu else unpack_by_shifts
    return unpack(features, packing.num_features), unpack(legal, num_actions).float()


def unpack_by_shifts(packed: Tensor, count: int) -> Tensor:
    """Returns the first `count` bits of each row as [B, count]. PyTorch has no `unpackbits`."""
    shifts = torch.arange(7, -1, -1, dtype=torch.uint8, device=packed.device)
    return (packed[..., None] >> shifts & 1).flatten(1)[:, :count]


def _unpack_on_the_cpu(packed: Tensor, count: int) -> Tensor:
    return torch.from_numpy(np.unpackbits(packed.numpy(), axis=1, count=count))
