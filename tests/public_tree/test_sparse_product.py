"""The product that skips zeros, beside NumPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from distcfr.base.sparse_product import PanelMatrix


@given(st.integers(1, 140), st.integers(0, 5), st.floats(0, 1))
def test_it_equals_the_dense_product(size, count, density):
    rng, matrix = np.random.default_rng(size), PanelMatrix.zeros(size)
    matrix.panels[:] = rng.normal(size=matrix.panels.shape)
    rows = rng.normal(size=(count, size)) * (rng.random((count, size)) < density)
    np.testing.assert_allclose(matrix.left_product(rows), rows @ matrix.dense(), atol=1e-4)
