"""The twin of `merged.merge_rows` for rows that are tensors, and whose keys are bytes."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def merge_tensor_rows(rows: dict[str, Tensor]) -> dict[str, Tensor]:
    """The same rows with each key once. Sorting brings equal keys together, in a fixed order."""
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
    weighted = torch.cat([rows["targets"] * weights[:, None], weights[:, None]], dim=1)
    sums = torch.segment_reduce(weighted[order].double(), "sum", offsets=bounds, unsafe=True)
    return {
        "keys": keys[order[bounds[:-1]]],
        "targets": (sums[:, :-1] / sums[:, -1:]).float(),
        "weights": sums[:, -1].float(),
    }
