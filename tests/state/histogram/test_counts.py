"""The open counts against plain comparisons, for blocks within a subsegment and across several."""

from itertools import pairwise

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from streamcv.state.histogram.counts import OpenCounts

LENGTH, SUBSEGMENT, ROWS = 128, 64, 512
MARKS = np.tile(np.arange(1, 8), (4, 1))


@given(st.sets(st.integers(1, ROWS - 1), max_size=30))
@example(set(range(1, ROWS)))
@example(set(range(32, ROWS, 32)))
def test_any_cut_into_blocks_counts_alike(cuts):
    rng = np.random.default_rng(len(cuts))
    noise = rng.normal(size=ROWS)
    labels = rng.integers(0, 3, (2, ROWS))
    # The second's greatest value is the third's least edge, which none of its own draws reaches.
    values = np.array([1e9 + noise, labels[0], labels[1] + 3, np.repeat(noise, 3)[:ROWS]])
    edges = np.sort(values[:, :10])
    edges[2, 0] = 2
    counts = OpenCounts.empty(4, ROWS // LENGTH, ROWS // SUBSEGMENT, 10, 4)
    blocks = pairwise([0, *sorted(cuts), ROWS])
    ties = sum(counts.add(values.T[a:b], a, LENGTH, edges, MARKS) + 0.0 for a, b in blocks)

    segments, parts = (values.reshape(4, -1, length) for length in (LENGTH, SUBSEGMENT))
    np.testing.assert_array_equal(ties, (values[..., None] == edges[:, None]).sum(axis=1))
    under = values[..., None] <= edges[:, None]
    np.testing.assert_array_equal(counts.below, under.reshape(4, -1, LENGTH, 10).sum(axis=2))
    marked = under[..., 1:8].reshape(4, -1, SUBSEGMENT, 7).sum(axis=2)
    np.testing.assert_array_equal(counts.marked, marked)
    np.testing.assert_array_equal(counts.extremes, np.sort(segments)[..., [0, -1]])
    # At 10⁹, a mean is rounded to 10⁻⁷ at each block.
    np.testing.assert_allclose(counts.moments[..., 0], parts.mean(axis=2), 1e-14, 1e-14)
    np.testing.assert_allclose(counts.moments[..., 1], parts.var(axis=2), 1e-6)
