"""Each target's direction: a function a(x) that rises with the target, and whose gradient is known.

Problem. The control for a quantile needs the gradient of the target f, but only f's values come
with the draws. If f is a rising function of a, then {f ≤ q} is {a ≤ t}, and a serves instead.

Formula. If f has the same ranks as a coordinate, or the reverse, a = ±xᵢ. Otherwise

    a = offset + w·x + exp(rate xₕ) (level + slope xₑ),

at mean 0 and variance 1. The weights w are those of a linear regression of f, or of its log or
logit if that fits better, without the insignificant ones. The last term, called the product, is
that of a non-centred effect μ + τη, with xₕ for log τ and xₑ for η. It is kept only where it
clearly fits better. Where several scales act at once, one from `scales.varying` may replace it.

Source. Without the product this is a single-index model with one of three links. The product, and
the search for it, are this project's own. A poor direction costs gain, and adds no bias.
"""

from typing import NamedTuple, Protocol

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates
from streamcv.gradients.learned.multipliers import exponential
from streamcv.gradients.learned.regression import TINY, ridge
from streamcv.state import Array

_SAME_RANKS = 1 - 1e-5
"""A rank correlation. It is short of 1 because printed values tie where coordinates do not."""
_EXACT_FIT = 1e-8
"""A share of variance that only rounding leaves."""
_COORDINATES_AT_ONCE = 2048
"""Bounds the memory of the table of rank correlations."""


class Varying(Protocol):
    """What a direction needs of a `scales.varying.VaryingWeights`."""

    @property
    def effects(self) -> Array: ...

    def at(self, x: Array) -> Array: ...

    def slopes(self, x: Array) -> Array: ...

    def gradient(self, x: Array) -> Array: ...


class Direction(NamedTuple):
    """The module's formula, with h = `scale` and e = `effect`. Rate 0 means no product."""

    support: Array
    """The coordinates that have weights."""
    weights: Array
    offset: float = 0.0
    scale: int = 0
    effect: int = 0
    rate: float = 0.0
    level: float = 0.0
    slope: float = 0.0
    varying: Varying | None = None
    """If there is one, it is a itself, and the `weights` are its mean gradient."""

    @property
    def coordinates(self) -> Array:
        """The `support`, and then the effect of any product; or a varying one's effects."""
        if self.varying:
            return self.varying.effects
        return np.append(self.support, self.effect) if self.rate else self.support

    def gradient_terms(self, x: Array) -> tuple[Array, Array]:
        """Vectors over the `coordinates`, and factors at each draw. ∇a is the sum of their
        products, but for the slopes in the scales on which those factors depend.
        """
        if self.varying:
            return np.eye(len(self.varying.effects)), self.varying.slopes(x)
        ones = np.ones((1, x.shape[1]))
        if not self.rate:
            return self.weights[None], ones
        vectors = np.zeros((2, len(self.weights) + 1))
        vectors[0, :-1], vectors[1, -1] = self.weights, self.slope
        return vectors, np.vstack([ones, self.scale_factor(x)[0]])

    def scale_factor(self, x: Array) -> tuple[Array, Array]:
        """exp(rate xₕ), and its derivative."""
        return exponential(x[self.scale], self.rate)

    def linear_part(self, x: Array) -> Array:
        """w·x, and the slope in a product's scale at x = 0. In an ordered vector that is large."""
        return self.weights @ x[self.support] + self.level * self.rate * x[self.scale]

    def at(self, x: Array) -> Array:
        if self.varying:
            return self.varying.at(x)
        linear = self.offset + self.weights @ x[self.support]
        if not self.rate:
            return linear
        return linear + self.scale_factor(x)[0] * (self.level + self.slope * x[self.effect])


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
    values: Array, own: Array, coordinates: Coordinates, x: Array
) -> list[Direction]:
    """`values` has a row for each target, and `own` is from `own_coordinates`."""
    directions: dict[int, Direction] = {}
    for target in np.flatnonzero(own >= 0).tolist():
        sign = np.sign(np.vdot(values[target] - values[target].mean(), x[own[target]]))
        directions[target] = Direction(own[[target]], np.array([sign or 1.0]))
    if len(derived := np.flatnonzero(own < 0)):
        forms = np.array([with_link(values[target]) for target in derived])
        predictors = np.unique([*coordinates.active, *_most_correlated(forms[:, 0], x)])
        flat = forms.reshape(-1, x.shape[1])
        weights = ridge(x[predictors], flat, TINY)
        residuals = (flat - weights.T @ x[predictors]).reshape(forms.shape)
        for index, target in enumerate(derived.tolist()):
            best = int(residuals[index].var(axis=1).argmin())
            pair, unexplained = weights[:, 2 * index : 2 * index + 2], residuals[index, best].var()
            directions[target] = _derived(
                forms[index], best, unexplained, predictors, pair, coordinates, x
            )
    return [directions[target] for target in range(len(values))]


