"""Packed rows on a learner's device: their features, and a copy of a memory that fits there."""

import numpy as np
import torch
from torch import Tensor

from distcfr.base.key_packing import KeyPacking
from distcfr.base.seeding import stream
from distcfr.memory.rows import Rows
from distcfr.networks.inference import as_tensor
from distcfr.runtime.feed import Holdings, shares_of_a_draw
from distcfr.runtime.shard import Shard, share_of

_ROWS_AT_ONCE = 500_000


def decode_packed(keys: Tensor, packing: KeyPacking, num_actions: int) -> tuple[Tensor, Tensor]:
    """The features [B, F] as bytes, and the legal actions [B, A] as float32."""
    features, legal = keys.tensor_split([packing.packed_feature_bytes], dim=1)
    unpack = _unpack_on_the_cpu if keys.is_cpu else unpack_by_shifts
    return unpack(features, packing.num_features), unpack(legal, num_actions).float()


def unpack_by_shifts(packed: Tensor, count: int) -> Tensor:
    """[B, count] the first bits of each row. PyTorch has no `unpackbits`."""
    shifts = torch.arange(7, -1, -1, dtype=torch.uint8, device=packed.device)
    return (packed[..., None] >> shifts & 1).flatten(1)[:, :count]


def _unpack_on_the_cpu(packed: Tensor, count: int) -> Tensor:
    return torch.from_numpy(np.unpackbits(packed.numpy(), axis=1, count=count))


def spare_bytes(device: torch.device, share: float) -> float:
    """For copies of memories. A CPU gets none: the shards draw rows faster, side by side."""
    return share * torch.cuda.mem_get_info(device)[0] / 2 if device.type == "cuda" else 0


class ResidentMemory:
    """All shards' rows of one memory. Before a fit it fetches only those that have changed."""

    def __init__(self, capacity: int, num_shards: int, reader: str, device: torch.device) -> None:
        shares = [share_of(capacity, index, num_shards) for index in range(num_shards)]
        self._starts = np.cumsum([0, *shares])
        self._reader, self._device = reader, device
        self._columns: dict[str, Tensor] = {}
        self._is_usable = True

    def catch_up(self, held: Holdings) -> bool:
        """Whether it is now up to date. It gives up for good at a key that is not packed."""
        behind = list(range(len(held.shards)))
        while behind and self._is_usable:
            asked = dict.fromkeys(behind, (held.memory, self._reader, _ROWS_AT_ONCE))
            answers = dict(zip(behind, held.shards.call(Shard.changed_rows, asked), strict=True))
            for shard, (slots, rows) in answers.items():
                if len(slots) and not (held.packing and held.packing.is_packed(rows["keys"])):
                    self._is_usable, self._columns = False, {}
                elif len(slots) and self._is_usable:
                    self._put(as_tensor(slots + self._starts[shard]), rows)
            behind = [n for n, (slots, _) in answers.items() if len(slots) == _ROWS_AT_ONCE]
        return self._is_usable

    def draw(self, held: Holdings, count: int, rng: np.random.Generator) -> dict[str, Tensor]:
        """The rows that `feed.draw` would fetch."""
        parts = [
            self._starts[shard] + stream(seed).integers(held.censuses[shard].held, size=share)
            for shard, (share, seed) in shares_of_a_draw(held, count, rng).items()
        ]
        slots = np.concatenate(parts)[rng.permutation(count)] if len(parts) > 1 else parts[0]
        index = as_tensor(slots).to(self._device)
        return {name: column.index_select(0, index) for name, column in self._columns.items()}

    def _put(self, slots: Tensor, rows: Rows) -> None:
        for name, values in rows.items():
            column = as_tensor(values).to(self._device)
            if name not in self._columns:
                self._columns[name] = column.new_empty(int(self._starts[-1]), *column.shape[1:])
            self._columns[name][slots.to(self._device)] = column
