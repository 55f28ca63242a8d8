"""Calling a user's log density at points that the sampler did not choose."""

import warnings
from collections.abc import Callable

import numpy as np

from streamcv.state import Array

LogDensity = Callable[[Array], tuple[Array, Array]]
"""From points (n, d) to log π (n,) and +∇ log π (n, d)."""


class Density:
    """Where the function is NaN or raises, as it may beyond a bound, log π is −∞."""

    def __init__(self, function: LogDensity) -> None:
        self._function, self.calls = function, 0

    def __call__(self, points: Array) -> tuple[Array, Array]:
        self.calls += len(points)
        with warnings.catch_warnings(action="ignore"):
            levels, gradients = self._tried(points)
        return np.where(np.isfinite(levels), levels, -np.inf), gradients

    def _tried(self, points: Array) -> tuple[Array, Array]:
        try:
            # The function may change its argument in place.
            levels, gradients = self._function(points.copy())
            return np.asarray(levels, float), np.asarray(gradients, float).reshape(points.shape)
        except Exception:
            if len(points) < 2:
                return np.full(len(points), np.nan), np.full(points.shape, np.nan)
        each = [self._tried(point[None]) for point in points]
        return np.concatenate([one[0] for one in each]), np.concatenate([one[1] for one in each])
