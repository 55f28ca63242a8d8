"""The part of a scale's tail that the draws have missed, as in the neck of a funnel.

Problem. If a scale's draws stop short of its tail, every target lacks that part of the posterior.
Controls put back some of it by extrapolation, or none, and their series cannot show which.

Formula. The marginal density calls for so many draws beyond the most extreme one. A few of those
are missing by chance, and controls extrapolate that far unless the tail is a funnel: one where
several effects have under half their usual conditional sd. The scores are noisiest there, so a
regression gives that part no weight. Of all the tails, the one that lacks the most is taken, and
its most extreme draws stand for what is missing. `inference.learned.unreached` makes errors of it.

Source. The rule is this project's own.
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.scales.model import ScaleControls, Scales
from streamcv.state import Array

# Conventions: the draws that stand for a tail and for the bulk, and the effects that make a funnel.
_EXTREME_DRAWS, _USUAL_DRAWS, _FEWEST_EFFECTS = 10, 25, 3


class Neck(NamedTuple):
    share: float
    """Of the posterior, that is missing."""
    rows: Array
    tail: int
    """Its place among those of all the scales."""
    by_chance: float
    """The share that was allowed for. It is zero for a funnel."""

    @classmethod
    def of(cls, scales: Scales, found: ScaleControls, points: Points) -> "Neck":
        n, worst = points.x.shape[1], cls(0, np.zeros(1, dtype=int), 0, 0)
        ends = [rows for score in found.scores.values() for rows in _ends(score.h)]
        some = np.r_[[rows[0] for rows in ends], np.linspace(0, n - 1, _USUAL_DRAWS).astype(int)]
        x = points.x[:, some][scales.coordinates.effects]
        steepness = scales.elimination.steepness(x, found.polynomials[:, some])
        narrow = steepness > 2 * np.median(steepness[:, len(ends) :], axis=1, keepdims=True)
        for tail, mass in enumerate(_masses(found)):
            by_chance = tuning.MISSED_DRAWS / n * (narrow[:, tail].sum() < _FEWEST_EFFECTS)
            if mass - by_chance > worst.share:
                worst = cls(mass - by_chance, ends[tail], tail, by_chance)
        return worst

    def part_left(self, later: ScaleControls) -> float:
        """Of its share, once these draws have been made too."""
        left = _masses(later)[self.tail] - self.by_chance if self.share else 0
        return float(np.clip(left / (self.share or 1), 0, 1))

    def moments(self, values: Array) -> Array:
        """The columns `MISSED` of `state.controlled`, for values shaped (target, draw)."""
        centred = values[:, self.rows] - values.mean(axis=1, keepdims=True)
        powers = (centred[..., None] ** np.arange(3)).mean(axis=1)
        # Non-centred effects narrow at a scale's upper tail, where an undeclared bound is likelier.
        is_neck = not self.by_chance and self.tail % 2 == 0
        return self.share * np.column_stack([powers, np.full(len(values), is_neck)])


def _masses(found: ScaleControls) -> Array:
    """Under the lowest draw and over the highest, for each scale in turn."""
    return np.concatenate([score.missed_draws / len(score.h) for score in found.scores.values()])


def _ends(h: Array) -> tuple[Array, Array]:
    """The lowest draws and the highest, each with the most extreme first."""
    order = np.argsort(h)
    return order[:_EXTREME_DRAWS], order[: -_EXTREME_DRAWS - 1 : -1]
