"""Finding each target's direction.

If the target f has the same ranks as a coordinate, or the reverse, a = ±xᵢ. Otherwise a is a linear
regression of f, or of its log or logit if that fits better, without the insignificant terms. It
gains a *product*, exp(zₕ) (level + slope xₑ), where that clearly fits better: a non-centred effect
μ + τη has one, with zₕ for log τ and xₑ for η. If the fit is still loose, `varying` is tried.
"""

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.directions import varying
from streamcv.gradients.learned.directions.direction import Direction, rank_gap
from streamcv.gradients.learned.multipliers import exponential
from streamcv.gradients.learned.polynomials import exponential_alone
from streamcv.gradients.learned.regression import TINY, Regression, ridge
from streamcv.state import Array

_SAME_RANKS = 1 - 1e-5
"""A rank correlation. It is short of 1 because printed values tie where coordinates do not."""
_EXACT_FIT = 1e-8
"""A share of variance that only rounding leaves."""
_COORDINATES_AT_ONCE = 2048
"""Bounds the memory of the table of rank correlations."""


def own_coordinates(values: Array, z: Array) -> Array:
    """For each target, the coordinate of which it is a rising or falling function, or −1.

    Both arguments have a row for each draw.
    """
    rows = np.linspace(0, len(z) - 1, min(tuning.ROWS_TO_MATCH, len(z))).astype(int)
    found = np.full(values.shape[1], -1)
    value_ranks, z_ranks = (
        each[rows].argsort(0, kind="stable").argsort(0) - (len(rows) - 1) / 2
        for each in (values, z)
    )
    value_ranks[:, np.ptp(values[rows], axis=0) == 0] = 0
    for start in range(0, z.shape[1], _COORDINATES_AT_ONCE):
        some = z_ranks[:, start : start + _COORDINATES_AT_ONCE]
        spearman = np.abs(value_ranks.T @ some) / (z_ranks[:, 0] ** 2).sum()
        found = np.where(spearman.max(axis=1) > _SAME_RANKS, start + spearman.argmax(axis=1), found)
    return found


def fit_directions(
    values: Array, own: Array, coordinates: Coordinates, points: Points
) -> list[Direction]:
    """`values` has a row for each target, and `own` is from `own_coordinates`."""
    directions: dict[int, Direction] = {}
    for target in np.flatnonzero(own >= 0).tolist():
        sign = np.sign(np.vdot(values[target] - values[target].mean(), points.x[own[target]]))
        directions[target] = Direction.linear(own[[target]], np.array([sign or 1.0]))
    if derived := np.flatnonzero(own < 0).tolist():
        forms = np.array([with_link(values[target]) for target in derived])
        found = _regressions(forms, coordinates, points)
        found = varying.where_better(found, forms, coordinates, points)
        directions.update(zip(derived, found, strict=True))
    return [directions[target] for target in range(len(values))]


def with_link(values: Array) -> Array:
    """Two standardised forms of a target: itself, and its logit or log if its range allows one."""
    linked = values
    if values.min() > 0:
        linked = np.log(values / (1 - values)) if values.max() < 1 else np.log(values)
    forms = np.array([values, linked])
    forms -= forms.mean(axis=1, keepdims=True)
    return forms / np.maximum(forms.std(axis=1, keepdims=True), 1e-300)  # a constant stays zero


def _most_correlated(values: Array, x: Array) -> list[int]:
    """Each target's most correlated coordinate, which may not be among the active ones."""
    room = x.shape[1] // tuning.ROWS_PER_EXTRA_PREDICTOR
    return np.unique(np.abs(values @ x.T).argmax(axis=1))[:room].tolist()


