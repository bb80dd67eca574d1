"""Finds the distinct keys among many, and packs keys into fewer bytes."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, Numbers, kernel


def number_keys(keys: Array) -> tuple[Array, Array]:
    """Returns each key's number, and the distinct keys in order of appearance.

    Keys are small integers [B], or rows [B, K] of an even number of bytes. `np.unique` would sort
    them, which is far slower.
    """
    if len(keys) == 0:
        return np.empty(0, np.int32), keys
    if keys.ndim == 1:
        return _number_integers(keys)
    slots, firsts = _number_rows(np.ascontiguousarray(keys).view(np.uint16))
    return slots, keys.take(firsts, axis=0)


@kernel
def _number_integers(keys: Array) -> tuple[Array, Array]:
    slot_of = np.full(keys.max() + 1, -1, np.int32)
    slots, distinct = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    count = 0
    for row, key in enumerate(keys):
        if slot_of[key] < 0:
            slot_of[key], distinct[count] = count, key
            count += 1
        slots[row] = slot_of[key]
    return slots, distinct[:count]


@kernel
def _number_rows(words: Array) -> tuple[Array, Array]:
    """Returns each row's number, and the first row with each number.

    It uses a hash table with linear probing.
    """
    rows, width = words.shape
    bits = int(np.log2(rows)) + 2
    factors = _mixed(np.arange(1, width + 1).astype(np.uint64))
    table = np.full(2**bits, -1, np.int32)
    slots, firsts, count = np.empty(rows, np.int32), np.empty(rows, np.int32), 0
    for row in range(rows):
        code = np.uint64(0)
        for column in range(width):
            code += factors[column] * words[row, column]
        bucket = np.int64(_mixed(code) >> np.uint64(64 - bits))
        while table[bucket] >= 0:
            other, differences = firsts[table[bucket]], 0
            for column in range(width):
                differences |= words[row, column] ^ words[other, column]
            if not differences:
                break
            bucket = (bucket + 1) & (2**bits - 1)
        if table[bucket] < 0:
            table[bucket], firsts[count] = count, row
            count += 1
        slots[row] = table[bucket]
    return slots, firsts[:count]


@kernel
def _mixed(code: Numbers) -> Numbers:
    """Mixes a 64-bit code so that every bit affects the high bits."""
    code = code * np.uint64(0x9E3779B97F4A7C15)
    return (code ^ (code >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


class KeyPacking(NamedTuple):
    """Packs keys whose 16-bit features are all 0 or 1 into a bit for each feature.

    The bytes after the features are unchanged. Most tensors are binary, but no game declares that.
    So each batch of keys is packed if it can be, and its width tells which form it has.
    """

    num_features: int
    key_bytes: int
    one: int
    """The value that stands for 1."""

    @property
    def packed_feature_bytes(self) -> int:
        """The bytes that the packed features take, rounded up to an even number as in all keys."""
        return 2 * -(-self.num_features // 16)

    def is_packed(self, keys: Array) -> bool:
        return bool(keys.shape[1] < self.key_bytes)

    def packed(self, keys: Array) -> Array:
        """Returns the keys packed, or unchanged if some feature is neither 0 nor 1."""
        features = np.ascontiguousarray(keys).view(np.int16)[:, : self.num_features]
        bits = np.zeros((len(keys), 8 * self.packed_feature_bytes), bool)
        np.equal(features, self.one, out=bits[:, : self.num_features])
        if np.count_nonzero(bits) != np.count_nonzero(features):
            return keys
        return np.hstack([np.packbits(bits, axis=1), keys[:, 2 * self.num_features :]])

    def unpacked(self, keys: Array) -> Array:
        if not self.is_packed(keys):
            return keys
        bits, rest = np.split(keys, [self.packed_feature_bytes], axis=1)
        features = np.unpackbits(bits, axis=1, count=self.num_features) * np.int16(self.one)
        return np.hstack([features.view(np.uint8), rest])
