"""The controls of targets that are functions of the coordinates.

Each target gets a `Design`. Fields are fitted to it and to its square, without each fold in turn,
and its statistics are then regressed on the features that those fields give. A target that is a
function of one scale also gets the controls of that scale's marginal score. `model` says why the
folds are needed.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from streamcv.gradients import parallel, tuning
from streamcv.gradients.learned.combination import Combination, combinations
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.design import Design
from streamcv.gradients.learned.directions import fit_directions
from streamcv.gradients.learned.dither import Dither
from streamcv.gradients.learned.features import Features, HeldOut, NodeFeatures
from streamcv.gradients.learned.fields import Basis, Fields, Responses
from streamcv.gradients.learned.scales.model import ScaleControls, Scales
from streamcv.gradients.learned.scales.targets import ScaleTarget
from streamcv.gradients.learned.series import group_means
from streamcv.names import by_priority
from streamcv.state import Array, controlled

_MEDIAN = len(controlled.LEVELS) // 2
"""The value and its square take this node's features, which serve a target that is an indicator."""
_SAME = 1e-9
"""A standardised target this close to its direction, dither aside, shares its field."""
_VALUES_AT_ONCE = 2**14
"""Of a batch of targets. More spread the cost of a call; fewer stay in the processor's cache."""


@dataclass
class Functions:
    """The controls of the targets that are taken as functions of the coordinates."""

    coordinates: Coordinates
    designs: list[Design]
    centres: Array
    sds: Array
    """The targets' means and sds, by which they are standardised."""
    nodes: Array
    responses: list[tuple[list[int], ...]] = field(default_factory=list)
    """For each target, which responses are its `linear` and its `direct` ones: see `Features`."""
    fields: Fields | None = None
    """Fitted on all the rows, for rows to come."""
    combinations: dict[int, Combination] = field(default_factory=dict)
    """By target, without that axis."""
    scales: Scales | None = None
    scale_targets: dict[int, ScaleTarget] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        values: Array,
        names: Sequence[str],
        own: Array,
        nodes: Array,
        coordinates: Coordinates,
        points: Points,
    ) -> "Functions":
        by_target = values.T.copy()  # so that each target's draws are contiguous
        directions = fit_directions(by_target, own, coordinates, points.x)
        designs = [
            Design.of(*each, coordinates, points.x)
            for each in zip(by_target, directions, nodes, strict=True)
        ]
        for target in by_priority(names)[tuning.TARGETS_IN_FULL :]:
            designs[target] = designs[target].reduced()
        centres, spreads = values.mean(axis=0), values.std(axis=0)
        return cls(coordinates, designs, centres, np.where(spreads > 0, spreads, 1), nodes)

    @cached_property
    def outer(self) -> dict[int, int]:
        """By target, its place among the outer fields."""
        targets = [target for target, design in enumerate(self.designs) if design.is_outer]
        return {target: place for place, target in enumerate(targets)}

    def cross_fit(
        self,
        values: Array,
        points: Points,
        dither: Dither,
        folds: list[slice],
        starts: Array,
    ) -> Array:
        values = values.T.copy()
        held_out = self._cross_fitted_fields(values, points, dither, folds)
        return self._by_batch(
            lambda batch: self._fitted(batch, values[batch], held_out, folds, starts), held_out
        )

    def applied(self, values: Array, points: Points, starts: Array) -> Array:
        values, held_out = values.T.copy(), self._held_out(points)

        def means(batch: list[int]) -> Array:
            return self._means(batch, self._controlled(batch, values[batch], held_out), starts)

        return self._by_batch(means, held_out)

    def _by_batch(self, work: Callable[[list[int]], Array], held_out: HeldOut) -> Array:
        """What `work` gives for a few targets of one form at a time, put back in order."""
        alike, scores = defaultdict(list), held_out.scales.scores if held_out.scales else {}
        for target, design in enumerate(self.designs):
            from_scales = sum(each in scores for each in design.covariates.tolist())
            alone = target if target in self.scale_targets else None
            alike[design.form, from_scales, alone].append(target)
        # A field has a component for each draw and term, at each coordinate of a direction.
        length, batches = max(held_out.points.x.shape[1], len(held_out.basis.base)), []
        for own in alike.values():
            size = max(_VALUES_AT_ONCE // (length * max(len(self.designs[own[0]].slopes), 2)), 1)
            batches += [own[start : start + size] for start in range(0, len(own), size)]
        return np.vstack(parallel.each(work, batches))[np.concatenate(batches).argsort()]

    def _cross_fitted_fields(
        self, values: Array, points: Points, dither: Dither, folds: list[slice]
    ) -> HeldOut:
        responses = self._choose_responses(values, points.x, dither)
        basis = Basis.fit(self.coordinates, points)
        terms = basis.controls(points)
        fits, scales = parallel.both(
            lambda: Fields.without_each(basis, terms, responses, folds),
            lambda: self._fit_scales(values, points, folds),
        )
        *fields, self.fields = fits
        return HeldOut(points, terms, folds, fields, scales)

    def _fitted(
        self, batch: list[int], values: Array, held_out: HeldOut, folds: list[slice], starts: Array
    ) -> Array:
        """The means of the series. It keeps the combinations that are fitted on all the rows."""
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
        return self._means(batch, series, starts, refitted)

    def _held_out(self, points: Points) -> HeldOut:
        """New draws, with the fits on all the earlier ones."""
        assert self.fields
        terms = self.fields.basis.controls(points)
        scales = self.scales.applied(points) if self.scales else None
        return HeldOut(points, terms, [slice(None)], [self.fields], scales)

    def _fit_scales(
        self, values: Array, points: Points, folds: list[slice]
    ) -> ScaleControls | None:
        if not len(self.coordinates.strong_scales):
            return None
        directions = np.array([self.designs[each].direction.at(points.x) for each in self.outer])
        self.scales, found = Scales.cross_fitted(self.coordinates, points, directions, folds)
        for target, design in enumerate(self.designs):
            (first, *others), weights = design.direction.support, design.direction.weights
            if first in found.scores and weights[0] and not (others or design.direction.rate):
                standard = self.centres[target], self.sds[target]
                self.scale_targets[target] = ScaleTarget.of(
                    values[target], design, points.x, *standard
                )
        return found

    def _choose_responses(self, values: Array, x: Array, dither: Dither) -> Responses:
        """What fields are fitted to. A target that is a coordinate needs only that one's field."""
        standard = (values - self.centres[:, None]) / self.sds[:, None]
        linear_parts = [
            design.direction.weights @ x[design.direction.support] for design in self.designs
        ]
        linear: dict[tuple[str, int], Array] = {}
        nonlinear: dict[tuple[str, int], Array] = {}
        wanted, steps = [], dither.steps / self.coordinates.sd
        for target, (design, part) in enumerate(zip(self.designs, linear_parts, strict=True)):
            single = np.array_equal(design.direction.weights, [1])
            first = ("x", design.direction.support[0]) if single else ("direction", target)
            covariates = {("x", each): x[each] for each in design.covariates}
            linear |= {first: part} | covariates
            tolerance = _SAME + steps[design.direction.support].max()
            same = np.abs(standard[target] - part).max() < tolerance
            own = first if same else ("value", target)
            nonlinear |= {} if own == first else {own: standard[target]}
            nonlinear["square", target] = standard[target] ** 2
            wanted.append(([first, *covariates], [own, ("square", target)]))
        place = {key: index for index, key in enumerate([*linear, *nonlinear])}
        self.responses = [tuple([place[key] for key in keys] for keys in each) for each in wanted]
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
        rest[:, :, -1] = self._statistics(batch, values)
        from_scales = self._from_scales(batch, held_out)
        return np.hstack([*features.common(), from_scales]), rest, from_scales.shape[1]

    def _controlled(self, batch: list[int], values: Array, held_out: HeldOut) -> Array:
        """Each statistic less its control, with the coefficients fitted on all the earlier rows."""
        features = self._features(batch, held_out)
        alpha, beta = map(np.array, zip(*(self.combinations[each] for each in batch), strict=True))
        series = self._statistics(batch, values)
        series -= alpha @ np.hstack([*features.common(), self._from_scales(batch, held_out)])
        for family, columns in _with_columns(features.at_nodes()):
            series[:, :2] -= family.combined(beta[:, :2, columns], slice(_MEDIAN, _MEDIAN + 1))
            series[:, 2:] -= family.combined(beta[:, 2:, columns], slice(None))
        return series

    def _features(self, batch: list[int], held_out: HeldOut) -> Features:
        linear, direct = map(np.array, zip(*(self.responses[each] for each in batch), strict=True))
        outer = [self.outer[each] for each in batch if each in self.outer]
        return Features([self.designs[each] for each in batch], held_out, linear, direct, outer)

    def _from_scales(self, batch: list[int], held_out: HeldOut) -> Array:
        """The controls from marginal scores: each target's covariates', and any of its own."""
        scores, found = held_out.scales.scores if held_out.scales else {}, []
        for target in batch:
            parts = [scores[j].shared for j in self.designs[target].covariates if j in scores]
            parts += [own.controls(scores)] if (own := self.scale_targets.get(target)) else []
            found.append(np.vstack([held_out.full[:0], *parts]))
        return np.array(found)

    def _statistics(self, batch: list[int], values: Array) -> Array:
        """The standardised value, its square and the indicators: (target, statistic, draw)."""
        values = values[:, None]
        standard = (values - self.centres[batch, None, None]) / self.sds[batch, None, None]
        return np.hstack([standard, standard**2, values <= self.nodes[batch, :, None]])

    def _means(
        self, batch: list[int], series: Array, starts: Array, refitted: Array | None = None
    ) -> Array:
        """Each group's means in the targets' own units, in the columns of `state.controlled`."""
        centre, sd = self.centres[batch, None], self.sds[batch, None, None]
        means = group_means(series, refitted, starts)
        for part in (controlled.STATISTICS, controlled.REFIT):
            means[..., part][..., :2] *= sd ** [1, 2]
        means[..., controlled.VALUE] += centre
        means[..., controlled.CENTRE] = centre
        means[..., controlled.NODES] = self.nodes[batch, None]
        means[..., controlled.RANK_GAP] = [[self.designs[each].rank_gap] for each in batch]
        return means


def _with_columns(families: list[NodeFeatures]) -> list[tuple[NodeFeatures, slice]]:
    """Each with its place among a statistic's own features."""
    edges = accumulate((family.factors.shape[2] for family in families), initial=0)
    return [(family, slice(*pair)) for family, pair in zip(families, pairwise(edges), strict=True)]