def _regressions(forms: Array, coordinates: Coordinates, points: Points) -> list[Direction]:
    """Linear, or with a product. `forms` are each target's two, from `with_link`."""
    x, flat, found = points.x, forms.reshape(-1, forms.shape[2]), []
    predictors = np.unique([*coordinates.active, *_most_correlated(forms[:, 0], x)])
    regression = Regression.of(x[predictors], flat)
    fits = regression.ridge(TINY).T
    variances = (flat - fits @ x[predictors]).var(axis=1).reshape(-1, 2)

    def linear(form: int, kept: Array) -> Direction:
        weights = regression.part(kept, slice(form, form + 1)).ridge(TINY)[:, 0]
        return Direction.linear(predictors[kept], weights)

    for target, (values, left) in enumerate(zip(forms[:, 0], variances, strict=True)):
        best, unexplained = 2 * target + int(left.argmin()), left.min()
        sizes = np.abs(fits[best])
        least = max(
            tuning.WEIGHT_Z_SCORE * np.sqrt(unexplained / len(values)),
            tuning.NEGLIGIBLE_WEIGHT * sizes.max(),
        )
        direction = linear(best, kept := np.union1d(np.flatnonzero(sizes > least), sizes.argmax()))
        if unexplained > _EXACT_FIT:
            effects = np.argsort(-np.abs(fits[2 * target]))[: tuning.PRODUCT_CANDIDATES]
            kept = np.union1d(kept[: len(values) // tuning.ROWS_PER_PRODUCT_PREDICTOR], effects)
            given = linear(2 * target, kept), predictors[effects], coordinates, points
            product, less = _with_product(values, *given)
            # An exponential also fits a step in a tail, but ranks no better and runs wild beyond.
            if product and less <= unexplained / tuning.PRODUCT_IMPROVEMENT:
                direction = min(direction, product, key=lambda d: rank_gap(values, d.at(points)))
        found.append(direction.standardised(points))
    return found


def _with_product(
    values: Array, linear: Direction, effects: Array, coordinates: Coordinates, points: Points
) -> tuple[Direction | None, float]:
    """The best with one of these `effects`, and the variance that it leaves. Pairs (e, h) are
    screened by how much of the `linear` fit's residual their product explains alone.
    """
    x, support, residual = points.x, linear.effects, values - linear.at(points)
    scales = np.unique([*coordinates.globals, *effects])
    factors = exponential(x[scales], _rates(coordinates)[scales, None])[0]
    factors -= factors.mean(axis=1, keepdims=True)
    explained = ((residual * x[effects]) @ factors.T) ** 2 / (
        x[effects] ** 2 @ (factors**2).T + TINY
    )
    explained *= effects[:, None] != scales
    e, h = np.unravel_index(explained.argmax(), explained.shape)
    if not explained[e, h] > 0:
        return None, np.inf
    pair = int(scales[h]), int(effects[e])
    fits = [_product(values, support, *pair, coordinates, points)]
    # Near zero, exp(xₕ) xₑ is much like exp(xₑ) xₕ, so the screening may have them the wrong way.
    if fits[0][1] > _EXACT_FIT and pair[1] in coordinates.strong_scales:
        fits.append(_product(values, support, *pair[::-1], coordinates, points))
    return min(fits, key=lambda fit: fit[1])


def _product(
    values: Array, support: Array, scale: int, effect: int, coordinates: Coordinates, points: Points
) -> tuple[Direction, float]:
    """With the variance that it leaves."""
    effects = np.append(support[(support != scale) & (support != effect)], effect)
    polynomials = exponential_alone(float(_rates(coordinates)[scale]))
    w = points.polynomials(polynomials, scale)
    # The last three terms are exp(zₕ) xₑ, exp(zₕ) and xₕ. The effect is just before them.
    terms = np.vstack([points.x[effects], w[1] * points.x[effect], w[1:]])
    fit = ridge(terms, values[None], 1e-12)[:, 0]  # so that it can be solved
    theta = np.zeros((len(effects) + 1, len(w)))
    theta[:-1, 0], theta[-2, 1], theta[-1, 1:] = fit[:-3], fit[-3], fit[-2:]
    kept = np.append(np.abs(fit[:-4]) > tuning.NEGLIGIBLE_WEIGHT, [True, True])
    direction = Direction(effects[kept[:-1]], np.array([scale]), polynomials, theta[kept])
    return direction, float(np.var(values - fit @ terms))


def _rates(coordinates: Coordinates) -> Array:
    """With the sd of z as its rate, exp(rate x) is proportional to exp(z)."""
    return np.minimum(coordinates.sd, tuning.MOST_LOG_SD)
