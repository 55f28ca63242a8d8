"""Ridge regression of many responses on the same features.

Problem. Fit each response g by the features X, when these may be nearly as many as the n draws.

Formula. With everything centred, and each feature brought to length one, minimise

    ‖g − Xθ‖² + λ Σₖ (θₖ / prior sdₖ)².

`ridge` is given λ, and takes every prior sd as 1. `tuned_ridge` chooses each response's λ to
minimise the generalised cross-validation (GCV) score

    RSS(λ) / (1 − κ df(λ) / n)²,        df(λ) = Σᵢ dᵢ / (dᵢ + λ),

where the dᵢ are the eigenvalues of XᵀX once each feature is multiplied by its prior sd.

Source. Golub, Heath and Wahba (1979), doi:10.1080/00401706.1979.10489751, where κ = 1. Here it is
`tuning.GCV_INFLATION`, since a chain's draws are worth fewer independent ones.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.state import Array

TINY = 1e-9
"""Negligible beside a standardised quantity: it guards a division, or makes a system solvable."""
_PENALTIES = 10.0 ** np.arange(-12, 3, 2)
"""The λ that are tried. Each that is used costs a factorisation, and finer steps gain under 2%."""


class Regression(NamedTuple):
    """Centred products. Data have a column for each draw; θ is shaped (feature, response)."""

    gram: Array
    between: Array
    """Of the features with the responses."""
    total: Array
    """Each response's sum of squares."""
    n: int

    @classmethod
    def of(cls, features: Array, responses: Array) -> "Regression":
        return cls._centred(*_products(features, responses, [slice(None)], None)[0])

    @classmethod
    def without_each(
        cls, features: Array, responses: Array, folds: list[slice], weights: Array | None = None
    ) -> list["Regression"]:
        """With each fold left out in turn, and last with none. The draws are read only once."""
        parts = _products(features, responses, folds, weights)
        whole = [reduce(np.add, each) for each in zip(*parts, strict=True)]
        for part in parts:
            for total, own in zip(whole, part, strict=True):
                np.subtract(total, own, out=own)
        return [cls._centred(*products) for products in (*parts, whole)]

    @classmethod
    def _centred(cls, *products: Array) -> "Regression":
        """It overwrites the products."""
        gram, between, total, x, y, n = products
        gram -= x[:, None] * (x / n)
        between -= x[:, None] * (y / n)
        return cls(gram, between, total - y * y / n, int(n.round()))

    def part(self, features: Array, responses: slice) -> "Regression":
        gram, between, total, n = self
        own = gram[features[:, None], features], between[features, responses], total[responses]
        return Regression(*own, n)

    def ridge(self, penalty: float) -> Array:
        """The penalty is a share of a feature's variance."""
        unit = self._unit()
        scaled = self.gram * unit * unit.T + penalty * np.eye(len(unit))
        return unit * np.linalg.solve(scaled, unit * self.between)

    def tuned_ridge(self, prior_sds: Array) -> tuple[Array, Array]:
        """θ, and each response's penalty as generalised cross-validation chose it.

        `prior_sds` are the expected sizes of the standardised coefficients, up to a factor.
        """
        unit = self._unit() * prior_sds[:, None]
        eigenvalues, eigenvectors = np.linalg.eigh(self.gram * unit * unit.T)
        eigenvalues = np.maximum(eigenvalues, 0)
        rotated = eigenvectors.T @ (unit * self.between)
        inverse = 1 / (eigenvalues + _PENALTIES[:, None])
        explained = (inverse * (2 - eigenvalues * inverse)) @ rotated**2
        # The floors keep rounding from making either part of the score zero or negative.
        rss = np.maximum(self.total - explained, 1e-14 * self.total)
        spare = np.maximum(1 - tuning.GCV_INFLATION * (inverse @ eigenvalues) / self.n, 1e-3)
        best = (rss / spare[:, None] ** 2).argmin(axis=0)
        return unit * (eigenvectors @ (inverse[best].T * rotated)), _PENALTIES[best]

    def with_penalties(self, prior_sds: Array, penalties: Array) -> Array:
        """θ. A few factorisations cost far less than the eigenvectors."""
        unit = self._unit() * prior_sds[:, None]
        gram, theta = self.gram * (unit * unit.T), unit * self.between
        for penalty in np.unique(penalties):
            own = penalties == penalty
            theta[:, own] = np.linalg.solve(gram + penalty * np.eye(len(gram)), theta[:, own])
        return unit * theta

    def _unit(self) -> Array:
        """A column of what brings each feature to length one, or zero for a constant."""
        size = np.sqrt(self.gram.diagonal())[:, None]
        return np.where(size > TINY, 1 / np.maximum(size, TINY), 0)


def _products(
    features: Array, responses: Array, folds: list[slice], weights: Array | None
) -> list[tuple[Array, ...]]:
    """In each fold, the weighted products of those two and the constant. Centring saves digits."""
    x_mean, y_mean = (each.mean(axis=1, keepdims=True) for each in (features, responses))

    def of_fold(fold: slice) -> tuple[Array, ...]:
        x, y = features[:, fold] - x_mean, responses[:, fold] - y_mean
        one = np.ones(x.shape[1])
        if weights is not None:
            one = np.sqrt(weights[fold] / weights.mean())
            x, y = x * one, y * one
        return x @ x.T, x @ y.T, np.vecdot(y, y), x @ one, y @ one, np.array(one @ one)

    return parallel.each(of_fold, folds)


def cross_fitted(regressions: list[Regression], prior_sds: Array) -> list[Array]:
    """θ for each of `Regression.without_each`, with the penalties that suit the last."""
    last, penalties = regressions[-1].tuned_ridge(prior_sds)
    fits = parallel.each(lambda each: each.with_penalties(prior_sds, penalties), regressions[:-1])
    return [*fits, last]


def subtract_cross_fitted(
    series: Array, controls: Array, prior_sds: Array, folds: list[slice]
) -> tuple[Array, Array]:
    """Take from each fold of the series, in place, the controls as fitted on the other folds.

    It returns the series less the fit on all the draws, and the θ of that fit.
    """
    rows = series.reshape(-1, controls.shape[1])
    *fits, last = cross_fitted(Regression.without_each(controls, rows, folds), prior_sds)
    refitted = rows - last.T @ controls
    for fit, fold in zip(fits, folds, strict=True):
        rows[:, fold] -= fit.T @ controls[:, fold]
    return refitted.reshape(series.shape), last


def ridge(features: Array, responses: Array, penalty: float) -> Array:
    return Regression.of(features, responses).ridge(penalty)


def least_squares(features: Array) -> Array:
    """The matrix that takes a series to its coefficients on standardised features, uncentred."""
    gram = features @ features.T + TINY * features.shape[1] * np.eye(len(features))
    return np.linalg.inv(gram) @ features
