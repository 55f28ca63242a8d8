"""The package's formula, and its gradient."""

from typing import NamedTuple

import numpy as np

from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.polynomials import CONSTANT, Polynomials
from streamcv.state import Array


class Direction(NamedTuple):
    effects: Array
    scales: Array
    polynomials: Polynomials
    theta: Array
    """Shaped (effect, polynomial), with a last row for x₀."""
    weights: Array = np.empty(0)
    """The mean gradient at the `support`, once it is `standardised`."""

    @classmethod
    def linear(cls, effects: Array, weights: Array) -> "Direction":
        return cls(effects, effects[:0], CONSTANT, np.append(weights, 0)[:, None], weights)

    @property
    def support(self) -> Array:
        return np.append(self.effects, self.scales)

    def standardised(self, points: Points) -> "Direction":
        a = self.at(points)
        theta = self.theta / (sd := a.std() or 1.0)
        theta[-1, 0] -= a.mean() / sd
        return self._replace(theta=theta, weights=self.gradient(points.few).mean(axis=1) / sd)

    def at(self, points: Points) -> Array:
        vectors, factors = self.slopes(points)
        found = np.einsum("kn,kn->n", factors, np.dot(vectors, points.x[self.effects]))
        return found + np.dot(self.theta[-1], self._w(points))

    def slopes(self, points: Points) -> tuple[Array, Array]:
        """The gradient in the effects, as a sum of few terms: vectors, and factors at each draw."""
        theta, w = self.theta[:-1], self._w(points)
        return (theta.T, w) if len(w) <= len(theta) else (np.eye(len(theta)), theta @ w)

    def gradient(self, points: Points) -> Array:
        """∇a, with a row for each coordinate of the `support`."""
        vectors, factors = self.slopes(points)
        by_effect = np.dot(vectors.T, factors)
        if not len(self.scales):
            return by_effect
        slopes = self.theta @ points.polynomial_slopes(self.polynomials, *self.scales.tolist())
        by_scale = np.einsum("ken,en->kn", slopes[:, :-1], points.x[self.effects]) + slopes[:, -1]
        return np.vstack([by_effect, by_scale])

    def _w(self, points: Points) -> Array:
        return points.polynomials(self.polynomials, *self.scales.tolist())


def rank_gap(values: Array, a: Array) -> float:
    """The mean distance between a draw's ranks by a target and by a, as a share of the draws.

    This is Spearman's footrule over n².
    """
    ranks = np.argsort(values[np.argsort(a)], kind="stable")
    return float(np.abs(ranks - np.arange(len(a))).mean() / len(a))
