"""Each statistic's least-squares combination of a target's features, with every fold left out."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcv.state import Array

_PENALTY = 4
_ALIKE = (slice(0, 1), slice(1, 2), slice(2, None))
"""Statistics that share a penalty: the value, its square, and the indicators."""


class Combination(NamedTuple):
    common: Array
    """Shape (statistic, feature)."""
    own: Array

    def controls(self, common: Array, own: Array) -> Array:
        return self.common @ common + (self.own[:, None] @ own)[:, 0]


class _Products(NamedTuple):
    """Centred, at unit scale. The first axis is the fold left out, and last comes none."""

    common: Array
    between: Array
    """Of the common features with each statistic's own, and then with the statistic."""
    own: Array

    def solved(self, folds: slice, statistics: slice, penalty: float) -> tuple[Array, Array, Array]:
        """Both kinds of coefficient, and the share of each statistic that is left."""
        between = self.between[folds, :, statistics]
        count, p, _, q = between.shape
        flat = np.linalg.solve(
            self.common[folds] + penalty * np.eye(p), between.reshape(count, p, -1)
        )
        by_common = flat.reshape(between.shape).swapaxes(1, 2)
        left = self.own[folds, statistics] - between.transpose(0, 2, 3, 1) @ by_common
        own = np.linalg.solve(left[..., :-1, :-1] + penalty * np.eye(q - 1), left[..., :-1, -1:])
        common = by_common[..., -1] - (by_common[..., :-1] @ own)[..., 0]
        return common, own[..., 0], left[..., -1, -1] - (left[..., -1:, :-1] @ own)[..., 0, 0]


def combinations(
    common: Array, own: Array, statistics: Array, edges: list[int]
) -> list[Combination]:
    """One that is fitted without each fold, and last one that is fitted on all the rows.

    All statistics share the features `common` (p, n). Each also has its own (statistic, q, n).
    """
    (p, n), rest = common.shape, np.concatenate([own, statistics[:, None]], axis=1)
    (common, common_size), (rest, rest_size) = _unit(common), _unit(rest)
    products = _products(common, rest, [slice(*pair) for pair in pairwise(edges)])
    left = products.solved(slice(-1, None), slice(None), 1e-9)[2][0].clip(1e-12, 1)
    # The less there is to explain, the less noise there is to guard against.
    parts = [
        products.solved(slice(None), alike, max(_PENALTY * np.median(left[alike]) * p / n, 1e-11))
        for alike in _ALIKE
    ]
    by_common, by_own = (
        np.concatenate([part[index] for part in parts], axis=1) for index in (0, 1)
    )
    size = np.where(np.isfinite(rest_size[:, -1:]), rest_size[:, -1:], 0)
    pairs = zip(by_common * size / common_size, by_own * size / rest_size[:, :-1], strict=True)
    return [Combination(*pair) for pair in pairs]


def _unit(rows: Array) -> tuple[Array, Array]:
    """Centred and of length one, and their lengths: infinite for a row that is constant."""
    rows = rows - rows.mean(axis=-1, keepdims=True)
    size = np.sqrt(np.vecdot(rows, rows))
    size = np.where(size > 1e-9, size, np.inf)
    rows /= size[..., None]
    return rows, size


def _products(common: Array, rest: Array, folds: list[slice]) -> _Products:
    def without(each: list[Array]) -> Array:
        return np.sum(each, axis=0) - np.array([*each, 0 * each[0]])

    flat = rest.reshape(-1, rest.shape[-1])
    rows = without([np.array(fold.stop - fold.start) for fold in folds])[:, None, None]
    sums = without([common[:, fold].sum(axis=1) for fold in folds])[..., None]
    rest_sums = without([rest[..., fold].sum(axis=2) for fold in folds])[..., None]
    gram = without([common[:, fold] @ common[:, fold].T for fold in folds])
    between = without([common[:, fold] @ flat[:, fold].T for fold in folds])
    own = without([rest[..., fold] @ rest[..., fold].mT for fold in folds])
    between -= sums * rest_sums.reshape(len(rows), 1, -1) / rows
    return _Products(
        gram - sums * sums.mT / rows,
        between.reshape(*between.shape[:2], *rest.shape[:2]),
        own - rest_sums * rest_sums.mT / rows[..., None],
    )
