"""Directions that are linear in a few effects, with weights that vary with the scales.

Problem. A correlated effect, such as the slope μ + τ (ρ η₁ + √(1 − ρ²) η₂), depends on several
scales at once. So do a sum of crossed effects and a share of the variance. One product does not
follow such a target closely enough for its quantiles to gain.

Formula. With w the `polynomials` of some scales h, and x₀ = 1, fit by least squares

    a = Σₑ (θₑ·w) xₑ.

Let r be the residual of the target's linear regression. The candidates for xₑ have the largest
weights in that regression, and in those of r hₖ for each scale k. A rough fit has all of them and
all the scales. Those in which its slope is small are dropped, and it is fitted again in full.

Source. This is a varying-coefficient model: Hastie and Tibshirani (1993), JRSS B 55, 757–796. Its
use here is this project's own.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamcv.gradients import parallel, tuning
from streamcv.gradients.learned.coordinates import Coordinates
from streamcv.gradients.learned.directions import Direction, rank_gap, with_link
from streamcv.gradients.learned.regression import TINY
from streamcv.gradients.learned.scales.elimination import rows_to_fit
from streamcv.gradients.learned.scales.polynomials import Polynomials
from streamcv.state import Array

_ROWS_FOR_SLOPES = 200
"""Enough for a mean or a median that only has to be roughly right."""
_PENALTY = 1e-7
"""It keeps the fit solvable, since a scale is nearly a polynomial of itself."""


class VaryingWeights(NamedTuple):
    effects: Array
    scales: Array
    polynomials: Polynomials
    theta: Array
    """Shaped (effect, polynomial), with a last row for x₀."""

    def at(self, x: Array) -> Array:
        weights = self.theta @ self.polynomials.values(x[self.scales])
        return np.einsum("en,en->n", weights, _with_ones(x[self.effects]))

    def slopes(self, x: Array) -> Array:
        """∂a/∂xₑ, which depend on the scales alone."""
        return self.theta[:-1] @ self.polynomials.values(x[self.scales])

    def gradient(self, x: Array) -> Array:
        """∇a, with a row for each effect and then for each scale."""
        w, dw = self.polynomials.at(x[self.scales])
        by_scale = np.einsum("ken,en->kn", self.theta @ dw, _with_ones(x[self.effects]))
        return np.vstack([self.theta[:-1] @ w, by_scale])

    def some_gradients(self, x: Array) -> Array:
        """At a few of these draws."""
        return self.gradient(x[:, :: max(x.shape[1] // _ROWS_FOR_SLOPES, 1)])


def or_varying(
    directions: list[Direction], values: Array, own: Array, coordinates: Coordinates, x: Array
) -> list[Direction]:
    """What `fit_directions` gave for these arguments, or varying ones that rank clearly better."""
    loose, forms, most_left = [], [], []
    for target in np.flatnonzero(own < 0).tolist():
        both = with_link(values[target])
        left = (both - directions[target].at(x)).var(axis=1)
        if left.min() > tuning.LEAST_TO_EXPLAIN:
            loose.append(target)
            forms.append(both[left.argmin()])
            most_left.append(left.min())
    fits = _fits(np.array(forms), most_left, coordinates, x) if loose else []
    found = list(directions)
    for target, form, fit in zip(loose, forms, fits, strict=True):
        before = found[target].at(x)
        if fit and rank_gap(form, fit.at(x)) < tuning.VARYING_GAP * rank_gap(form, before):
            support, weights = np.append(fit.effects, fit.scales), fit.some_gradients(x)
            found[target] = Direction(support, weights.mean(axis=1), varying=fit)
    return found


def _fits(
    values: Array, most_left: list[float], coordinates: Coordinates, x: Array
) -> list[VaryingWeights | None]:
    """For each standardised target, unless a fit leaves over `most_left` of its variance."""
    candidates = _candidates(values, coordinates, x)

    @cache
    def basis(count: int, *scales: int) -> tuple[Polynomials, Array, Array]:
        polynomials = Polynomials.fit(h := x[[*scales]], coordinates.sd[[*scales]])
        polynomials = polynomials._replace(powers=polynomials.powers[:count])
        rows = rows_to_fit(w := polynomials.values(h), tuning.VARYING_ROWS)
        return polynomials, rows, w[:, rows]

    def fitted(target: int, effects: Array, scales: Array, count: int) -> VaryingWeights | None:
        room = x.shape[1] // (tuning.ROWS_PER_VARYING_TERM * (len(effects) + 1)) - len(scales)
        polynomials, rows, w = basis(min(count, max(room, 1)), *scales.tolist())
        own = values[target, rows]
        terms = (_with_ones(x[effects][:, rows])[:, None] * w).reshape(-1, len(rows))
        gram = terms @ terms.T + _PENALTY * len(rows) * np.eye(len(terms))
        theta = np.linalg.solve(gram, terms @ own)
        # By generalised cross-validation, so that a target which is mostly noise ends here.
        left = np.var(own - theta @ terms) / (1 - len(terms) / len(rows)) ** 2
        helps = left < most_left[target] * own.var()
        return (
            VaryingWeights(effects, scales, polynomials, theta.reshape(-1, len(w)))
            if helps
            else None
        )

    def pruned(target: int) -> VaryingWeights | None:
        scales = coordinates.strong_scales
        fit = fitted(target, candidates[target], scales, tuning.ROUGH_POLYNOMIALS)
        for is_rough in (True, False):
            if not fit:
                break
            matters = np.median(fit.some_gradients(x) ** 2, axis=1) > tuning.LEAST_SQUARED_SLOPE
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
    gram = predictors @ predictors.T + TINY * x.shape[1] * np.eye(len(predictors))
    least_squares = np.linalg.solve(gram, predictors).T
    weights = values @ least_squares
    residuals = values - weights @ predictors
    strength = weights**2 + sum(((residuals * h) @ least_squares) ** 2 for h in x[scales])
    return effects[np.argsort(-strength[:, : len(effects)])[:, : tuning.VARYING_EFFECTS]]


def _with_ones(rows: Array) -> Array:
    return np.vstack([rows, np.ones(rows.shape[1])])
