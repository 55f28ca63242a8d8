"""Exact counts over the stretch of a chain that is still filling."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamcv.state import scratch
from streamcv.state.histogram.curve import search, take_last_axis
from streamcv.state.histogram.edges import COUNTED_LEVELS
from streamcv.state.layout import Array

# Its square is still finite, with room to sum many.
_HUGE = 1e150
# Any large prime: its multiples are spread over the remainders of an ensemble's size.
_STAGGER = 7919
# A convention. It keeps temporary arrays small enough to be reused, and so spares page faults.
_COUNTS_AT_ONCE = 2**17


class OpenCounts(NamedTuple):
    """The first axis is the target. The second is the segment, or the subsegment."""

    below: Array
    """By segment and edge: draws that are at most the edge."""
    extremes: Array
    """By segment: the least and the greatest draw."""
    sample: Array
    """By segment: evenly spaced draws, and infinity for those to come."""
    marked: Array
    """By subsegment and mark: draws that are at most the mark."""
    moments: Array
    """By subsegment: the mean and the variance."""

    @classmethod
    def empty(
        cls, targets: int, segments: int, subsegments: int, edges: int, sample: int
    ) -> "OpenCounts":
        return cls(
            np.zeros((targets, segments, edges)),
            np.tile([np.inf, -np.inf], (targets, segments, 1)),
            np.full((targets, segments, sample), np.inf),
            np.zeros((targets, subsegments, len(COUNTED_LEVELS))),
            np.zeros((targets, subsegments, 2)),
        )

    def add(self, rows: Array, done: int, length: int, edges: Array, marks: Array) -> Array:
        """Count, in place, `rows` that follow `done` others in segments of `length`.

        Returns how many values equal each edge.
        """
        (m, segments, samples), count = self.sample.shape, len(rows)
        values = scratch.table(1, m * count)[0, : m * count].reshape(m, count)
        values[:] = rows.T
        if not np.vdot(values, values) < _HUGE**2:
            values = finite(values)
        wanted = _sample_rows(segments, length, samples)
        first, last = wanted.searchsorted((done, done + count)).tolist()
        self.sample.reshape(m, -1)[:, first:last] = values.take(wanted[first:last] - done, axis=1)

        subsegment = segments * length // self.moments.shape[1]
        index, before = divmod(done, subsegment)
        if before + count <= subsegment:
            # As in any long chain. The counts under the marks are then among those under the edges.
            below, ties = self._count(done // length, values, edges)
            _add_moments(self.moments[:, index], before, values, spare=values)
            marked = self.marked[:, index]
            marked += take_last_axis(below, marks)
            return ties
        for where, before, parts in _parts(values, done, subsegment, count):
            _add_moments(self.moments[:, where], before, parts)
            under = parts[:, :, None] <= take_last_axis(edges, marks)[:, None, :, None]
            self.marked[:, where] += np.add.reduce(under.view(np.uint8), -1, np.uint16)
        ties = np.zeros(edges.shape)
        for where, _, parts in _parts(values, done, length, _COUNTS_AT_ONCE // edges.size or 1):
            ties += np.add.reduce(self._count(where, parts, edges[:, None])[1], axis=1)
        return ties

    def _count(self, segments: int | slice, parts: Array, edges: Array) -> tuple[Array, Array]:
        """The draws of each that are at most each edge, and that equal it. It may sort `parts`."""
        parts = np.ascontiguousarray(parts)
        parts.sort()
        below, counts = _under(parts, edges), self.below[:, segments]
        counts += below
        least, greatest = self.extremes[:, segments, 0], self.extremes[:, segments, 1]
        np.minimum(least, parts[..., 0], out=least)
        np.maximum(greatest, parts[..., -1], out=greatest)
        return below, _equal(parts, edges, below)


def finite(rows: Array) -> Array:
    """What is not finite becomes huge, so that it spoils only its own segment."""
    return np.nan_to_num(rows, nan=_HUGE).clip(-_HUGE, _HUGE)


def _under(parts: Array, edges: Array, *, strict: bool = False) -> Array:
    """The draws of each sorted stretch that are at most each edge, or under it if `strict`."""
    m, rows, bins = len(parts), parts.shape[-1], edges.shape[-1] + 1
    if rows >= bins:
        return search(parts, edges, strict=strict)
    # There are fewer draws to look up among the edges than edges among the draws.
    found = search(edges.reshape(m, -1), parts.reshape(m, -1), strict=not strict).reshape(-1, rows)
    found += bins * np.arange(len(found))[:, None]
    counts = np.bincount(found.reshape(-1), minlength=bins * len(found))
    return counts.reshape(*parts.shape[:-1], bins)[..., :-1].cumsum(axis=-1)


def _equal(parts: Array, edges: Array, below: Array) -> Array:
    """The draws of each sorted stretch that equal each edge, given those that are at most it."""
    last = np.maximum(below - 1, 0)
    equal = take_last_axis(parts, last) == edges
    if not np.count_nonzero(equal):
        return equal
    # Before a stretch's first draw lies another's last, which at worst sends it the longer way.
    if np.count_nonzero(twice := take_last_axis(parts, last - 1) == edges):
        equal, tied = equal.astype(int), twice.reshape(len(parts), -1).any(axis=1)
        equal[tied] = below[tied] - _under(parts[tied], edges[tied], strict=True)
    return equal


def _add_moments(moments: Array, before: int, parts: Array, spare: Array | None = None) -> None:
    """Take more rows into the means and variances of `before` rows, in place.

    Measured from the old mean, or else from the middle row, they lose few digits to cancellation.
    """
    mean, variance, rows = moments[..., 0], moments[..., 1], before + parts.shape[-1]
    if not before:
        mean[:] = parts[..., parts.shape[-1] // 2]
    centred = np.subtract(parts, mean[..., None], out=spare)
    shift = scratch.sums(centred) / rows
    mean += shift
    np.subtract(
        (before * variance + np.vecdot(centred, centred)) / rows, shift * shift, out=variance
    )


def paired_moments(moments: Array) -> Array:
    first, second = moments[:, ::2], moments[:, 1::2]
    half = (second - first) / 2
    pairs = first + half
    pairs[..., 1] += half[..., 0] ** 2
    return pairs


@lru_cache(maxsize=64)
def _sample_rows(segments: int, length: int, samples: int) -> Array:
    """Staggered, so that the rows of an ensemble are not all one walker's."""
    index = np.arange(segments * samples)
    return index * length // samples + index * _STAGGER % (length // samples)


def _parts(values: Array, done: int, length: int, most: int) -> Iterator[tuple[slice, int, Array]]:
    """Cut `values` at multiples of `length`. Yields which stretches, `most` at a time; the rows
    that the first had before; and the values shaped (target, stretch, row).
    """
    start, total = 0, values.shape[1]
    while start < total:
        first, before = divmod(done + start, length)
        rows = min(length - before, total - start)
        count = min((total - start) // length, most) if rows == length else 1
        parts = values[:, start : start + count * rows].reshape(-1, count, rows)
        yield slice(first, first + count), before, parts
        start += count * rows
