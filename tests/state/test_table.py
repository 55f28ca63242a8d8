"""Cutting a table that is held in chunks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamcv.state import Table

CUTS = st.lists(st.integers(0, 12), max_size=5).map(sorted)


@given(CUTS, CUTS)
def test_it_splits_as_an_array_does_however_it_is_chunked(chunked_at, starts):
    rows = np.arange(20.0).reshape(10, 2)
    parts = Table(2, tuple(np.split(rows, chunked_at))).split(starts)
    for part, wanted in zip(parts, np.split(rows, starts), strict=True):
        np.testing.assert_array_equal(part.array(), wanted)
        assert part.count == len(wanted)
