"""Credible intervals, and whether a posterior has two modes, from each target's quantiles Q.

The equal-tailed interval of mass c is [Q((1 − c) / 2), Q((1 + c) / 2)]. The highest-density
interval is the shortest of [Q(p), Q(p + c)] (Chen and Shao, 1999), and so it gains as the quantiles
do. The width is flat near its least, so noise would move the best p far. We take instead the
average of p weighted by exp(−width / T), with T half of the width's own error: a rule of this
project's own.

The density between two quantiles is their difference in level over that in value. A posterior has
two modes if some stretch is clearly less dense than one on each side of it.
"""

from statistics import NormalDist

import numpy as np

from streamcv.result.quantiles import QuantileTable, interval_levels
from streamcv.state import Array

KINDS = ("eti", "hdi")
# Conventions. The candidates for p: more resolve it more finely, and take longer.
_CANDIDATES, _SOFTNESS = 200, 0.5
# The masses of the stretches compared: small ones find a small mode, and large ones a shallow dip.
_STRETCHES = 0.02, 0.05, 0.1
# A dip is to under this share of both peaks, beyond so many standard errors. Two normals of equal
# weight have that when they are 2.8 sds apart. Checked by tests/result/test_intervals.py.
_DIP, _CHANCE = 0.75, 3
# With fewer effective draws in a stretch, the log of its span is far from normal. A convention.
_FEWEST_IN_STRETCH = 20


def checked_kind(kind: str) -> str:
    if kind not in KINDS:
        raise ValueError(f'the kind of interval must be "eti" or "hdi", not {kind!r}')
    return kind


def ends(table: QuantileTable, prob: float, kind: str) -> list[tuple[Array, Array]]:
    """The lower end with its error, and then the upper."""
    levels = interval_levels(prob)
    room = table.levels[-1] - table.levels[0] - prob
    if checked_kind(kind) == "eti" or room <= 0 or len(table.levels) < 4:
        return [table.at(level) for level in levels]
    starts = table.levels[0] + room * np.linspace(1e-9, 1 - 1e-9, _CANDIDATES)
    (low, low_errors), (high, high_errors) = (table.at_each(starts + shift) for shift in (0, prob))
    widths, targets = np.nan_to_num(high - low, nan=np.inf), np.arange(low.shape[1])
    best = widths.argmin(axis=0)
    scale = _SOFTNESS * np.hypot(*np.nan_to_num([low_errors, high_errors]))[best, targets]
    with np.errstate(all="ignore"):
        weights = np.nan_to_num(np.exp((widths[best, targets] - widths) / scale))
        centre = np.arange(_CANDIDATES) @ weights / weights.sum(axis=0)
    centre = np.where(np.isfinite(centre) & ~table.discrete, centre, best)
    below = centre.astype(int).clip(0, _CANDIDATES - 2)

    def at_centre(values: Array) -> Array:
        first, second = values[below, targets], values[below + 1, targets]
        return np.where(centre == below, first, first + (centre - below) * (second - first))

    return [(at_centre(low), at_centre(low_errors)), (at_centre(high), at_centre(high_errors))]


def has_two_modes(table: QuantileTable, ess: Array) -> Array:
    found = np.zeros(len(ess), dtype=bool)
    for mass in _STRETCHES if len(table.levels) >= 4 else ():
        edges = table.at_each(np.arange(table.levels[0], table.levels[-1], mass / 2))[0]
        with np.errstate(all="ignore"):
            spans = np.log(edges[2:] - edges[:-2])
            # The log of a span that holds k effective draws has variance 1 / k.
            margin = _CHANCE * np.sqrt(2 / (mass * ess)) - np.log(_DIP)
            before, after = np.minimum.accumulate(spans), np.minimum.accumulate(spans[::-1])[::-1]
            dips = (spans - np.maximum(before, after) > margin).any(axis=0)
        found |= dips & (mass * ess >= _FEWEST_IN_STRETCH)
    return found & ~table.discrete


def evenly_spaced(table: QuantileTable, target: int, count: int) -> Array:
    """So many quantiles of one target, at evenly spaced levels."""
    score = np.vectorize(NormalDist().inv_cdf)
    return np.interp(
        score((np.arange(count) + 0.5) / count), score(table.levels), table.values[target]
    )
