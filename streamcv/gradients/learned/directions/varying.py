"""Directions that depend on several scales at once.

Problem. A correlated effect, such as the slope μ + τ (ρ η₁ + √(1 − ρ²) η₂), does so. So do a sum of
crossed effects and a share of the variance. One product does not follow such a target closely
enough for its quantiles to gain.

Formula. Let r be the residual of the target's linear regression. The candidates for the effects
have the largest weights in that regression, and in those of r hₖ for each scale k. A rough fit of θ
by least squares has all of them and all the scales. Those in which its slope is small are dropped,
and it is fitted again in full.
"""

from functools import cache

import numpy as np

from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.directions.direction import Direction, rank_gap
from streamcv.gradients.learned.polynomials import Polynomials, rows_to_fit
from streamcv.gradients.learned.regression import least_squares
from streamcv.state import Array

_PENALTY = 1e-7
"""It keeps the fit solvable, since a scale is nearly a polynomial of itself."""


def where_better(
    directions: list[Direction], forms: Array, coordinates: Coordinates, points: Points
) -> list[Direction]:
    """Each of these, or else one that ranks clearly better. `forms` are from `search.with_link`."""
    if not len(coordinates.strong_scales):
        return directions
    before = np.array([direction.at(points) for direction in directions])
    left = np.array([(both - a).var(axis=1) for both, a in zip(forms, before, strict=True)])
    loose, found = np.flatnonzero(left.min(axis=1) > tuning.LEAST_TO_EXPLAIN), list(directions)
    values = forms[loose, left[loose].argmin(axis=1)]
    fits = _fits(values, left[loose].min(axis=1), coordinates, points) if len(loose) else []
    for target, own, fit in zip(loose, values, fits, strict=True):
        if fit and rank_gap(own, fit.at(points)) < tuning.VARYING_GAP * rank_gap(
            own, before[target]
        ):
            found[target] = fit.standardised(points)
    return found


def _fits(
    values: Array, most_left: Array, coordinates: Coordinates, points: Points
) -> list[Direction | None]:
    """For each standardised target, unless a fit leaves over `most_left` of its variance."""
    candidates = _candidates(values, coordinates, x := points.x)

    @cache
    def basis(count: int, *scales: int) -> tuple[Polynomials, Array, Array]:
        polynomials = Polynomials.fit(x[[*scales]], coordinates.sd[[*scales]], count)
        rows = rows_to_fit(w := points.polynomials(polynomials, *scales), tuning.VARYING_ROWS)
        return polynomials, rows, w.take(rows, axis=1)

    def fitted(target: int, effects: Array, scales: Array, count: int) -> Direction | None:
        room = x.shape[1] // (tuning.ROWS_PER_VARYING_TERM * (len(effects) + 1)) - len(scales)
        polynomials, rows, w = basis(min(count, max(room, 1)), *scales.tolist())
        own, factors = values[target, rows], np.vstack([x[effects].take(rows, axis=1), w[0]])
        terms = (factors[:, None] * w).reshape(-1, len(rows))
        gram = terms @ terms.T + _PENALTY * len(rows) * np.eye(len(terms))
        theta = np.linalg.solve(gram, terms @ own)
        # By generalised cross-validation, so that a target which is mostly noise ends here.
        left = np.var(own - theta @ terms) / (1 - len(terms) / len(rows)) ** 2
        helps = left < most_left[target] * own.var()
        return Direction(effects, scales, polynomials, theta.reshape(-1, len(w))) if helps else None

    def pruned(target: int) -> Direction | None:
        scales = coordinates.strong_scales
        fit = fitted(target, candidates[target], scales, tuning.ROUGH_POLYNOMIALS)
        for is_rough in (True, False):
            if not fit:
                break
            matters = np.median(fit.gradient(points.few) ** 2, axis=1) > tuning.LEAST_SQUARED_SLOPE
            of_effects, of_scales = np.split(matters, [len(fit.effects)])
            if not of_scales.any():
                return None
            if is_rough or not matters.all():
                kept = fit.effects[of_effects], fit.scales[of_scales]
                fit = fitted(target, *kept, tuning.SCALE_POLYNOMIALS)
        return fit

    return parallel.each(pruned, range(len(values)))


def _candidates(values: Array, coordinates: Coordinates, x: Array) -> Array:
    effects, scales = coordinates.effects, coordinates.strong_scales
    predictors = x[np.append(effects, scales)]
    to_weights = least_squares(predictors).T
    weights = values @ to_weights
    residuals = values - weights @ predictors
    strength = weights**2 + sum(((residuals * h) @ to_weights) ** 2 for h in x[scales])
    return effects[np.argsort(-strength[:, : len(effects)])[:, : tuning.VARYING_EFFECTS]]
