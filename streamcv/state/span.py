"""The part of a chain that an estimate uses, read a slice of the targets at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcv.state.histogram.distribution import SegmentHistograms
from streamcv.state.layout import Array
from streamcv.state.moments import walkers
from streamcv.state.resolution import MAX_SEGMENTS
from streamcv.state.summary import Summary
from streamcv.state.table import Table


class Window(NamedTuple):
    """Whole segments of one chain, with the batches that they hold."""

    n: int
    segments: Table
    """With the columns of every target, as a copy of a wide one would be costly."""
    batch_length: int
    means: Array
    trace: Array


@dataclass(frozen=True)
class Span:
    summary: Summary
    first: int
    last: int
    n: int

    @classmethod
    def of(cls, summary: Summary, skip: int = 0, share: float = 1.0) -> "Span":
        """The segments left after at least `skip` rows are dropped, within the first `share`."""
        length = summary.segment_length
        first = -(-skip // length)
        last = MAX_SEGMENTS if share >= 1 else int(share * summary.n / length)
        return cls(summary, first, last, max(min(summary.n, last * length) - first * length, 0))

    def window(self, targets: slice) -> Window:
        summary, layout = self.summary, self.summary.layout
        m, k, count = layout.m, layout.k, targets.stop - targets.start
        own = slice(None) if count == m else np.r_[targets, m : m + k, m + k + np.r_[targets]]
        per_segment = summary.segment_length // summary.batch_length
        batches = summary.batches.columns(own)[self.first * per_segment : self.last * per_segment]
        every = Table(summary.segments.width, (*summary.segments.chunks, summary.open_segment))
        _, segments, _ = every.split([self.first, self.last])
        means, trace = batches[:, : count + k], batches[:, count + k :]
        return Window(self.n, segments, summary.batch_length, means, trace)

    def spread(self, targets: slice) -> SegmentHistograms:
        return self.summary.known_distribution.spread(self.first, self.last, targets)

    def walker_sums(self) -> Array | None:
        """Shaped (stretch, walker, column), for the stretches that begin in the span."""
        summary = self.summary
        if summary.walker_sums is None:
            return None
        segments = walkers.length(summary.n, summary.layout.walkers) // summary.segment_length
        first, last = (-(-edge // segments) for edge in (self.first, self.last))
        sums = summary.walker_sums[first:last]
        return sums[sums[..., -1].any(axis=1)]
