"""Interpolating and inverting distribution functions that are known only at their bins' edges.

Linear interpolation biases a tail quantile outwards, since the density falls across each bin. So
the log density is taken to rise linearly, by b across a bin, with b estimated from the bins on
either side. At the fraction x of a bin's width, the share of its draws so far is taken to be

    H(x; b) = x / (x + (1 − x) exp(b / 2)).

To first order in b this is (exp(bx) − 1) / (exp(b) − 1), and its inverse is H(·; −b). Draws that
equal the upper edge are a point mass, so a discrete target is not smoothed. The interpolant is
this project's own.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod

import numpy as np

from streamcv.state.layout import Array

# From so many keys a row, one `searchsorted` for each row is used in place of bisecting all rows
# together. It affects only speed. A convention.
_KEYS_WORTH_A_CALL = 48
# A change in log density between neighbouring bins (a factor of 4.5) that is taken for a gap or the
# start of a tail. Less mistakes counting noise for one; more interpolates across real gaps.
_ABRUPT_CHANGE = 1.5
# The largest |b|. It keeps exp(b / 2) finite, and already puts a bin's mass all at one end.
_STEEPEST = 40.0
# To first order, the slope moves a quantile by |b| x (1 − x) / 2 widths, and half of that is taken
# as its error. Capping |b| here keeps the error under a quarter of the bin.
_STEEPEST_FOR_ERROR = 4
# Just under the normal 97.5% point, so that a 95% interval reaches both sides of a gap.
_ERRORS_ACROSS_GAP = 1.95


def search(tables: Array, keys: Array, *, strict: bool = False) -> Array:
    """How many entries of each sorted row are at most each key, or under it if `strict`."""
    size, count = tables.shape[-1], keys.shape[-1]
    shape = (*tables.shape[:-1], count)
    keys = keys if keys.shape == shape else np.broadcast_to(keys, shape)
    if count >= _KEYS_WORTH_A_CALL:
        rows = zip(tables.reshape(-1, size), keys.reshape(-1, count), strict=True)
        found = [row.searchsorted(wanted, "left" if strict else "right") for row, wanted in rows]
        return np.array(found, dtype=np.intp).reshape(shape)
    flat, under = tables.reshape(-1), np.less if strict else np.less_equal
    starts = np.arange(0, flat.size, size).reshape(*shape[:-1], 1)
    places = np.repeat(starts, count, axis=-1)
    while size > 1:
        half = size // 2
        places += half * under(flat[half - 1 :].take(places), keys)
        size -= half
    return places + under(flat.take(places), keys) - starts


def take_last_axis(values: Array, places: Array) -> Array:
    """`np.take_along_axis` on the last axis, several times quicker."""
    return values.take(_row_starts(values.shape) + places)


@lru_cache(maxsize=64)
def _row_starts(shape: tuple[int, ...]) -> Array:
    return np.arange(0, prod(shape), shape[-1]).reshape(*shape[:-1], 1)


def ratio(top: Array, bottom: Array) -> Array:
    """A share, which is zero where there is nothing to share."""
    return np.clip(top / np.where(bottom > 0, bottom, np.inf), 0, 1)


def with_ends(values: Array, first: Array | float, last: Array | float) -> Array:
    ended = np.empty((*values.shape[:-1], values.shape[-1] + 2))
    ended[..., 0], ended[..., 1:-1], ended[..., -1] = first, values, last
    return ended


def at_places(shares: Array, bins: Array, part: Array) -> Array:
    """A function with `shares` at the edges of a curve, at the places that `locate` found."""
    low = take_last_axis(shares, bins)
    return low + part * (take_last_axis(shares, bins + 1) - low)


@dataclass(frozen=True)
class InterpolatedCdf:
    """The last axis runs from the least value to the greatest. Bin j ends at edge j + 1."""

    edges: Array
    shares: Array
    """Of the draws that are at most each edge: 0 at the first, and 1 at the last."""
    atoms: Array
    """Of each bin's draws, the share that equal its upper edge."""

    @cached_property
    def _log_density_changes(self) -> tuple[Array, Array, Array]:
        """How the log density rises from the two bins before each bin to it, and from it to the two
        after; and what the sum of those comes to across the bin.
        """
        last = self.edges.shape[-1] - 1
        start, logs, middles = np.arange(last), [], []
        for low, high in ((start - 2, start), (start, start + 1), (start + 1, start + 3)):
            low, high = low.clip(0, last - 1), high.clip(1, last)
            below, above = self.shares[..., low], self.shares[..., high]
            logs.append(np.log((above - below) / (self.edges[..., high] - self.edges[..., low])))
            middles.append((above + below) / 2)
        before, after = (np.where(np.isfinite(rise), rise, 0) for rise in np.diff(logs, axis=0))
        return (
            before,
            after,
            (before + after) * ratio(np.diff(self.shares), middles[2] - middles[0]),
        )

    @cached_property
    def log_slope(self) -> Array:
        """b: how much the log density rises across each bin."""
        before, after, across = self._log_density_changes
        # The gentler side sets a limit, so that a gap nearby does not tilt this bin.
        limit = 2 * np.minimum(np.abs(before), np.abs(after))
        # A tail's draws are close to the rest, and start at their density.
        tail = (before * after == 0) & (after - before > _ABRUPT_CHANGE)
        return np.where(tail, 2 * (before + after), across.clip(-limit, limit)).clip(
            -_STEEPEST, _STEEPEST
        )

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's bin, and the share of that bin which is at most the point."""
        found, count = search(self.edges, points), self.edges.shape[-1]
        bins = (found - 1).clip(0, count - 2)
        low = take_last_axis(self.edges, bins)
        across = ratio(points - low, take_last_axis(self.edges, bins + 1) - low)
        part = _within_bin(across, take_last_axis(self.log_slope, bins)) * (
            1 - take_last_axis(self.atoms, bins)
        )
        return bins, np.where(found == count, 1, part)

    def on_edges(self, points: Array, bins: Array) -> tuple[tuple[Array, ...], Array, Array]:
        """Which of some points, in those `bins`, equal an edge. For each of them: the bin that
        ends there, and the share of it that is under the point.
        """
        nearest = np.where(points == self.edges[..., -1:], self.edges.shape[-1] - 1, bins)
        which = (take_last_axis(self.edges, nearest) == points).nonzero()
        rises = np.diff(self.edges, prepend=self.edges[..., :1]) > 0
        firsts = np.maximum.accumulate(rises * np.arange(rises.shape[-1]), axis=-1)
        first = firsts[*which[:-1], nearest[which]]
        before = np.maximum(first - 1, 0)
        return which, before, (first > 0) * (1 - self.atoms[*which[:-1], before])

    def at(self, points: Array) -> Array:
        return at_places(self.shares, *self.locate(points))

    def inverse(self, levels: Array) -> tuple[Array, Array]:
        """The quantiles, and the error that interpolating may have added to them."""
        bins = (search(self.shares, levels, strict=True) - 1).clip(0, self.edges.shape[-1] - 2)
        below, low, high = (
            take_last_axis(self.shares, bins),
            *(take_last_axis(self.edges, bins + i) for i in (0, 1)),
        )
        part = ratio(levels - below, take_last_axis(self.shares, bins + 1) - below)
        inside, log_slope = (
            1 - take_last_axis(self.atoms, bins),
            take_last_axis(self.log_slope, bins),
        )
        across = np.where(part < inside, _within_bin(ratio(part, inside), -log_slope), 1)
        error = (
            (high - low)
            * np.minimum(np.abs(log_slope), _STEEPEST_FOR_ERROR)
            * across
            * (1 - across)
            / 4
        )
        # In a gap between modes, the quantile could be on either side.
        before, after, _ = self._log_density_changes
        gap = take_last_axis(np.minimum(-before, after) > _ABRUPT_CHANGE, bins) & (across < 1)
        error = np.where(
            gap, (high - low) * np.maximum(across, 1 - across) / _ERRORS_ACROSS_GAP, error
        )
        return np.where(across < 1, np.minimum(low + across * (high - low), high), high), error


def _within_bin(across: Array, log_slope: Array) -> Array:
    """H(x; b), as defined above."""
    return across / (across + (1 - across) * np.exp(log_slope / 2))
