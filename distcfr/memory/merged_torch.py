"""The PyTorch version of `merged.merge_rows`, for rows of tensors whose keys are bytes."""

import torch
from torch import Tensor
from torch.nn.functional import pad

_COLUMNS_AT_ONCE = 128
"""The sums are in float64, and a no-limit game has a thousand columns."""


def merge_tensor_rows(rows: dict[str, Tensor]) -> dict[str, Tensor]:
    """Merges the rows of each key. Sorting groups equal keys, so the sums have a fixed order."""
    keys, weights = rows["keys"], rows["weights"]
    if not len(keys):
        return rows
    words = pad(keys, (0, -keys.shape[1] % 8)).contiguous().view(torch.int64)
    order = torch.arange(len(keys), device=keys.device)
    for word in words.unbind(dim=1):
        order = order[word[order].argsort(stable=True)]
    ordered = words[order]
    is_last = pad((ordered[1:] != ordered[:-1]).any(dim=1), (0, 1), value=True)
    bounds = pad(is_last.nonzero().squeeze(1) + 1, (1, 0))

    def add_up(columns: Tensor) -> Tensor:
        return torch.segment_reduce(columns[order].double(), "sum", offsets=bounds, unsafe=True)

    totals, parts = add_up(weights[:, None]), rows["targets"].split(_COLUMNS_AT_ONCE, dim=1)
    means = [(add_up(part * weights[:, None]) / totals).float() for part in parts]
    distinct = keys[order[bounds[:-1]]]
    return {"keys": distinct, "targets": torch.cat(means, dim=1), "weights": totals[:, 0].float()}
