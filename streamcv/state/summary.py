"""The bounded summary of one chain: segments, batch means, a thinned trace and histograms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from streamcv.state.histogram.distribution import Distribution
from streamcv.state.layout import Array, Block, Layout
from streamcv.state.moments import walkers
from streamcv.state.moments.centred import Moments
from streamcv.state.moments.fold import MOST_ROWS, BlockMoments, fold
from streamcv.state.resolution import MAX_BATCHES, MAX_SEGMENTS, Resolution, stretch_length
from streamcv.state.table import Table

# Conventions. Pooling has a fixed cost, so parts wait until there are so many, or so many values.
_UNPOOLED_PARTS, _UNPOOLED_VALUES = 32, 2**16
_FOLD_VALUES = 600_000

Places = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Summary:
    """Boundaries follow from `n` alone, so it does not matter how rows were cut into blocks."""

    layout: Layout
    n: int
    segments: Table
    """Moments of each full segment."""
    open_parts: tuple[Array, ...]
    """Moments of the parts of the last, partly filled segment. Pooling waits for several."""
    batches: Table
    """For each full batch, the means of F and U, then the thinned trace: its last draw of F."""
    open_batch: Array
    """Means of F and U over the rows after the last full batch."""
    previous: Array | None = None
    """The last G and PG, while the next row would make a lag pair with them."""
    non_finite: Places = ()
    """(column of F then G, step) of the first NaN or infinity in each column that had one."""
    # The defaults are those of format 1, whose pickles hold this class without these fields.
    most_batches: int = MAX_BATCHES
    distribution: Distribution | None = None
    walker_sums: Array | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 have another name for `open_parts`."""
        vars(self).update({key.replace("_pieces", "_parts"): each for key, each in state.items()})

    @classmethod
    def empty(cls, layout: Layout) -> "Summary":
        m, k, width = layout.m, layout.k, Moments.width(layout)
        nothing = cls(layout, 0, Table(width), (), Table(2 * m + k), np.zeros(m + k))
        distribution = Distribution(layout.walkers, Table(m))
        sums = np.zeros(walkers.shape(layout)) if layout.walkers > 1 else None
        batches = Resolution.of(m).batches
        return replace(nothing, most_batches=batches, distribution=distribution, walker_sums=sums)

    @property
    def segment_length(self) -> int:
        return stretch_length(self.n, MAX_SEGMENTS, self.layout.walkers)

    @property
    def batch_length(self) -> int:
        return stretch_length(self.n, self.most_batches, self.layout.walkers)

    @cached_property
    def open_segment(self) -> Array:
        """One row, or none."""
        return _pooled(self.layout, self.open_parts)

    def extended(self, block: Block, step: int) -> "Summary":
        """Add rows. `step` numbers the first of them, for messages."""
        layout, n = self.layout, self.n
        if not block.rows:
            return self
        segment_length = stretch_length(n + block.rows, MAX_SEGMENTS, layout.walkers)
        batch_length = stretch_length(n + block.rows, self.most_batches, layout.walkers)
        most_rows = max(min(MOST_ROWS, _FOLD_VALUES // sum(layout.widths)), 64)
        previous, non_finite = self.previous, self.non_finite
        # NaN and infinity spread only within their own column, where inference finds them.
        with np.errstate(all="ignore"):
            # NumPy would copy broadcast operands into its buffer. The setting ends with the block.
            np.setbufsize(256)
            segments, parts = self._segments_of(segment_length)
            batches, open_batch = self._batches_of(batch_length)
            while (done := n - self.n) < block.rows:
                chunk = block.cut(done, done + min(segment_length - n % segment_length, most_rows))
                ends = range(batch_length - n % batch_length, chunk.rows + 1, batch_length)
                cuts = [0, *range(ends.start, chunk.rows, batch_length)]
                folded = fold(layout, chunk, previous, cuts)
                if not folded.is_finite:
                    non_finite = _with_non_finite(non_finite, chunk, step + done)

                means = _batch_means(folded, [*cuts, chunk.rows], open_batch, n % batch_length)
                if ends:
                    trace = chunk.f[ends[0] - 1 :: batch_length]
                    batches = batches.appended(np.concatenate([means[: len(ends)], trace], axis=1))
                open_batch = means[-1].copy()

                n, parts = n + chunk.rows, (*parts, folded.moments)
                if n % segment_length == 0:
                    segments, parts = segments.appended(_pooled(layout, parts)), ()
                elif len(parts) >= min(_UNPOOLED_PARTS, _UNPOOLED_VALUES // len(parts[0])):
                    parts = tuple(_pooled(layout, parts))
                if layout.lagged:
                    previous = np.array([chunk.g[-1], chunk.pg[-1]])
            distribution = self.known_distribution.extended(block.f)
            if (sums := self.walker_sums) is not None:
                sums = walkers.extended(sums, self.n, block.f, step)
        fields = segments, parts, batches, open_batch, previous, non_finite
        return Summary(layout, n, *fields, self.most_batches, distribution, sums)

    @cached_property
    def known_distribution(self) -> Distribution:
        """A state of format 1 has only its thinned trace to go by."""
        if self.distribution:
            return self.distribution
        trace = self.batches.columns(slice(self.layout.m + self.layout.k, None))
        return Distribution.from_trace(trace, self.batch_length, self.n, self.layout.walkers)

    def in_format_1(self) -> "Summary":
        """Without histograms. A wide stream's longer batches each stand for several."""
        batch_length = stretch_length(self.n, MAX_BATCHES, self.layout.walkers)
        batches = self.batches
        if (factor := self.batch_length // batch_length) > 1:
            rest = np.append(self.open_batch, batches.chunks[-1][-1, len(self.open_batch) :])
            rows = np.repeat(batches.array(rest[None]), factor, axis=0)
            batches = Table.of(rows[: self.n // batch_length])
        return replace(
            self, batches=batches, most_batches=MAX_BATCHES, distribution=None, walker_sums=None
        )

    def without_controls(self) -> "Summary":
        """As if the same rows had come with no G."""
        m, k = self.layout.m, self.layout.k
        layout = Layout(self.layout.targets, walkers=self.layout.walkers)
        old = Moments(self.layout, self.segments.array(self.open_segment))
        new = Moments(layout, np.zeros((len(old.data), Moments.width(layout))))
        new.count[:], new.mean[:], new.squares[:] = old.count, old.mean[:, :m], old.squares[:, :m]
        full = self.n // self.segment_length
        return replace(
            self,
            layout=layout,
            segments=Table.of(new.data[:full]),
            open_parts=tuple(new.data[full:]),
            batches=Table.of(self.batches.columns(np.r_[:m, m + k : 2 * m + k])),
            open_batch=self.open_batch[:m],
            previous=None,
            non_finite=tuple(place for place in self.non_finite if place[0] < m),
        )

    def interrupted(self) -> "Summary":
        """The same, except that the next row makes no lag pair."""
        return self if self.previous is None else replace(self, previous=None)

    def trace(self, target: int) -> Array:
        """One target's column of the thinned trace."""
        column = self.layout.m + self.layout.k + target
        return self.batches.columns(slice(column, column + 1))[:, 0]

    def _segments_of(self, length: int) -> tuple[Table, tuple[Array, ...]]:
        """The full and open segments, merged up to `length` rows each."""
        if length == self.segment_length or not self.n:
            return self.segments, self.open_parts
        stack = Moments(self.layout, self.segments.array(self.open_segment))
        merged = stack.grouped(list(range(0, len(stack.data), length // self.segment_length))).data
        return Table.of(merged[: self.n // length]), tuple(merged[self.n // length :].copy())

    def _batches_of(self, length: int) -> tuple[Table, Array]:
        """The full and open batches, merged up to `length` rows each."""
        current, width = self.batch_length, len(self.open_batch)
        if length == current:
            return self.batches, self.open_batch
        rows, open_batch = self.batches.array(), self.open_batch
        while current < length:
            if len(rows) % 2:
                odd, rest = rows[-1, :width], self.n % current
                open_batch = odd + (open_batch - odd) * (rest / (current + rest)) if rest else odd
            firsts, rows = rows[:-1:2, :width], rows[1::2].copy()
            rows[:, :width] = firsts + (rows[:, :width] - firsts) / 2
            current *= 2
        return Table.of(rows), open_batch.copy()


def _pooled(layout: Layout, parts: tuple[Array, ...]) -> Array:
    stack = np.array(parts).reshape(len(parts), Moments.width(layout))
    if len(parts) < 2:
        return stack
    with np.errstate(all="ignore"):
        return Moments(layout, stack).pooled().data[None]


def _batch_means(
    folded: BlockMoments, edges: list[int], open_batch: Array, open_rows: int
) -> Array:
    """Means between `edges`, the first taking in the `open_rows` rows that came before."""
    counts = np.subtract(edges[1:], edges[:-1])
    means = folded.origin + folded.sums / counts[:, None]
    if open_rows:
        means[0] = open_batch + (means[0] - open_batch) * (counts[0] / (counts[0] + open_rows))
    return means


def _with_non_finite(known: Places, block: Block, step: int) -> Places:
    bad = ~np.isfinite(np.hstack([block.f, block.g]))
    if block.pg.size:
        bad[:, block.f.shape[1] :] |= ~np.isfinite(block.pg)
    first = bad.argmax(axis=0)
    found = {int(column): step + int(first[column]) for column in np.flatnonzero(bad.any(axis=0))}
    return tuple(sorted((found | dict(known)).items()))
