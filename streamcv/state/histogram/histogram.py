"""The distribution of some targets over all rows of one chain.

Each target has one set of edges, which are draws, and each segment counts its rows under them.
Counts add, so merging loses nothing, and no error builds up however long the chain. Four times in
each doubling of the chain, edges that no longer suit it are moved.
"""

from typing import NamedTuple

import numpy as np

from streamcv.state.histogram import edges as placing
from streamcv.state.histogram.counts import OpenCounts, finite
from streamcv.state.histogram.curve import search, take_last_axis
from streamcv.state.histogram.regrid import Counted
from streamcv.state.histogram.segments import Segments, filled
from streamcv.state.layout import Array
from streamcv.state.resolution import MAX_SEGMENTS, Resolution, stretch_length

# Segments that fill together, the *open stretch*, between two chances to move the edges. Fewer
# follow a moving chain sooner; more spend less time on it. Part of the format.
OPEN_SEGMENTS = 4
# Bounds temporary arrays, and keeps the 16-bit counts in `OpenCounts.add` from overflowing.
_ROWS_AT_ONCE = 2**12
# In intended widths: when a stretch ends, and when an estimate is made before it does. Narrower
# bins interpolate better, but each move costs time, and one for an estimate is not kept.
_WIDEST_BIN, _WIDEST_BIN_IN_USE = 3.0, 6.0
# An estimate moves no edges for the sake of a tail with a smaller share of the draws.
_DEEPEST_TAIL_IN_USE = 0.005


class Shape(NamedTuple):
    """How n rows are cut up."""

    length: int
    """Rows in a segment."""
    per_segment: int
    closed: int
    """Segments before the open stretch, which is never empty."""
    samples: int

    @classmethod
    def of(cls, n: int, walkers: int, resolution: Resolution) -> "Shape":
        length = stretch_length(n, MAX_SEGMENTS, walkers)
        per_segment = length // stretch_length(n, resolution.subsegments, walkers)
        closed = (n - 1) // (OPEN_SEGMENTS * length) * OPEN_SEGMENTS
        return cls(length, per_segment, closed, min(resolution.sample, length))

    def empty_counts(self, targets: int, edges: int, segments: int = OPEN_SEGMENTS) -> OpenCounts:
        return OpenCounts.empty(targets, segments, segments * self.per_segment, edges, self.samples)


class Histogram(NamedTuple):
    """Every step follows from the row count, so how rows were cut into blocks does not matter."""

    n: int
    shape: Shape
    edges: Array
    ties: Array
    """Draws that equal each edge."""
    marks: Array
    """Which edges are the marks."""
    closed: Segments
    open: OpenCounts

    @classmethod
    def from_rows(
        cls, rows: Array, n: int, shape: Shape, edges: int, stride: int = 1
    ) -> "Histogram":
        """From all n rows, or from one for each `stride` of them."""
        values = np.array(finite(rows).T, order="C")
        ordered = np.sort(values)
        points = placing.first_edges(ordered, edges)
        marks = placing.marks(search(ordered, points) / len(rows))
        length, per_segment = shape.length // stride, shape.per_segment
        open_counts = shape._replace(samples=1).empty_counts(len(values), edges, MAX_SEGMENTS)
        open_rows = np.arange(shape.closed * shape.samples, MAX_SEGMENTS * shape.samples)
        open_rows = open_rows[: OPEN_SEGMENTS * shape.samples] * length // shape.samples
        sample = np.where(
            open_rows < values.shape[1], values.take(open_rows, 1, mode="clip"), np.inf
        )
        ties = open_counts.add(values.T, 0, length, points, marks)

        # From counts of the rows at hand to counts of the rows that they stand for.
        for counts, parts in ((open_counts.below, 1), (open_counts.marked, per_segment)):
            seen = filled(values.shape[1], length // parts, counts.shape[1])
            counts *= (filled(n, shape.length // parts, len(seen)) / np.maximum(seen, 1))[:, None]
        whole = slice(shape.closed, shape.closed + OPEN_SEGMENTS)
        subsegments = slice(whole.start * per_segment, whole.stop * per_segment)
        still_open = OpenCounts(
            open_counts.below[:, whole].copy(),
            open_counts.extremes[:, whole].copy(),
            sample.reshape(len(values), OPEN_SEGMENTS, -1),
            open_counts.marked[:, subsegments].copy(),
            open_counts.moments[:, subsegments].copy(),
        )
        closed = Segments.of(
            open_counts, shape.closed * shape.length, shape.length, per_segment, marks
        )
        return cls(n, shape, points, ties * float(stride), marks, closed, still_open)

    @property
    def room(self) -> int:
        """The rows that the open stretch can still take."""
        return (self.shape.closed + OPEN_SEGMENTS) * self.shape.length - self.n

    def columns(self, which: slice | Array) -> "Histogram":
        parts = self.edges[which], self.ties[which], self.marks[which]
        closed = Segments(*(part[which] for part in self.closed))
        return Histogram(
            self.n, self.shape, *parts, closed, OpenCounts(*(p[which] for p in self.open))
        )

    def extended(self, rows: Array, walkers: int, resolution: Resolution) -> "Histogram":
        now = self
        while len(rows):
            if not now.room:
                now = now._with_stretch_closed(Shape.of(now.n + 1, walkers, resolution))
            n, shape, edges, ties, marks, closed, open_counts = now
            done = n - shape.closed * shape.length
            open_counts = OpenCounts._make(map(np.ndarray.copy, open_counts))
            count = min(now.room, len(rows), _ROWS_AT_ONCE)
            ties = ties + open_counts.add(rows[:count], done, shape.length, edges, marks)
            now, rows = (
                Histogram(n + count, shape, edges, ties, marks, closed, open_counts),
                rows[count:],
            )
        return now

    def in_use(self) -> Counted:
        """With edges for any place that the chain has reached since they were last moved."""
        return self._counted().regridded(_WIDEST_BIN_IN_USE, deepest=_DEEPEST_TAIL_IN_USE)

    def _with_stretch_closed(self, shape: Shape) -> "Histogram":
        """With the open stretch closed, and the next one ready."""
        edges, ties, segments, *_ = self._counted().regridded(_WIDEST_BIN, deepest=0)
        lately = segments.shares[:, -2 * OPEN_SEGMENTS :].mean(axis=1, dtype=float)
        marks = placing.marks(lately)
        if shape.length > self.shape.length:
            segments = segments.paired(marks, take_last_axis(lately, marks), shape.per_segment)
        return Histogram(
            self.n, shape, edges, ties, marks, segments, shape.empty_counts(*edges.shape)
        )

    def _counted(self) -> Counted:
        length, per_segment, closed, _ = self.shape
        opened = Segments.of(self.open, self.n - closed * length, length, per_segment, self.marks)
        count = opened.shares.shape[1]
        rows, sample = filled(self.n, length, closed + count), self.open.sample[:, :count]
        return Counted(self.edges, self.ties, self.closed.joined(opened), rows, sample)
