"""The effects' covariance given the scales, and the field that it gives for any direction.

Problem. Given the scales h, the effects are nearly normal, with a covariance Σ(h). The ideal field
for a direction a is then Σ(h) ∇a. A regression cannot learn so many terms for every target.

Formula. At a draw, the elimination's R = ∂u/∂x is triangular, and (RᵀR)⁻¹ estimates Σ(h). Least
squares on a few draws expands that in the `polynomials` w of the scales. The field

    G = Σᵢ wᵢ Θᵢ ∇a

has components on the effects alone. If ∇a depends on no effect, G does not depend on what it moves,
so SG = G·s has mean zero whatever Θ is. If the effects are normal and Θ is right, then

    SG = E[a | h] − a,        G·∇a = var(a | h).

Source. This is the first-order control of Mira, Solgi and Imparato (2013), given the scales. That
use of it is this project's own.
"""

from typing import NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.directions.direction import Direction
from streamcv.gradients.learned.fields import FieldValues
from streamcv.gradients.learned.polynomials import rows_to_fit
from streamcv.gradients.learned.regression import least_squares
from streamcv.gradients.learned.scales.elimination import Elimination
from streamcv.state import Array

_MOST_VALUES = 2**23
"""In Θ, which bounds a model's memory. With many effects, it leaves fewer of the polynomials."""


class Covariance(NamedTuple):
    """Θ has rows only for the effects that some direction uses. Its last row and column are zero,
    and stand for every other coordinate.
    """

    effects: Array
    theta: Array
    """Shaped (polynomial, row, column)."""
    rows: Array
    columns: Array
    """By coordinate, its place in Θ."""

    @classmethod
    def fit(
        cls, elimination: Elimination, effects: Array, points: Points, w: Array, used: Array
    ) -> "Covariance":
        x, effects = points.x[effects], effects[elimination.order]
        (own,) = np.isin(effects, used).nonzero()
        count = min(len(w), max(_MOST_VALUES // ((len(own) + 1) * (len(effects) + 1)), 1))
        draws = rows_to_fit(w, tuning.COVARIANCE_ROWS * count)
        shares = least_squares(w[:count, draws])
        theta = np.zeros((count, len(own) + 1, len(effects) + 1))
        for part, found in elimination.covariances(x[:, draws], w[:, draws]):
            theta[:, :-1, :-1] += np.tensordot(shares[:, part], found.take(own, axis=1), 1)
        rows, columns = np.full((2, len(points.x)), -1)
        rows[effects[own]], columns[effects] = np.arange(len(own)), np.arange(len(effects))
        return cls(effects, theta, rows, columns)

    def controls(self, s: Array, w: Array) -> Array:
        """SG for each effect alone, from the effects' scores."""
        found = np.zeros((self.theta.shape[1], s.shape[1]))
        for theta, polynomial in zip(self.theta, w, strict=True):
            found += polynomial * (theta[:, :-1] @ s)
        return found

    def serves(self, direction: Direction) -> bool:
        """Whether it depends on some effect, and its gradient on none."""
        moved = (self.rows[direction.effects] >= 0).any()
        return bool(moved and (self.columns[direction.scales] < 0).all())


class CovarianceFields:
    """G at some draws, for any direction that the `covariance` serves."""

    def __init__(self, covariance: Covariance, points: Points, w: Array) -> None:
        self.covariance, self._points, self._w = covariance, points, w[: len(covariance.theta)]
        self._controls = parallel.by_draws(
            covariance.controls, points.s[covariance.effects], self._w
        )

    def of(self, direction: Direction) -> FieldValues:
        own, (vectors, factors) = direction.effects, direction.slopes(self._points)
        _, theta, rows, columns = self.covariance
        # Shaped (pair of the gradient's terms, polynomial).
        between = vectors @ theta[:, rows[own, None], columns[own]] @ vectors.T
        pairs = np.dot(between.reshape(len(theta), -1).T, self._w).reshape(
            len(factors), *factors.shape
        )
        return FieldValues(
            np.einsum("kn,kn->n", factors, np.dot(vectors, self._controls[rows[own]])),
            np.einsum("kn,kn->n", factors, np.einsum("ln,kln->kn", factors, pairs)),
        )
