"""The controls of any function of the coordinates, from many features.

Fields are fitted to each target and to its square, without each fold in turn, and its statistics
are then regressed on the features that those fields give. A target that is a function of one scale
also gets the controls of that scale's marginal score. `model` says why the folds are needed.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from streamcv import parallel
from streamcv.gradients.learned import targets
from streamcv.gradients.learned.combination import Combination, combinations
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.design import Design
from streamcv.gradients.learned.features import Features, HeldOut, NodeFeatures
from streamcv.gradients.learned.fields import Basis, Fields, Responses
from streamcv.gradients.learned.scales.model import ScaleControls
from streamcv.gradients.learned.scales.targets import ScaleTarget
from streamcv.state import Array, controlled

_MEDIAN = len(controlled.LEVELS) // 2
"""The value and its square take this node's features, which serve a target that is an indicator."""
_SAME = 1e-9
"""A standardised target this close to its direction, dither aside, shares its field."""
_VALUES_AT_ONCE = 2**15
"""Of a batch of targets. More spread the cost of a call; fewer stay in the processor's cache."""


@dataclass
class GeneralTargets:
    coordinates: Coordinates
    steps: Array
    """To which z was rounded."""
    designs: list[Design]
    responses: list[list[int]] = field(default_factory=list)
    """For each target: see `Features`."""
    fields: Fields | None = None
    """Fitted on all the rows, for rows to come."""
    combinations: dict[int, Combination] = field(default_factory=dict)
    """By target, without that axis."""
    scale_targets: dict[int, ScaleTarget] = field(default_factory=dict)

    def means(
        self,
        values: Array,
        points: Points,
        scales: ScaleControls | None,
        starts: Array,
        folds: list[slice] | None,
    ) -> Array:
        """Of the controlled series over groups of rows, shaped (target, group, column).

        With `folds` it cross-fits these rows. Without, it applies the last fit to them.
        """
        if folds:
            held_out = self._cross_fitted_fields(values, points, scales, folds)
        else:
            held_out = self._held_out(points, scales)

        found = np.empty((len(values), len(starts), controlled.COLUMNS))

        def fill(batch: list[int]) -> None:
            if folds:
                series, refitted = self._fitted(batch, values[batch], held_out, folds)
            else:
                series, refitted = self._controlled(batch, values[batch], held_out), None
            found[batch] = targets.means(self._targets(batch), series, starts, refitted)

        parallel.each(fill, self._batches(held_out))
        return found

    def _batches(self, held_out: HeldOut) -> list[list[int]]:
        """A few targets of one form in each."""
        alike, scores = defaultdict(list), held_out.scales.scores if held_out.scales else {}
        for target, design in enumerate(self.designs):
            from_scales = sum(each in scores for each in design.covariates.tolist())
            alone = target if target in self.scale_targets else None
            alike[design.form, from_scales, alone].append(target)
        # A field has a component for each draw and term, at each coordinate of a direction.
        length, batches = max(held_out.points.x.shape[1], len(held_out.basis.base)), []
        for own in alike.values():
            size = max(_VALUES_AT_ONCE // (length * max(self.designs[own[0]].form[0], 2)), 1)
            batches += [own[start : start + size] for start in range(0, len(own), size)]
        return batches

    def _cross_fitted_fields(
        self, values: Array, points: Points, scales: ScaleControls | None, folds: list[slice]
    ) -> HeldOut:
        for index, design in enumerate(self.designs):
            direction = design.target.direction
            first, *others = direction.support
            if scales and first in scales.scores and direction.weights[0] and not others:
                self.scale_targets[index] = ScaleTarget.of(
                    values[index], design.target, points, in_logs=bool(design.log_slope)
                )
        basis = Basis.fit(self.coordinates, points)
        terms, responses = basis.controls(points), self._choose_responses(values, points.x)
        *fields, self.fields = Fields.without_each(basis, terms, responses, folds)
        return HeldOut(points, terms, folds, fields, scales)

    def _fitted(
        self, batch: list[int], values: Array, held_out: HeldOut, folds: list[slice]
    ) -> tuple[Array, Array]:
        """The held-out series and the refitted. It keeps the combinations of the second."""
        common, rest, from_scales = self._regression_data(batch, values, held_out)
        *fits, last = combinations(common, rest, from_scales, [0, *(each.stop for each in folds)])
        at_nodes, statistics = rest[:, :, :-1], rest[:, :, -1]
        series, refitted = statistics.copy(), statistics - last.controls(common, at_nodes)
        for fit, fold in zip(fits, folds, strict=True):
            series[..., fold] -= fit.controls(common[..., fold], at_nodes[..., fold])
        if held_out.scales and (own := self.scale_targets.get(batch[0])):
            alone = statistics - common[:, -statistics.shape[1] :]
            if own.serves_alone(held_out.scales.scores, alone[0], series[0]):
                last, series, refitted = last.with_only_last(), alone, alone
        self.combinations.update(zip(batch, map(Combination, *last), strict=True))
        return series, refitted

    def _held_out(self, points: Points, scales: ScaleControls | None) -> HeldOut:
        """New draws, with the fits on all the earlier ones."""
        assert self.fields
        terms = self.fields.basis.controls(points)
        return HeldOut(points, terms, [slice(None)], [self.fields], scales)

    def _choose_responses(self, values: Array, x: Array) -> Responses:
        """What fields are fitted to. A target that is a coordinate needs only that one's field."""
        linear: dict[tuple[str, int], Array] = {}
        nonlinear: dict[tuple[str, int], Array] = {}
        wanted, steps = [], self.steps / self.coordinates.sd
        for target, design in enumerate(self.designs):
            direction, standard = (
                design.target.direction,
                design.target.standardised(values[target]),
            )
            part = direction.weights @ x[direction.support]
            single = np.array_equal(direction.weights, [1])
            first = ("x", direction.support[0]) if single else ("direction", target)
            covariates = {("x", each): x[each] for each in design.covariates}
            linear |= {first: part} | covariates
            tolerance = _SAME + steps[direction.support].max()
            same = np.abs(standard - part).max() < tolerance
            own = first if same else ("value", target)
            nonlinear |= {} if own == first else {own: standard}
            nonlinear["square", target] = standard**2
            wanted.append([first, own, ("square", target), *covariates])
        place = {key: index for index, key in enumerate([*linear, *nonlinear])}
        self.responses = [[place[key] for key in keys] for keys in wanted]
        return Responses(np.array([*linear.values(), *nonlinear.values()]), len(linear))

    def _regression_data(
        self, batch: list[int], values: Array, held_out: HeldOut
    ) -> tuple[Array, Array, int]:
        """The arguments of `combinations`."""
        features = self._features(batch, held_out)
        families = _with_columns(features.at_nodes())
        rest = np.empty((len(batch), controlled.CENTRE, families[-1][1].stop + 1, values.shape[1]))
        for family, columns in families:
            family.write(rest[:, 2:, columns])
        rest[:, :2, :-1] = rest[:, 2 + _MEDIAN, None, :-1]
        rest[:, :, -1] = targets.statistics(self._targets(batch), values)
        from_scales = self._from_scales(batch, held_out)
        return np.hstack([*features.common(), from_scales]), rest, from_scales.shape[1]

    def _controlled(self, batch: list[int], values: Array, held_out: HeldOut) -> Array:
        """Each statistic less its control, with the coefficients fitted on all the earlier rows."""
        features = self._features(batch, held_out)
        alpha, beta = map(np.array, zip(*(self.combinations[each] for each in batch), strict=True))
        series = targets.statistics(self._targets(batch), values)
        series -= alpha @ np.hstack([*features.common(), self._from_scales(batch, held_out)])
        for family, columns in _with_columns(features.at_nodes()):
            series[:, :2] -= family.combined(beta[:, :2, columns], slice(_MEDIAN, _MEDIAN + 1))
            series[:, 2:] -= family.combined(beta[:, 2:, columns], slice(None))
        return series

    def _features(self, batch: list[int], held_out: HeldOut) -> Features:
        responses = np.array([self.responses[each] for each in batch])
        return Features([self.designs[each] for each in batch], held_out, responses)

    def _from_scales(self, batch: list[int], held_out: HeldOut) -> Array:
        """The controls from marginal scores: each target's covariates', and any of its own."""
        scores, found = held_out.scales.scores if held_out.scales else {}, []
        for target in batch:
            parts = [scores[j].shared for j in self.designs[target].covariates if j in scores]
            parts += [own.controls(scores)] if (own := self.scale_targets.get(target)) else []
            found.append(np.vstack([held_out.full[:0], *parts]))
        return np.array(found)

    def _targets(self, batch: list[int]) -> list[targets.Target]:
        return [self.designs[each].target for each in batch]


def _with_columns(families: list[NodeFeatures]) -> list[tuple[NodeFeatures, slice]]:
    """Each with its place among a statistic's own features."""
    edges = accumulate((family.factors.shape[2] for family in families), initial=0)
    return [(family, slice(*pair)) for family, pair in zip(families, pairwise(edges), strict=True)]
