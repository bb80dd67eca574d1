"""Packs keys whose features are all 0 or 1 into a bit for each feature, in place of two bytes.

Most tensors are binary, but no game declares that. So each batch of keys is packed if it can be,
and its width tells which form it has.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array


class KeyPacking(NamedTuple):
    """Packs keys that begin with 16-bit features. The bytes after the features are unchanged."""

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