def rank_gap(values: Array, a: Array) -> float:
    """The mean distance between a draw's ranks by a target and by a, as a share of the draws.

    This is Spearman's footrule over n².
    """
    ranks = np.argsort(values[np.argsort(a)], kind="stable")
    return float(np.abs(ranks - np.arange(len(a))).mean() / len(a))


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


def _derived(
    forms: Array,
    best: int,
    unexplained: float,
    predictors: Array,
    both: Array,
    coordinates: Coordinates,
    x: Array,
) -> Direction:
    """`both` has a column of regression weights for each form, of which `best` fits better
    and leaves the variance `unexplained`.
    """
    n, weights = x.shape[1], both[:, best]
    kept = np.abs(weights) > max(
        tuning.WEIGHT_Z_SCORE * np.sqrt(unexplained / n),
        tuning.NEGLIGIBLE_WEIGHT * np.abs(weights).max(),
    )
    kept[np.abs(weights).argmax()] = True
    support, by_weight = predictors[kept], predictors[np.argsort(-np.abs(both[:, 0]))]
    direction = Direction(support, ridge(x[support], forms[[best]], TINY)[:, 0])
    if unexplained > _EXACT_FIT:
        product = _with_product(forms[0], by_weight, support, coordinates, x)
        # An exponential also fits a step in a tail, but ranks no better and runs wild beyond it.
        if (
            product
            and (forms[0] - product.at(x)).var() <= unexplained / tuning.PRODUCT_IMPROVEMENT
            and rank_gap(forms[0], product.at(x)) < rank_gap(forms[0], direction.at(x))
        ):
            direction = product
    a = direction.at(x)
    sd = a.std() or 1.0
    return direction._replace(
        weights=direction.weights / sd,
        offset=(direction.offset - a.mean()) / sd,
        level=direction.level / sd,
        slope=direction.slope / sd,
    )


def _with_product(
    values: Array, by_weight: Array, support: Array, coordinates: Coordinates, x: Array
) -> Direction | None:
    """The best direction with a product. Pairs (e, h) are screened by how much of the linear fit's
    residual their product explains alone, and the best is fitted in full.
    """
    effects = by_weight[: tuning.PRODUCT_CANDIDATES]
    support = np.unique([*support[: len(values) // tuning.ROWS_PER_PRODUCT_PREDICTOR], *effects])
    residual = values - ridge(x[support], values[None], TINY)[:, 0] @ x[support]
    scales = np.unique([*coordinates.globals, *effects])
    factors = exponential(x[scales], _rates(coordinates)[scales, None])[0]
    factors -= factors.mean(axis=1, keepdims=True)
    explained = ((residual * x[effects]) @ factors.T) ** 2 / (
        x[effects] ** 2 @ (factors**2).T + TINY
    )
    explained *= effects[:, None] != scales
    e, h = np.unravel_index(explained.argmax(), explained.shape)
    if not explained[e, h] > 0:
        return None
    pair = int(scales[h]), int(effects[e])
    best, left = _product(values, support, *pair, coordinates, x)
    # Near zero, exp(xₕ) xₑ is much like exp(xₑ) xₕ, so the screening may have them the wrong way.
    if left > _EXACT_FIT and pair[1] in coordinates.strong_scales:
        other, less = _product(values, support, *pair[::-1], coordinates, x)
        best = other if less < left else best
    return best


def _product(
    values: Array, support: Array, scale: int, effect: int, coordinates: Coordinates, x: Array
) -> tuple[Direction, float]:
    """With the variance that it leaves."""
    best = Direction(support, np.zeros(0), 0, scale, effect, _rates(coordinates)[scale])
    factor = best.scale_factor(x)[0]
    terms = np.vstack([x[support], factor, factor * x[effect]])
    fit = ridge(terms, values[None], 1e-12)[:, 0]  # so that it can be solved
    weights, (level, slope) = np.split(fit, [-2])
    kept = (np.abs(weights) > tuning.NEGLIGIBLE_WEIGHT) | (support == effect)
    best = best._replace(support=support[kept], weights=weights[kept], level=level, slope=slope)
    return best, float(np.var(values - fit @ terms))


def _rates(coordinates: Coordinates) -> Array:
    """With the sd of z as its rate, exp(rate x) is proportional to exp(z)."""
    return np.minimum(coordinates.sd, tuning.MOST_LOG_SD)
