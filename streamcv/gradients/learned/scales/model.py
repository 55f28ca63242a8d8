"""The marginal scores of all the scales, and the effects' fields given the scales.

The regressions of `marginal` leave out a draw's own fold. The elimination does not: it is fitted to
the effects' scores, which are nearly free of noise, and it must have seen the scales' furthest
draws to clean their score there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.polynomials import Polynomials
from streamcv.gradients.learned.regression import least_squares
from streamcv.gradients.learned.scales.covariance import Covariance, CovarianceFields
from streamcv.gradients.learned.scales.elimination import Elimination
from streamcv.gradients.learned.scales.marginal import FunctionsOfScale, Marginal
from streamcv.state import Array


@dataclass
class MarginalScore:
    """Of one scale, at some draws."""

    h: Array
    score: Array
    """s̃."""
    marginals: list[tuple[slice, Marginal]]
    """With the draws that each serves."""
    polynomials: Polynomials
    misfit: float
    """Of the elimination."""

    def controls(self, functions: FunctionsOfScale, jumps: Array) -> Array:
        parts = [
            marginal.controls(functions, jumps, self.h[rows], self.score[rows])
            for rows, marginal in self.marginals
        ]
        return np.hstack(parts)

    @property
    def missed_draws(self) -> Array:
        """How many more the marginal density calls for: under the least, and over the greatest."""
        masses = [marginal.masses_beyond(self.h) for _, marginal in self.marginals]
        return np.mean(masses, axis=0) * len(self.h)

    @property
    def is_cut_short(self) -> bool:
        """Whether the marginal density can be trusted, and runs on well under the least draw."""
        trusted = self.misfit < tuning.TRUSTED_MISFIT
        return bool(trusted and self.missed_draws[0] > tuning.MISSED_DRAWS)

    @cached_property
    def shared(self) -> Array:
        """The controls of its first polynomials, for any target that depends on it."""
        first = slice(1, 1 + tuning.SHARED_CONTROLS)
        return self.controls(lambda h: self.polynomials.values(h[None])[first], np.empty(0))


@dataclass
class ScaleControls:
    """At some draws."""

    scores: dict[int, MarginalScore]
    """By coordinate."""
    fields: CovarianceFields
    polynomials: Array
    joint: Array
    """The controls A of `marginal`, shaped (scale, polynomial, draw)."""

    @cached_property
    def least_squares(self) -> Array:
        """It takes a series to its coefficients on the polynomials."""
        return least_squares(self.polynomials)

    @property
    def controls(self) -> Array:
        """For any function of the scales."""
        shared = (score.shared for score in self.scores.values())
        return np.vstack([*self.joint[:, : tuning.JOINT_POLYNOMIALS], *shared])


class Scales(NamedTuple):
    """For draws to come."""

    coordinates: Coordinates
    polynomials: Polynomials
    elimination: Elimination
    covariance: Covariance
    marginals: list[Marginal]

    @classmethod
    def cross_fitted(
        cls, coordinates: Coordinates, points: Points, used: Array, new: Array, folds: list[slice]
    ) -> tuple["Scales", ScaleControls]:
        """The model, and what it gives at these draws. Fields may start from the `used` effects.

        It is fitted on the `new` rows, which repeat no other. A sampler can stick for hundreds of
        steps in a funnel's neck, and those would outweigh the rest of the tail.
        """
        scales, effects = coordinates.strong_scales, coordinates.effects
        rows = np.union1d(new, [fold.start for fold in folds])
        own_folds = [slice(*rows.searchsorted([fold.start, fold.stop])) for fold in folds]
        distinct = points.rows(rows)
        polynomials = Polynomials.fit(h := distinct.x[scales], coordinates.sd[scales])
        w, arrays = polynomials.values(h), coordinates.arrays[effects]
        elimination = Elimination.fit(distinct.x[effects], distinct.s[effects], w, arrays)
        covariance = Covariance.fit(elimination, effects, distinct, w, used)
        model = cls(coordinates, polynomials, elimination, covariance, [])
        scores = _Scores(model, points)
        cleaned = scores.cleaned.take(rows, axis=1)

        def marginals(k: int) -> list[Marginal]:
            sd, others = coordinates.sd[scales[k]], scores.others(k).take(rows, axis=1)
            return Marginal.without_each(h[k], sd, cleaned[k], others, scores.ranks, own_folds)

        fits = parallel.each(marginals, range(len(scales)))
        model.marginals.extend(own.pop() for own in fits)
        return model, model._controls(points, scores, folds, fits)

    def applied(self, points: Points) -> ScaleControls:
        fits = [[each] for each in self.marginals]
        return self._controls(points, _Scores(self, points), [slice(None)], fits)

    def _controls(
        self, points: Points, scores: "_Scores", folds: list[slice], fits: list[list[Marginal]]
    ) -> ScaleControls:
        found, misfit = {}, self.elimination.misfit
        for k, scale in enumerate(self.coordinates.strong_scales.tolist()):
            pairs, others = list(zip(folds, fits[k], strict=True)), scores.others(k)
            score = scores.cleaned[k] - np.hstack([own.theta @ others[:, f] for f, own in pairs])
            polynomials = self.polynomials.of_scale(k)
            found[scale] = MarginalScore(points.x[scale], score, pairs, polynomials, misfit)
        fields = CovarianceFields(self.covariance, points, scores.w)
        return ScaleControls(found, fields, scores.w, scores.controls)


class _Scores:
    """The scales' scores c once the effects are eliminated, and the controls A of `marginal`."""

    def __init__(self, model: Scales, points: Points) -> None:
        scales, effects = model.coordinates.strong_scales, model.coordinates.effects
        self.w, dw = model.polynomials.values(h := points.x[scales]), model.polynomials.slopes(h)
        by_w = parallel.by_draws(
            model.elimination.corrections, points.x[effects], points.s[effects], self.w
        )
        self.cleaned = points.s[scales] + np.einsum("kin,in->kn", dw, by_w)
        self.ranks = np.tile(np.arange(len(self.w)), len(dw) - 1)
        self.controls = self.w * self.cleaned[:, None] + dw

    def others(self, k: int) -> Array:
        return np.delete(self.controls, k, axis=0).reshape(-1, self.cleaned.shape[1])
