"""Centred moments of a stretch of rows, and how stretches pool.

Raw sums of squares lose their digits when a mean is large beside its sd. So each stretch i keeps
its count nᵢ, its mean x̄ᵢ and Sᵢ = Σ (x − x̄ᵢ)(x − x̄ᵢ)ᵀ, and stretches pool exactly:

    x̄ = Σ nᵢ x̄ᵢ / Σ nᵢ,        S = Σ Sᵢ + Σ nᵢ (x̄ᵢ − x̄)(x̄ᵢ − x̄)ᵀ.

The sums of D_t = G_t − PG_{t−1} need no centring, as D has mean zero when PG is right. Those that
are weighted by c, a centred G_{t−1}, follow a change of centre by expanding (c + offset)².

Source: Chan, Golub and LeVeque (1979), "Updating formulae and a pairwise algorithm for computing
sample variances", Stanford report STAN-CS-79-773.
"""

from functools import lru_cache
from math import prod

import numpy as np

from streamcv.state.layout import Array, Layout

_Fields = dict[str, tuple[slice, tuple[int, ...]]]


@lru_cache(maxsize=64)
def _fields(m: int, k: int, has_pg: bool, lagged: bool) -> _Fields:
    # The order is the snapshot and checkpoint format: see docs/protocol.md.
    controls = 2 * k if has_pg else k
    lag = k if lagged else 0
    shapes = {
        "count": (),
        "mean": (m + controls,),
        "squares": (m + controls,),
        "cross": (controls, m + k),
        "pairs": (),
        "d_outer": (lag, lag),
        "lag": (6, lag),
    }
    fields, start = {}, 0
    for name, shape in shapes.items():
        fields[name] = (slice(start, start + prod(shape)), shape)
        start += prod(shape)
    return fields


class Moments:
    """Named views of one flat vector, or of a stack of such vectors.

    Attributes
    ----------
    count, mean, squares
        Rows, and each column's mean and centred sum of squares. Columns are F, U, then W where
        it differs from U.
    cross
        Centred sums of products of (U, W) with (F, U). F with F is left out so that the size is
        linear in m.
    pairs, d_outer
        Lag pairs, and ΣD Dᵀ over them.
    lag
        ΣD, ΣD·c, ΣD²·c, ΣD²·c², and the counts of moves up and down, for each control. Here c is
        G_{t−1} less the mean of G over the stretch.
    """

    count: Array
    mean: Array
    squares: Array
    cross: Array
    pairs: Array
    d_outer: Array
    lag: Array

    def __init__(self, layout: Layout, data: Array | None = None) -> None:
        self.layout = layout
        self.data = np.zeros(self.width(layout)) if data is None else data
        stack = self.data.shape[:-1]
        for name, (where, shape) in _fields(
            layout.m, layout.k, layout.has_pg, layout.lagged
        ).items():
            setattr(self, name, self.data[..., where].reshape(stack + shape))

    @staticmethod
    def width(layout: Layout) -> int:
        return _fields(layout.m, layout.k, layout.has_pg, layout.lagged)["lag"][0].stop

    @staticmethod
    def columns(layout: Layout, targets: slice, *, with_controls: bool) -> Array | slice:
        """Where the moments of some targets alone lie among those of all."""
        if targets == slice(0, layout.m) and (with_controls or not layout.k):
            return slice(None)
        whole = Moments(layout, np.arange(Moments.width(layout)))
        own = np.r_[targets, layout.m : len(whole.mean) * with_controls]
        parts = [whole.count, whole.mean[own], whole.squares[own], whole.pairs]
        if with_controls:
            cross = whole.cross[:, np.r_[targets, whole.u]]
            parts[3:] = cross, whole.pairs, whole.d_outer, whole.lag
        return np.concatenate(parts, axis=None)

    @property
    def f(self) -> slice:
        return slice(0, self.layout.m)

    @property
    def u(self) -> slice:
        return slice(self.layout.m, self.layout.m + self.layout.k)

    @property
    def w(self) -> slice:
        end = self.mean.shape[-1]
        return slice(end - self.layout.k, end)

    @property
    def u_cross(self) -> Array:
        """Centred sums of products of U with (F, U)."""
        return self.cross[..., : self.layout.k, :]

    @property
    def w_cross(self) -> Array:
        """Centred sums of products of W with (F, U)."""
        return self.cross[..., -self.layout.k :, :]

    @property
    def d_squares(self) -> Array:
        return self.d_outer.diagonal(0, -2, -1)

    def __getitem__(self, which: slice) -> "Moments":
        return Moments(self.layout, self.data[which])

    def recentre_lag(self, offset: Array) -> None:
        """Add `offset` to c in the lag sums, in place."""
        d, weighted, mixed, squares = (self.lag[..., row, :] for row in range(4))
        moved = offset * self.d_squares
        weighted += offset * d
        squares += offset * (2 * mixed + moved)
        mixed += moved

    def pooled(self) -> "Moments":
        """Pool a stack into one, by the formulas of Chan, Golub and LeVeque (1979)."""
        m, k = self.layout.m, self.layout.k
        # Working from the first mean keeps a constant column exactly constant.
        offset = self.mean - self.mean[0]
        shift = self.count @ offset / np.add.reduce(self.count)
        offset -= shift
        parts = self
        if self.layout.lagged:
            parts = Moments(self.layout, self.data.copy())
            parts.recentre_lag((offset[:, m : m + k] + offset[:, m + k :]) / 2)
        total = Moments(self.layout, np.add.reduce(parts.data))
        weighted = self.count[:, None] * offset
        np.add(self.mean[0], shift, out=total.mean)
        total.squares += np.vecdot(weighted.T, offset.T)
        total.cross += weighted[:, m:].T @ offset[:, : m + k]
        return total

    def grouped(self, starts: list[int]) -> "Moments":
        """Pool each run of the stack that begins at one of `starts`."""
        if len(starts) == len(self.data):
            return self
        stops = [*starts[1:], len(self.data)]
        groups = [
            self.data[start] if stop == start + 1 else self[start:stop].pooled().data
            for start, stop in zip(starts, stops, strict=True)
        ]
        return Moments(self.layout, np.stack(groups))
