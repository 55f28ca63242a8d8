"""A target's statistics at each draw, and from those their means over groups of draws.

The statistics are the standardised value, its square, and the indicator at each node. A node's
threshold is the quantile of the direction a at the level that the node has among the values.
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.directions.direction import Direction, rank_gap
from streamcv.state import Array, controlled


class Target(NamedTuple):
    """One that is taken as a function of the coordinates."""

    direction: Direction
    centre: float
    sd: float
    nodes: Array
    thresholds: Array
    rank_gap: float

    @classmethod
    def of(cls, values: Array, direction: Direction, nodes: Array, points: Points) -> "Target":
        a, standard = direction.at(points), (values.mean(), values.std() or 1.0)
        return cls(direction, *standard, nodes, _thresholds(values, a, nodes), rank_gap(values, a))

    def standardised(self, values: Array) -> Array:
        return (values - self.centre) / self.sd


def statistics(targets: list[Target], values: Array) -> Array:
    """From values shaped (target, draw) to (target, statistic, draw)."""
    found = np.empty((len(targets), controlled.CENTRE, values.shape[1]))
    for target, own, out in zip(targets, values, found, strict=True):
        out[controlled.VALUE] = standard = target.standardised(own)
        out[controlled.SQUARE], out[controlled.UNDER] = standard**2, own <= target.nodes[:, None]
    return found


def means(targets: list[Target], held_out: Array, starts: Array, refitted: Array | None) -> Array:
    """`group_means` of their `statistics`, in the targets' own units and with every column."""
    found = group_means(held_out, refitted, starts)
    for target, own in zip(targets, found, strict=True):
        for part in (controlled.STATISTICS, controlled.REFIT):
            own[:, part][:, :2] *= target.sd, target.sd**2
        own[:, controlled.VALUE] += target.centre
        own[:, controlled.CENTRE], own[:, controlled.NODES] = target.centre, target.nodes
        own[:, controlled.RANK_GAP] = target.rank_gap
    return found


def group_means(held_out: Array, refitted: Array | None, starts: Array) -> Array:
    """From series shaped (…, statistic, draw) to (…, group, column), as in `state.controlled`.

    `refitted` are those with the fit on all the draws, if that saw these. Other columns are blank.
    """
    *stack, count, n = held_out.shape
    sizes = np.diff(starts, append=n)
    found = np.full((*stack, len(starts), controlled.COLUMNS), np.nan)
    found[..., :count] = (np.add.reduceat(held_out, starts, axis=-1) / sizes).mT
    (refit := found[..., controlled.REFIT])[:] = found[..., controlled.UNSEEN] = 0
    if refitted is not None:
        refit[..., :count] = (np.add.reduceat(refitted - held_out, starts, axis=-1) / sizes).mT
    return found


def gathered(count: int, starts: Array, parts: list[tuple[Array, Array]]) -> Array:
    """The means of so many targets, from parts that each give some positions and their means."""
    if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(count)):
        return parts[0][1]
    found = np.full((count, len(starts), controlled.COLUMNS), np.nan)
    for positions, means in parts:
        found[positions] = means
    return found


def _thresholds(values: Array, a: Array, nodes: Array) -> Array:
    """The quantiles of a at the nodes' levels, but never beyond a discrete target's last step."""
    ordered, ranked = np.sort(a), np.sort(values)
    above = ranked.searchsorted(nodes, "right").clip(1, max(ranked.searchsorted(ranked[-1]), 1))
    gap = ranked[above] - ranked[above - 1]
    share = ((nodes - ranked[above - 1]) / np.where(gap > 0, gap, np.inf)).clip(0, 1)
    low, high = ordered[above - 1], ordered[above]
    # Where the target is flat on either side, it may step anywhere between the two draws.
    first = ranked.searchsorted(ranked[above - 1])
    last = ranked.searchsorted(ranked[above], "right")
    flat = np.maximum(low - ordered[first], ordered[last - 1] - high) > high - low
    return low + np.where(flat, 0.5, share) * (high - low)
