"""Each target's quantiles and their errors at many levels, from which any level is read.

Quantiles are nearly linear in the normal score Φ⁻¹(p). So a level between those of the table is
interpolated in that score, by Lagrange's cubic through the four nearest. Half of the gap between
the cubic and the straight line is added to the error in quadrature, a rule of this project's own.
A discrete target takes the nearer value, with an error that reaches the other.
"""

from collections.abc import Iterable
from functools import cache
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamcv.result.statistics import REPORTED
from streamcv.state import Array, Resolution

# A little under 1.96, so that ± 1.96 errors reach a discrete target's next value despite rounding.
ERRORS_TO_NEXT_VALUE = 1.95
# Histograms with so many edges get the finer table of levels. Those of wide runs have fewer, and
# their table is smaller to save time and memory. A convention.
_EDGES_FOR_FINE_LEVELS = 128
# A level this near to one in the table differs only by rounding, as (1 − 0.9) / 2 does from 0.05.
_SAME_LEVEL = 1e-12


def interval_levels(prob: float) -> tuple[float, float]:
    if not isinstance(prob, Real) or not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}")
    return (1 - prob) / 2, (1 + prob) / 2


def table_levels(targets: int) -> Array:
    """They include the levels that people usually ask for."""
    return _levels(Resolution.of(targets).edges >= _EDGES_FOR_FINE_LEVELS)


@cache
def _levels(fine: bool) -> Array:
    # In ten-thousandths, so that each is the float that a user would type.
    low = [1, 2, 5, 10, 20, 30, 40, 50, 75, *range(100, 600, 25), *range(600, 5000, 100)]
    low = low if fine else [10, 50, 100, 150, 250, 300, 400, 500, 550, 750, *range(1000, 5000, 500)]
    return np.array([*low, 5000, *(10_000 - level for level in reversed(low))]) / 10_000


class QuantileTable(NamedTuple):
    levels: Array
    values: Array
    """Shape (m, levels)."""
    errors: Array
    discrete: Array

    @classmethod
    def unknown(cls, targets: int) -> "QuantileTable":
        nothing = np.full((targets, len(REPORTED)), np.nan)
        return cls(np.array(list(REPORTED.values())), nothing, nothing, np.zeros(targets, bool))

    def at_each(self, levels: Iterable[float]) -> tuple[Array, Array]:
        """Shaped (level, target)."""
        pairs = np.array([self.at(level) for level in levels]).reshape(-1, 2, len(self.values))
        return pairs[:, 0], pairs[:, 1]

    def of_targets(self, which: Array) -> "QuantileTable":
        return QuantileTable(self.levels, *(part[which] for part in self[1:]))

    def at(self, p: float) -> tuple[Array, Array]:
        if not isinstance(p, Real) or not 0 < p < 1:
            raise ValueError(f"p must be a number between 0 and 1, such as 0.975, not {p!r}")
        levels, values, errors, discrete = self
        if abs(levels[(nearest := np.abs(levels - p).argmin())] - p) < _SAME_LEVEL:
            return values[:, nearest].copy(), errors[:, nearest].copy()
        if len(levels) < 4 or not levels[0] < p < levels[-1]:
            return np.full(len(values), np.nan), np.full(len(values), np.nan)
        above = int(levels.searchsorted(p))
        first = min(max(above - 2, 0), len(levels) - 4)
        near, low, high = slice(first, first + 4), values[:, above - 1], values[:, above]
        score = NormalDist().inv_cdf
        scores = np.array([score(level) - score(p) for level in levels[near]])
        start, stop = scores[above - 1 - first : above + 1 - first]
        share = start / (start - stop)
        weights = np.linalg.inv(np.vander(scores))[-1]
        cubic = np.clip(low + (values[:, near] - low[:, None]) @ weights, low, high)
        error = (1 - share) * errors[:, above - 1] + share * errors[:, above]
        interpolation_error = np.where(
            discrete, (high - low) / ERRORS_TO_NEXT_VALUE, (cubic - low - share * (high - low)) / 2
        )
        return np.where(discrete, high if share > 0.5 else low, cubic), np.hypot(
            error, interpolation_error
        )
