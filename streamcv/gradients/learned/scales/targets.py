"""A target that is a function of one scale coordinate, such as σ = exp(z).

Its controls need that function between the draws and beyond them. It is interpolated between
matching quantiles of the target and of its direction a(h), and continued as a straight line for a
few sds. A target that is proportional to exp(r a) is taken on the log scale, where that is exact.
Usually a = ±h, but it may turn, as for √(1 − ρ²), and so cross a threshold more than once.

These controls are among the target's features, but serve alone where that is clearly better. So
they do if the sampler has stopped short of the scale's smallest values. The marginal density runs
on into that part, while any other control takes the draws for the whole posterior.
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.regression import TINY
from streamcv.gradients.learned.scales.marginal import GRID
from streamcv.gradients.learned.scales.model import MarginalScore
from streamcv.gradients.learned.targets import Target
from streamcv.state import Array

# Conventions: the quantiles that are matched, and the sds over which the line is continued.
_LEVELS, _REACH = np.linspace(0, 1, 200), 3.0


class ScaleTarget(NamedTuple):
    target: Target
    in_logs: bool
    knots: Array
    heights: Array

    @classmethod
    def of(cls, values: Array, target: Target, points: Points, *, in_logs: bool) -> "ScaleTarget":
        knots = np.quantile(target.direction.at(points), _LEVELS)
        heights = np.quantile(np.log(values) if in_logs else values, _LEVELS)
        ends, inner = [0, -1], [2, -3]
        slopes = (heights[ends] - heights[inner]) / (np.abs(knots[ends] - knots[inner]) + TINY)
        low, high = heights[ends] + _REACH * slopes
        knots = np.r_[knots[0] - _REACH, knots, knots[-1] + _REACH]
        return cls(target, in_logs, knots, np.r_[low, heights, high])

    def serves_alone(self, scores: dict[int, MarginalScore], alone: Array, combined: Array) -> bool:
        """From each statistic's held-out series with its own control alone, and with them all."""
        cut_short = scores[self.target.direction.support[0]].is_cut_short
        most = tuning.ALONE_IF_CUT_SHORT if cut_short else tuning.ALONE
        return bool(np.median(alone.var(axis=1) / combined.var(axis=1)) < most)

    def controls(self, scores: dict[int, MarginalScore]) -> Array:
        """For the standardised target, its square, and its indicator at each node."""
        target = self.target
        direction, thresholds = target.direction, target.thresholds

        def along(h: Array) -> Array:
            x = np.broadcast_to(h, (direction.support[0] + 1, len(h)))
            return direction.at(Points.of_coordinates(x))

        def statistics(h: Array) -> Array:
            a = along(h)
            value = np.interp(a, self.knots, self.heights)
            standard = target.standardised(np.exp(value) if self.in_logs else value)
            return np.vstack([standard, standard**2, a <= thresholds[:, None]])

        gaps = along(GRID) - thresholds[:, None]
        node, cell = np.diff(gaps > 0).nonzero()
        before, after = gaps[node, cell], gaps[node, cell + 1]
        jumps = GRID[cell] + np.diff(GRID)[cell] * before / (before - after)
        return scores[direction.support[0]].controls(statistics, jumps)
