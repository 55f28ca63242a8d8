"""The hot loop: reduce a block of rows to its moments and batch sums.

With y = x − x₁, the rows measured from the block's first, the centred sums of `centred` are

    x̄ = x₁ + ȳ,        S = Σ y yᵀ − n ȳ ȳᵀ.

Those of W = G + PG follow from those of G and U, since W = 2G − U. Columns are laid out as rows,
since NumPy's loops are slow along a short axis.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcv.state import scratch
from streamcv.state.layout import Array, Block, Layout

# Rows in one block. More spread the cost of a call; fewer bound the scratch memory and the digits
# lost to cancellation. It must stay under 2¹⁶, as moves are counted in 16 bits.
MOST_ROWS = 4096
# The rest affect only speed. They are conventions, checked by `benchmarks.speed blocks`. A
# transpose goes 256 KiB at a time, to stay in cache, but never so few rows that calls dominate.
_CACHED_VALUES, _FEWEST_TRANSPOSED_ROWS = 2**15, 64
# For fewer columns, BLAS spends longer packing them than multiplying.
_FEWEST_COLUMNS_FOR_BLAS = 8
# BLAS takes so many columns at once, and is slower for a remainder than for a few more.
_COLUMNS_AT_ONCE = 4


class BlockMoments(NamedTuple):
    moments: Array
    """The data of a `Moments`."""
    is_finite: bool
    origin: Array
    """The first row of (F, U)."""
    sums: Array
    """Sums of (F, U) less `origin`, one row for each stretch between cuts."""


def fold(layout: Layout, block: Block, previous: Array | None, cuts: list[int]) -> BlockMoments:
    """Reduce `block`. `previous` is the (G, PG) of the step just before it, if there was one."""
    (m, k, with_pg), rows = layout.widths, block.rows
    width = m + k + with_pg
    # Its rows are F and U, and with PG also G and D. Arithmetic is quickest on whole rows, and
    # what it leaves beyond the block's end is never summed.
    table = scratch.table(width + with_pg, rows)
    work, u, g = table[:width, :rows], table[m : m + k], table[m + k : width]
    _transpose(block.pg if with_pg else block.g, work[m : m + k])
    if with_pg:
        _transpose(block.g, work[m + k :])
        if layout.lagged:
            moves = _steps(g, u, previous, rows, out=table[width:])
        np.subtract(g, u, out=u)
    _transpose(block.f, work[:m])

    # Measured from one of its own rows, a block loses at most log10(rows) digits to cancellation,
    # and a constant column is exactly zero.
    origin = work[:, 0].copy()
    work -= origin[:, None]
    sums = np.add.reduceat(work, cuts, axis=1).T
    total = np.add.reduce(sums)
    shift = total / rows
    mean, squares = origin + shift, np.vecdot(work, work) - total * shift
    products = table[m : width + (m - width) % _COLUMNS_AT_ONCE, :rows] @ work[: m + k].T
    cross = products[: width - m] - total[m:, None] * shift[: m + k]
    is_finite = math.isfinite(np.add.reduce(mean))
    lagged: tuple[Array | int, ...] = (0,)
    if layout.lagged:
        if previous is not None:
            np.subtract(previous[0], origin[m + k :], out=work[m + k :, -1])
        g -= shift[m + k :, None]
        lagged = rows - (previous is None), *_lag_sums(table[m + k :], rows), moves
    if with_pg:
        _from_g_to_w(mean[m:], squares[m:], cross)
    moments = np.concatenate([[rows], mean, np.maximum(squares, 0), cross, *lagged], axis=None)
    return BlockMoments(moments, is_finite, origin[: m + k], sums[:, : m + k])


def _transpose(values: Array, out: Array) -> None:
    """A cache's worth of rows at a time."""
    step = max(_CACHED_VALUES // max(len(out), 1), _FEWEST_TRANSPOSED_ROWS)
    for start in range(0, len(values), step):
        out[:, start : start + step] = values[start : start + step].T


def _steps(g: Array, pg: Array, previous: Array | None, rows: int, out: Array) -> Array:
    """Put each D in the place of the earlier of its rows, and count G's moves up and down.

    The last row begins no pair, so the step from `previous` takes its place.
    """
    moved, first, last = np.empty((2, *g.shape), dtype=bool), g[:, 0], rows - 1
    earlier, later, (up, down) = g.ravel()[:-1], g.ravel()[1:], moved
    np.subtract(later, pg.ravel()[:-1], out=out.ravel()[:-1])
    np.greater(later, earlier, out=up.ravel()[:-1])
    np.less(later, earlier, out=down.ravel()[:-1])
    if previous is None:
        out[:, last] = moved[..., last] = 0
    else:
        np.subtract(first, previous[1], out=out[:, last])
        np.greater(first, previous[0], out=up[:, last])
        np.less(first, previous[0], out=down[:, last])
    bits = np.packbits(moved[..., :rows], axis=2)
    return np.add.reduce(np.bitwise_count(bits), axis=2, dtype=np.uint16)


def _lag_sums(table: Array, rows: int) -> tuple[Array, ...]:
    """ΣD Dᵀ; ΣD and ΣD·c; and ΣD²·c and ΣD²·c². The table holds c, which is lost, and then D."""
    k = len(table) // 2
    np.multiply(table[:k], table[k:], out=table[:k])
    both = table.reshape(2, k, -1)[::-1, :, :rows]
    d, weighted = both[0], both[1]
    outer = np.vecdot(d[:, None], d) if k < _FEWEST_COLUMNS_FOR_BLAS else d @ d.T
    return outer, scratch.sums(both), np.vecdot(both, weighted)


def _from_g_to_w(mean: Array, squares: Array, cross: Array) -> None:
    """From the moments of (U, G) to those of (U, W), in place."""
    k = len(mean) // 2
    squares[k:] = 4 * (squares[k:] - cross[k:, -k:].diagonal()) + squares[:k]
    for each in (mean, cross):
        w = each[k:]
        w += w
        w -= each[:k]
