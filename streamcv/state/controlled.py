"""The series that learned controls give for one chain, as means over its subsegments.

Each series has the right mean whatever was learned. So a subsegment may lack some of its rows,
and chains pool although each was fitted on its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcv.names import by_priority
from streamcv.state.layout import Array
from streamcv.state.resolution import stretch_length

LEVELS = np.array([0.005, 0.025, 0.05, 0.12, 0.3, 0.5, 0.7, 0.88, 0.95, 0.975, 0.995])
"""The quantile levels of the *nodes*: the points at which the distribution function is controlled.

They include the median and the ends of the central 90, 95 and 99% intervals. Part of the format.
"""
# A convention. Fewer rows overfit the folds, and more delay the first gain. benchmarks/learned
# checks that 500 draws come to no harm.
FEWEST_ROWS = 200
# Under so many rows the gain is still rising fast, so a live run's says little of what is to come.
# A convention: a fit of benchmarks/learned's `radon` gains 8 times on 500 rows, and 93 on 2000.
EARLY_ROWS = 2000
# The most targets that get learned controls. Each adds to the state and to the time of a fit.
# A convention.
MOST_TARGETS = 1200
# More subsegments give the errors more degrees of freedom. Over so many targets a chain keeps a
# quarter as many, which holds this part of its state to about 13 MB. Part of the format.
_MOST_FINE_TARGETS, _FINE_SUBSEGMENTS, _COARSE_SUBSEGMENTS = 256, 128, 32

# The columns: F, (F − centre)² and 1{F ≤ node}, each less its control; the centre; the nodes;
# and the rank gap, the usual share of rows that a control puts on the wrong side of a node.
VALUE, SQUARE, UNDER = 0, 1, slice(2, 2 + len(LEVELS))
CENTRE, NODES = UNDER.stop, slice(UNDER.stop + 1, UNDER.stop + 1 + len(LEVELS))
RANK_GAP = NODES.stop
# Then what the first of those gain when their controls are fitted on these rows too. An estimate
# includes that, and its error does not: see `gradients.learned.model`.
STATISTICS, REFIT = slice(0, CENTRE), slice(RANK_GAP + 1, RANK_GAP + 1 + CENTRE)
# Last, what the series cannot show. For a part of the posterior that the draws have missed: its
# share, that times the mean there of F − centre and of its square, and the share again if it is the
# neck of a funnel. For a peak in the density too narrow for the nodes to show: its weight, and that
# times its place less the centre.
MISSED, PEAK = slice(REFIT.stop, REFIT.stop + 4), slice(REFIT.stop + 4, REFIT.stop + 6)
UNSEEN, COLUMNS = slice(MISSED.start, PEAK.stop), PEAK.stop
LATENT = -1
"""In place of the rank gap, for a target whose statistics are conditional means."""


def treated_targets(names: Sequence[str]) -> Array:
    """The positions of those that get learned controls."""
    return np.sort(by_priority(names)[:MOST_TARGETS])


def most_subsegments(targets: int) -> int:
    return _FINE_SUBSEGMENTS if targets <= _MOST_FINE_TARGETS else _COARSE_SUBSEGMENTS


def largest_size(targets: int) -> int:
    return 8 * max(
        count + most_subsegments(count) * (1 + count * COLUMNS)
        for count in (min(targets, _MOST_FINE_TARGETS), min(targets, MOST_TARGETS))
    )


class _Fields(NamedTuple):
    targets: Array
    """The positions of the targets that are treated."""
    length: int
    """Rows of the chain in a subsegment."""
    counts: Array
    """Of each subsegment's rows, those that were treated."""
    means: Array
    """Shape (target, subsegment, column)."""


class Controlled(_Fields):
    __slots__ = ()

    def __new__(cls, targets: Array, length: int, counts: Array, means: Array) -> "Controlled":
        """A message or a pickle may lack the columns from `REFIT` on, which are then zero."""
        if lacking := COLUMNS - means.shape[2]:
            means = np.pad(means, [(0, 0), (0, 0), (0, lacking)])
        return super().__new__(cls, targets, length, counts, means)

    @classmethod
    def empty(cls, targets: Array, walkers: int) -> "Controlled":
        return cls(targets, walkers, np.zeros(0), np.zeros((len(targets), 0, COLUMNS)))

    def length_for(self, rows: int) -> int:
        """The length of a subsegment once the chain has so many rows."""
        return stretch_length(rows, most_subsegments(len(self.targets)), self.length)

    def completed_by(self, other: "Controlled | None") -> "Controlled":
        """With each subsegment from whichever has treated more of its rows.

        The two may have treated the same rows, so they are never added.
        """
        if (
            other is None
            or not len(other.counts)
            or not np.array_equal(self.targets, other.targets)
        ):
            return self
        if not len(self.counts):
            return other
        length = max(self.length, other.length)
        both = [each.coarsened(length) for each in (self, other)]
        size = max(len(each.counts) for each in both)
        counts, means = np.zeros(size), np.zeros((len(self.targets), size, COLUMNS))
        for each in both:
            (more,) = np.nonzero(each.counts > counts[: len(each.counts)])
            counts[more], means[:, more] = each.counts[more], each.means[:, more]
        return Controlled(self.targets, length, counts, means)

    def coarsened(self, length: int) -> "Controlled":
        if length == self.length:
            return self
        ends = self.length * np.arange(1, len(self.counts) + 1) - 1
        return Controlled.empty(self.targets, length).added(ends, self.counts, self.means)

    def added(self, rows: Array, counts: Array, means: Array) -> "Controlled":
        """With more groups of rows. Each lies in one subsegment; `rows` has the last of each."""
        length = self.length_for(max(int(rows.max()) + 1, self.length * len(self.counts)))
        subsegments = np.append(np.arange(len(self.counts)) * self.length, rows) // length
        counts, means = np.append(self.counts, counts), np.concatenate([self.means, means], axis=1)
        totals = np.bincount(subsegments, counts)
        merged, so_far = np.zeros((len(means), len(totals), COLUMNS)), np.zeros(len(totals))
        # One at a time, so that a NaN stays in its subsegment and a large offset costs no digits.
        for index in np.flatnonzero(counts):
            subsegment = subsegments[index]
            so_far[subsegment] += counts[index]
            merged[:, subsegment] += (means[:, index] - merged[:, subsegment]) * (
                counts[index] / so_far[subsegment]
            )
        return Controlled(self.targets, length, totals, merged)
