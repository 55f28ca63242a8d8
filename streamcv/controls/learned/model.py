"""Fitting every statistic's control on some rows, and applying the controls to others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcv.controls.learned.axes import fit_axes, own_coordinates
from streamcv.controls.learned.combination import Combination, combinations
from streamcv.controls.learned.features import Batch, Features
from streamcv.controls.learned.fields import Fields
from streamcv.controls.learned.frame import Frame
from streamcv.controls.learned.plans import Plan
from streamcv.state import Array, controlled

_FOLDS = 4
_NODE_OF = np.r_[[len(controlled.LEVELS) // 2] * 2, : len(controlled.LEVELS)]
"""Whose kinks each statistic takes. The median's serve a target that is itself an indicator."""


class Rows(NamedTuple):
    """Finite draws. The first axis is the row."""

    values: Array
    z: Array
    gradient: Array


@dataclass
class Model:
    frame: Frame
    plans: list[Plan]
    centres: Array
    scales: Array
    nodes: Array
    fields: Fields | None = None
    """Fitted on all the rows, for rows to come."""
    combinations: list[Combination] = field(default_factory=list)

    @classmethod
    def cross_fitted(
        cls,
        rows: Rows,
        names: tuple[Sequence[str], Sequence[str]],
        nodes: Array,
        starts: Array,
        *,
        for_later: bool,
    ) -> tuple["Model", Array]:
        """A model, and the controlled series' means over the groups of rows that `starts` begin.

        No row's control was fitted on its own fold. `names` are those of the targets, and those of
        the coordinates if they have any.
        """
        own, values, n = own_coordinates(rows.values, rows.z), rows.values.T, len(rows.z)
        borrowed = dict(zip(own.tolist(), names[0], strict=True))
        coordinates = names[1] or [
            borrowed.get(index, f"[{index}]") for index in range(rows.z.shape[1])
        ]
        frame = Frame.fit(rows.z, rows.gradient, coordinates, own)
        points, spreads = frame.points(rows.z, rows.gradient), values.std(axis=1)
        axes = zip(values, fit_axes(values, own, frame, points), nodes, strict=True)
        plans = [Plan.of(*each, frame, points.x) for each in axes]
        model = cls(frame, plans, values.mean(axis=1), np.where(spreads > 0, spreads, 1), nodes)

        linear = [*(plan.axis.weights @ points.x[plan.axis.support] for plan in plans)]
        standard = (values - model.centres[:, None]) / model.scales[:, None]
        responses = np.vstack([linear, points.x[model._near]]), np.vstack([standard, standard**2])
        edges = np.linspace(0, n, _FOLDS + 1).astype(int).tolist()
        folds, batches = [slice(*pair) for pair in pairwise(edges)], []
        for fold in folds:
            rest = np.r_[: fold.start, fold.stop : n]
            fields = Fields.fit(frame, points.rows(rest), *(part[:, rest] for part in responses))
            batches.append(Batch(points.rows(fold), fields))
        if for_later:
            model.fields = Fields.fit(frame, points, *responses)

        means = []
        for target in range(len(plans)):
            common, at_nodes, series = model._parts(target, values[target], batches)
            *fits, last = combinations(common, at_nodes, series, edges)
            for fit, fold in zip(fits, folds, strict=True):
                series[:, fold] -= fit.controls(common[:, fold], at_nodes[..., fold])
            model.combinations.append(last)
            means.append(model._means(target, series, starts))
        return model, np.array(means)

    def applied(self, rows: Rows, starts: Array) -> Array:
        """The means of the controlled series over groups of new rows."""
        assert self.fields
        batches, means = [Batch(self.frame.points(rows.z, rows.gradient), self.fields)], []
        for target, fit in enumerate(self.combinations):
            common, at_nodes, series = self._parts(target, rows.values[:, target], batches)
            means.append(self._means(target, series - fit.controls(common, at_nodes), starts))
        return np.array(means)

    @cached_property
    def _near(self) -> Array:
        return np.unique(np.concatenate([plan.near for plan in self.plans]))

    def _parts(
        self, target: int, values: Array, batches: list[Batch]
    ) -> tuple[Array, Array, Array]:
        """The common features, each statistic's own, and the statistics at unit scale."""
        plan, count = self.plans[target], len(self.plans)
        curved = count + len(self._near) + target
        linear = [target, *(count + self._near.searchsorted(plan.near))]
        features = Features(plan, batches, linear, [curved, curved + count])
        standard = (values - self.centres[target]) / self.scales[target]
        series = np.vstack([standard, standard**2, values <= self.nodes[target, :, None]])
        return features.common(), features.at_nodes()[_NODE_OF], series

    def _means(self, target: int, series: Array, starts: Array) -> Array:
        centre, scale = self.centres[target], self.scales[target]
        means = np.empty((len(starts), controlled.COLUMNS))
        sums = np.add.reduceat(series, starts, axis=1)
        means[:, : controlled.CENTRE] = (sums / np.diff(starts, append=series.shape[1])).T
        means[:, controlled.VALUE] = centre + scale * means[:, controlled.VALUE]
        means[:, controlled.SQUARE] *= scale**2
        means[:, controlled.CENTRE], means[:, controlled.NODES] = centre, self.nodes[target]
        return means
