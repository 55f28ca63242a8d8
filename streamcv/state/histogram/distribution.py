"""What is kept of the distribution of each target: at first the rows, and then histograms."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamcv.state.histogram.counts import OpenCounts
from streamcv.state.histogram.edges import COUNTED_LEVELS
from streamcv.state.histogram.histogram import OPEN_SEGMENTS, Histogram, Shape
from streamcv.state.histogram.segments import Segments
from streamcv.state.layout import Array, Layout
from streamcv.state.resolution import MAX_SEGMENTS, Resolution, stretch_length
from streamcv.state.table import Table

PANEL = 512
"""Targets in one `Histogram`, a *panel*. It bounds any step's memory. Part of the format."""

_ARRAYS_A_PANEL = 3 + len(Segments._fields) + len(OpenCounts._fields)
_Formats = list[tuple[str, tuple[int, ...]]]


class SegmentHistograms(NamedTuple):
    """Whole segments of one chain. The first axis is the target."""

    n: int
    length: int
    """Rows in a segment."""
    per_segment: int
    edges: Array
    atoms: Array
    segments: Segments
    rows: Array | None
    """The draws themselves, shaped (draw, target), while the chain is short."""

    @property
    def counts(self) -> Array:
        """Rows in each segment."""
        return np.diff(np.arange(0, self.n, self.length), append=self.n)


@dataclass(frozen=True, eq=False)
class Distribution:
    walkers: int
    waiting: Table
    """Rows that no histogram has counted yet."""
    panels: tuple[Histogram, ...] = ()

    @classmethod
    def from_trace(cls, trace: Array, stride: int, n: int, walkers: int) -> "Distribution":
        """For n rows, of which only the last of each `stride` is known."""
        m = trace.shape[1]
        trace = np.vstack([trace, trace[-1:]])[: -(-n // stride)]
        if n <= _raw_rows(m, walkers):
            return cls(walkers, Table.of(np.repeat(trace, stride, axis=0)[:n]))
        panels = [_first_histogram(trace[:, which], n, m, walkers, stride) for which in _panels(m)]
        return cls(walkers, Table(m), tuple(panels))

    @property
    def counted(self) -> int:
        return self.panels[0].n if self.panels else 0

    def extended(self, rows: Array) -> "Distribution":
        m, waiting = self.waiting.width, self.waiting.count
        resolution = Resolution.of(m)
        # Counting costs much the same for a few rows as for many, so a few wait for more.
        # None wait beyond the open stretch, or every estimate would have to close it.
        if self.panels:
            room = min(resolution.subsegments, self.panels[0].room)
        else:
            room = _raw_rows(m, self.walkers)
        if waiting + len(rows) <= room:
            return replace(self, waiting=self.waiting.appended(rows.copy()))
        panels = []
        for index, which in enumerate(_panels(m)):
            own = self.waiting.columns(which, rows) if waiting else rows[:, which]
            if self.panels:
                panel = self.panels[index]
            else:
                panel, own = _first_histogram(own[:room], room, m, self.walkers), own[room:]
            panels.append(panel.extended(own, self.walkers, resolution))
        return Distribution(self.walkers, Table(m) if waiting else self.waiting, tuple(panels))

    def spread(self, first: int, last: int, targets: slice) -> SegmentHistograms:
        """Of segments `first` up to `last`. `targets` must lie in one panel."""
        m, rows = self.waiting.width, self.waiting.columns(targets)
        if self.panels:
            index, start = divmod(targets.start, PANEL)
            panel = self.panels[index].columns(slice(start, start + rows.shape[1]))
            panel = panel.extended(rows, self.walkers, Resolution.of(m))
        else:
            panel = _first_histogram(rows, len(rows), m, self.walkers)
        length, per_segment, *_ = panel.shape
        counted = panel.in_use()
        return SegmentHistograms(
            min(panel.n, last * length) - first * length,
            length,
            per_segment,
            counted.edges,
            counted.atoms(),
            counted.segments.between(first, last, per_segment),
            None if self.panels else rows[first * length : last * length],
        )

    def arrays(self) -> list[Array]:
        """In the order of the format."""
        parts = [(p.edges, p.ties, p.marks, *p.closed, *p.open) for p in self.panels]
        return [array for panel in parts for array in panel] + list(self.waiting.chunks)


def formats(layout: Layout, n: int, counted: int) -> _Formats:
    """The type and shape of each of `Distribution.arrays`, with the waiting rows as one."""
    m, resolution, raw = layout.m, Resolution.of(layout.m), _raw_rows(layout.m, layout.walkers)
    if not (raw < counted <= n <= counted + resolution.subsegments or (not counted and n <= raw)):
        raise ValueError("its distribution does not fit its count of draws")
    found: _Formats = []
    if counted:
        _, per_segment, closed, samples = Shape.of(counted, layout.walkers, resolution)
        edges, marks, opened = resolution.edges, len(COUNTED_LEVELS), OPEN_SEGMENTS
        each: _Formats = [("<f8", (edges,)), ("<f8", (edges,)), ("<i8", (marks,))]
        each += [("<f4", (closed, edges)), ("<f8", (closed, 2))]
        each += [("<f4", (closed * per_segment, marks)), ("<f8", (closed * per_segment, 2))]
        each += [("<f8", (opened, edges)), ("<f8", (opened, 2)), ("<f8", (opened, samples))]
        each += [("<f8", (opened * per_segment, marks)), ("<f8", (opened * per_segment, 2))]
        found = [(kind, (p.stop - p.start, *shape)) for p in _panels(m) for kind, shape in each]
    return [*found, ("<f8", (n - counted, m))]


def from_arrays(layout: Layout, counted: int, arrays: list[Array]) -> Distribution:
    """The inverse of `Distribution.arrays`, for arrays that are not trusted."""
    *parts, waiting = arrays
    shape, panels = Shape.of(counted, layout.walkers, Resolution.of(layout.m)), []
    for start in range(0, len(parts), _ARRAYS_A_PANEL):
        edges, ties, marks, *rest = parts[start : start + _ARRAYS_A_PANEL]
        if not ((np.diff(edges) >= 0).all() and ((marks >= 0) & (marks < edges.shape[1])).all()):
            raise ValueError("the edges of its distribution are out of order")
        closed, open_counts = Segments(*rest[:4]), OpenCounts(*rest[4:])
        panels.append(Histogram(counted, shape, edges, ties, marks, closed, open_counts))
    return Distribution(layout.walkers, Table.of(waiting), tuple(panels))


def largest_size(layout: Layout) -> int:
    """The bytes that the arrays never exceed."""
    # Any count will do at which a chain has all of its segments and subsegments.
    longest = layout.walkers << 40
    sizes = [
        sum(np.dtype(kind).itemsize * math.prod(shape) for kind, shape in formats(layout, *counts))
        for counts in (
            (_raw_rows(layout.m, layout.walkers), 0),
            (longest + Resolution.of(layout.m).subsegments, longest),
        )
    ]
    return max(sizes)


def _raw_rows(m: int, walkers: int) -> int:
    """A count at which a stretch ends."""
    raw = Resolution.of(m).raw
    return MAX_SEGMENTS * stretch_length(raw // 2 + 1, MAX_SEGMENTS, walkers)


def _panels(m: int) -> list[slice]:
    return [slice(start, min(start + PANEL, m)) for start in range(0, m, PANEL)]


def _first_histogram(rows: Array, n: int, m: int, walkers: int, stride: int = 1) -> Histogram:
    resolution = Resolution.of(m)
    shape = Shape.of(n, walkers, resolution)
    return Histogram.from_rows(rows, n, shape, resolution.edges, stride)
