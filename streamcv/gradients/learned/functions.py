"""The controls of targets that are functions of the coordinates.

Each target gets a direction. If the posterior has scales, their scores are cleaned of the effects.
A target that then proves close to normal given the scales needs only the few controls of `normal`.
Every other, and the first scalars, get the many of `general`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.design import Design
from streamcv.gradients.learned.directions.search import fit_directions
from streamcv.gradients.learned.general import GeneralTargets
from streamcv.gradients.learned.normal import GivenScales, NormalTargets
from streamcv.gradients.learned.scales.model import ScaleControls, Scales
from streamcv.gradients.learned.scales.neck import Neck
from streamcv.gradients.learned.targets import Target, gathered
from streamcv.names import array_sizes
from streamcv.state import Array, controlled


class Functions(NamedTuple):
    """Values are shaped (target, draw)."""

    scales: Scales | None
    neck: Neck | None
    unseen: Array
    """For each target, those columns of `state.controlled`."""
    is_normal: Array
    normal: NormalTargets
    general: GeneralTargets

    @classmethod
    def cross_fitted(
        cls,
        values: Array,
        names: Sequence[str],
        own: Array,
        nodes: Array,
        coordinates: Coordinates,
        steps: Array,
        points: Points,
        new: Array,
        folds: list[slice],
        starts: Array,
    ) -> tuple["Functions", Array]:
        """The model, and its series' means. `own` is from `own_coordinates`, `steps` are those to
        which z was rounded, and the `new` rows repeat no other.
        """
        scales, found, neck = None, None, None
        directions = fit_directions(values, own, coordinates, points)
        targets = [Target.of(*each, points) for each in zip(values, directions, nodes, strict=True)]
        missed, peaks = np.zeros((len(targets), 4)), np.zeros((len(targets), 2))
        if len(coordinates.strong_scales):
            used = np.concatenate([direction.effects for direction in directions])
            scales, found = Scales.cross_fitted(coordinates, points, used, new, folds)
            missed = (neck := Neck.of(scales, found, points)).moments(values)
        normal, designs, is_normal = NormalTargets(), [], np.zeros(len(targets), dtype=bool)
        scalars = np.flatnonzero(array_sizes(names)[1] <= tuning.SCALAR_LIKE)[: tuning.MOST_SCALARS]
        for index, (target, row) in enumerate(zip(targets, values, strict=True)):
            given = GivenScales.of(row, target, points, found) if found else None
            peaks[index] = given.peak if given else 0
            if given and given.misfit < tuning.NORMAL_MISFIT and index not in scalars:
                is_normal[index] = True
                normal.targets.append((target, given))
            else:
                designs.append(Design.of(row, target, given, coordinates, points))
        general = GeneralTargets(coordinates, steps, designs)
        model = cls(scales, neck, np.hstack([missed, peaks]), is_normal, normal, general)
        return model, model._means(values, points, found, starts, folds)

    def applied(self, values: Array, points: Points, starts: Array) -> Array:
        found = self.scales.applied(points) if self.scales else None
        means = self._means(values, points, found, starts, None)
        means[..., controlled.MISSED] *= self.neck.part_left(found) if self.neck and found else 0
        return means

    def _means(
        self,
        values: Array,
        points: Points,
        scales: ScaleControls | None,
        starts: Array,
        folds: list[slice] | None,
    ) -> Array:
        parts = []
        if scales and len(own := np.flatnonzero(self.is_normal)):
            parts.append((own, self.normal.means(values[own], points, scales, starts, folds)))
        if len(own := np.flatnonzero(~self.is_normal)):
            parts.append((own, self.general.means(values[own], points, scales, starts, folds)))
        means = gathered(len(values), starts, parts)
        means[..., controlled.UNSEEN] = self.unseen[:, None]
        return means
