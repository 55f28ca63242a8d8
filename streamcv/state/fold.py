"""The hot loop: reduce a block of rows to its moments and batch sums."""

from typing import NamedTuple

import numpy as np

from streamcv.state.layout import Array, Block, Layout
from streamcv.state.moments import Moments


class Folded(NamedTuple):
    moments: Moments
    origin: Array
    """The first row of (F, U)."""
    sums: Array
    """Sums of (F, U) less `origin`, one row for each stretch between cuts."""


def fold(layout: Layout, block: Block, previous: Array | None, cuts: list[int]) -> Folded:
    """Reduce `block`. `previous` is the (G, PG) of the step just before it, if there was one."""
    m, k, rows = layout.m, layout.k, block.rows
    moments = Moments(layout)
    # One column to a row of `work`: NumPy's loops are slow along a short axis.
    work = np.empty((len(moments.mean), rows))
    work[:m] = block.f.T
    if layout.has_pg:
        g, pg = block.g.T.copy(), block.pg.T.copy()
        np.subtract(g, pg, out=work[moments.u])
        np.add(g, pg, out=work[moments.w])
    else:
        work[m:] = block.g.T

    # Measured from one of its own rows, a block loses at most log10(rows) digits to cancellation.
    origin = work[:, 0].copy()
    work -= origin[:, None]
    sums = np.add.reduceat(work, cuts, axis=1).T
    total = sums.sum(axis=0)
    shift = total / rows
    moments.count[...] = rows
    moments.mean[:] = origin + shift
    moments.squares[:] = np.maximum(np.vecdot(work, work) - total * shift, 0)
    moments.cross[:] = work[m:] @ work[: m + k].T - total[m:, None] * shift[: m + k]
    if layout.lagged:
        _add_lag_sums(moments, g, pg, previous)
    return Folded(moments, origin[: m + k], sums[:, : m + k])


def _add_lag_sums(moments: Moments, g: Array, pg: Array, previous: Array | None) -> None:
    if previous is not None:
        g = np.concatenate([previous[0][:, None], g], axis=1)
        pg = np.concatenate([previous[1][:, None], pg], axis=1)
    before, after = g[:, :-1], g[:, 1:]
    d = after - pg[:, :-1]
    g_mean = (moments.mean[moments.u] + moments.mean[moments.w]) / 2
    weighted = d * (before - g_mean[:, None])
    moments.pairs[...] = d.shape[1]
    moments.d_outer[:] = d @ d.T
    moments.lag[:] = (
        d.sum(axis=1),
        weighted.sum(axis=1),
        np.vecdot(weighted, d),
        np.vecdot(weighted, weighted),
        (after > before).sum(axis=1),
        (after < before).sum(axis=1),
    )
