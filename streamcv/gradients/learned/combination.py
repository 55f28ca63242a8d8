"""Each statistic's ridge regression on a target's features, with each fold left out in turn.

Problem. The statistics of a target share p features C, and each has q more of its own, O. Each
needs a regression for every fold, so the work on C must be shared.

Formula. With everything centred and of length one, the statistic h gets the α and β that minimise

    ‖h − Cα − Oβ‖² + λ (‖α‖² + ‖β‖²),        λ = tuning.COMBINATION_PENALTY (1 − R²) p / n.

R² is that of the unpenalised fit on all n draws: the less is left unexplained, the less noise there
is to guard against. The indicators share their median λ. Let A = (CᵀC + λI)⁻¹CᵀO, and b likewise
for h. Block elimination then leaves a system of size q for each statistic:

    (OᵀO − OᵀC A + λI) β = Oᵀh − OᵀC b,        α = b − Aβ.

Controls from marginal scores get a small penalty of their own too. Their tails are extrapolated, so
they should give way where the others fit as well. The products without a fold are those of all the
draws, less that fold's. Several targets are fitted at once, along a first axis.

Source. For ridge regression on Stein controls, see South, Oates, Mira and Drovandi (2023). The rule
for λ is this project's own.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.regression import TINY
from streamcv.state import Array

_ALIKE = (slice(0, 1), slice(1, 2), slice(2, None))
"""Statistics that share a penalty: the value, its square, and the indicators."""
_CONSTANT = 1e-12
"""A row with less of its sum of squares than this about its mean has only rounding there."""
_LEAST_PENALTY = 1e-11
"""Keeps the system solvable where features are collinear and the fit is exact."""
_ZERO = 1e-18
"""A row with a smaller sum of squares is zero but for rounding."""


class Combination(NamedTuple):
    common: Array
    """α in the features' own units, shaped (target, statistic, feature)."""
    own: Array
    """β likewise."""

    def with_only_last(self) -> "Combination":
        """Each statistic of a single target takes one of the last common features, as it is."""
        _, statistics, count = self.common.shape
        last = np.eye(statistics, count, count - statistics)
        return Combination(last[None], np.zeros_like(self.own))

    def controls(self, common: Array, own: Array) -> Array:
        found = self.common @ common
        found += np.einsum("tsf,tsfn->tsn", self.own, own)
        return found


class _Products(NamedTuple):
    """Centred, at unit scale. The first axes are the fold left out (last, none) and the target."""

    common: Array
    between: Array
    """Of each statistic's own features and itself, with the common features."""
    own: Array
    """Of each statistic's own features and itself, with each other."""

    def solved(
        self, folds: slice, penalties: list[tuple[slice, Array]]
    ) -> tuple[Array, Array, Array]:
        """α, β, and the minimum, which is 1 − R² if there is no penalty.

        The targets' penalties come with the statistics that share them.
        """
        common, between, own = self.common[folds], self.between[folds], self.own[folds].copy()
        # The rows of `fits` are Aᵀ and then bᵀ; the last column of `schur` holds Oᵀh − OᵀC b.
        fits = np.empty_like(between)
        for alike, penalty in penalties:
            np.einsum("ftsii->ftsi", own)[:, :, alike, :-1] += penalty[:, None, None]
            gram = common + penalty[:, None, None] * np.eye(common.shape[-1])
            sides = between[:, :, alike]
            flat = sides.reshape(*gram.shape[:2], -1, gram.shape[2])
            fits[:, :, alike] = np.linalg.solve(gram, flat.mT).mT.reshape(sides.shape)
        schur = own - between @ fits.mT
        beta = np.linalg.solve(schur[..., :-1, :-1], schur[..., :-1, -1:])[..., 0]
        alpha = fits[..., -1, :] - np.vecmat(beta, fits[..., :-1, :])
        return alpha, beta, schur[..., -1, -1] - np.vecdot(schur[..., -1, :-1], beta)


def combinations(
    common: Array, rest: Array, from_scales: int, edges: list[int]
) -> list[Combination]:
    """One that is fitted without each fold, and last one that is fitted on all the rows.

    A target's statistics share the features `common` (target, p, n), of which the last
    `from_scales` are from marginal scores. `rest` (target, statistic, q + 1, n) has each one's own,
    and then the statistic.
    """
    targets, p, n = common.shape
    products, common_size, rest_size = _products(
        common, rest, [slice(*pair) for pair in pairwise(edges)]
    )
    np.einsum("ftii->fti", products.common)[..., p - from_scales :] += tuning.MARGINAL_PENALTY
    minimum = products.solved(slice(-1, None), [(slice(None), np.full(targets, TINY))])[2][0]
    unexplained, penalties = minimum.clip(_CONSTANT, 1), []
    for alike in _ALIKE:
        penalty = tuning.COMBINATION_PENALTY * np.median(unexplained[:, alike], axis=1) * p / n
        penalties.append((alike, np.maximum(penalty, _LEAST_PENALTY)))
    by_common, by_own, _ = products.solved(slice(None), penalties)
    # Back to the original units. A constant statistic gets no control.
    size = np.where(np.isfinite(rest_size[..., -1:]), rest_size[..., -1:], 0)
    by_common *= size / common_size[:, None]
    by_own *= size / rest_size[..., :-1]
    return list(map(Combination, by_common, by_own))


def _products(common: Array, rest: Array, folds: list[slice]) -> tuple[_Products, Array, Array]:
    """With the centred length of each row. Controls have mean zero, so raw sums lose no digits."""

    def without(each: list[Array]) -> Array:
        parts = np.array([*each, np.zeros_like(each[0])])
        return np.subtract(parts.sum(axis=0), parts, out=parts)

    flat, ones = rest.reshape(len(rest), -1, rest.shape[-1]), np.ones(rest.shape[-1])
    rows = without([np.array(fold.stop - fold.start) for fold in folds])[:, None, None, None]
    sums, rest_sums = (
        without([each[..., fold] @ ones[fold] for fold in folds])[..., None]
        for each in (common, flat)
    )
    gram, common_size = _centred(
        without([common[..., fold] @ common[..., fold].mT for fold in folds]), sums, rows
    )
    own, rest_size = _centred(
        without([np.vecdot(rest[..., None, fold], rest[:, :, None, :, fold]) for fold in folds]),
        rest_sums.reshape(len(rows), *rest.shape[:3], 1),
        rows[..., None],
    )
    between = without([flat[..., fold] @ common[..., fold].mT for fold in folds])
    between -= rest_sums * (sums.mT / rows)
    between /= rest_size.reshape(len(rest), -1, 1) * common_size[:, None]
    between = between.reshape(len(rows), *rest.shape[:3], -1)
    return _Products(gram, between, own), common_size, rest_size


def _centred(products: Array, sums: Array, rows: Array) -> tuple[Array, Array]:
    """At unit scale; and the lengths over all folds, which are infinite for a constant."""
    centred = products - sums * (sums.mT / rows)
    raw, squares = (each[-1].diagonal(0, -2, -1) for each in (products, centred))
    size = np.sqrt(np.where(squares > np.maximum(_CONSTANT * raw, _ZERO), squares, np.inf))
    return centred / (size[..., None] * size[..., None, :]), size
