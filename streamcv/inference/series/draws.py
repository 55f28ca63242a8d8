"""The draws of all chains, arranged for inference.

The draws themselves are not kept. Each chain has the moments of a few consecutive *segments*, and
the means of many shorter *batches*. Here the segments are pooled, into a total for the estimates
and into groups for the jackknife, and the batches are brought to one length.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamcv.inference import calibration
from streamcv.inference.series.autocorrelation import long_run
from streamcv.inference.series.batches import Series
from streamcv.state import Array, Layout, Moments, Span, Table, Window

EPSILON = float(np.finfo(np.float64).eps)
# A variance of G that is so small a share of that of U is zero but for rounding. A convention.
_ONLY_ROUNDING = 1e-8


@dataclass(frozen=True)
class Draws:
    layout: Layout
    windows: list[Window]
    segments: Moments
    """Of all chains, end to end, without the controls."""
    total: Moments
    groups: Moments
    """Contiguous stretches of about equal size, for the jackknife."""
    series: Series
    """Batch means of (F, U), less their overall means."""

    @classmethod
    def of(cls, whole: Layout, spans: list[Span], targets: slice) -> "Draws":
        layout = replace(whole, targets=whole.targets[targets])
        windows = [span.window(targets) for span in spans]
        chunks = tuple(chunk for window in windows for chunk in window.segments.chunks)
        table = Table(Moments.width(whole), chunks)
        alone, own = (Moments.columns(whole, targets, with_controls=each) for each in (False, True))
        segments = Moments(Layout(layout.targets), table.columns(alone))
        sizes = segments.count
        group_count = min(calibration.MOST_GROUPS, round(sizes.sum() / sizes.max()))
        group = ((np.cumsum(sizes) - sizes / 2) * group_count / sizes.sum()).astype(int)
        starts = (np.flatnonzero(np.diff(group)) + 1).tolist()
        groups = Moments(layout, np.empty((len(starts) + 1, Moments.width(layout))))
        # One at a time, since with many controls a copy of all the segments is costly.
        for index, part in enumerate(table.split(starts)):
            stack = Moments(layout, part.columns(own))
            groups.data[index] = stack.pooled().data if part.count > 1 else stack.data
        total = groups.pooled()
        series = Series.of(windows, total.mean[: layout.m + layout.k])
        return cls(layout, windows, segments, total, groups, series)

    @property
    def n(self) -> int:
        return int(self.total.count)

    @property
    def variance(self) -> Array:
        """Of each column of F, U and W."""
        return self.total.squares / (self.n - 1)

    @property
    def finite(self) -> Array:
        """For each target, then each control: whether it is free of NaN, infinity and overflow."""
        total = self.total
        fine = np.isfinite(total.mean) & np.isfinite(total.squares)
        controls = fine[total.u] & fine[total.w]
        if self.layout.lagged:
            controls &= np.isfinite(total.d_squares)
        return np.concatenate([fine[total.f], controls])

    @cached_property
    def seldom_moved(self) -> Array:
        """For each control, whether its G has moved too seldom to show what it does when it moves.

        While a label stands still, its U is a smooth function of the rest whose mean is not zero. A
        fit would take that for a perfect control. With no lag pairs to count the moves, the sign is
        a variance that rests on a few batches, a G that is constant, or a U too small for a move.
        """
        total, k = self.total, self.layout.k
        if not k or self.layout.has_polynomials:
            return np.zeros(k, dtype=bool)
        if self.layout.lagged and total.pairs > self.n / 2:
            moves, steps = total.lag[4:].min(axis=0), int(total.pairs)
        else:
            # One move makes one batch stand out, and adds two degrees of freedom.
            moves = long_run(self.controls(np.arange(k))).kurtosis_dof / 2
            steps = len(self.series.values)
        found = moves < min(calibration.FEWEST_CONTROL_MOVES, calibration.RARE_MOVES * steps)
        if self.layout.has_pg:
            u, w = total.squares[total.u], total.squares[total.w]
            found |= u + w + 2 * total.w_cross[:, total.u].diagonal() < _ONLY_ROUNDING * u
        else:
            # Many a sound control has heavy tails. An indicator less its probability also gains at
            # most 1 in its sum of squares with each move, and keeps one sign until it first moves.
            mean, most = total.mean[total.u], calibration.FEWEST_CONTROL_MOVES
            one_sign = np.ptp(np.sign(self.series.values[:, total.u] + mean), axis=0) == 0
            found &= total.squares[total.u] < 2 * most
            found |= one_sign & (self.n * abs(mean) < most)
        return found

    @property
    def rounding(self) -> Array:
        """The rounding error in one value of each target, then of each control's U."""
        total = self.total
        size = np.abs(total.mean) + np.sqrt(total.squares / self.n)
        return EPSILON * np.concatenate([size[total.f], size[total.u] + size[total.w]])

    def by_chain(self, values: Array, reduction: np.ufunc) -> Array:
        """Reduce `values`, which has a row for each segment, to a row for each chain."""
        starts = np.cumsum([0, *(window.segments.count for window in self.windows[:-1])])
        return reduction.reduceat(values, starts)

    def targets(self) -> Series:
        return self.series.holding(self.series.values[:, self.total.f])

    def controls(self, which: Array) -> Series:
        return self.series.holding(self.series.values[:, self.total.u][:, which])
