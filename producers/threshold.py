import math

import numpy as np

from producers.base import DiscreteWalk
from producers.data import Data
from streamcv.controls import DiscreteMetropolis
from streamcv.state.layout import Array

_REACH = 10
_JUMPS = [jump for jump in range(-_REACH, _REACH + 1) if jump]
_MOST_THRESHOLDS = 1000


class Threshold(DiscreteWalk):
    """Section 6.3: Metropolis over the two thresholds of an autoregression for interest rates.

    G is the indicators of the three likeliest pairs. A state numbers a cell of the grid, which has
    a border of impossible cells so that a proposal off it is rejected.
    """

    targets = ("top_pair",)
    controls = ("top1", "top2", "top3")
    data_columns = ("rate",)

    def prepare(self, data: Data | None) -> None:
        self.rates = data.numbers("rate") if data else _generated_rates()
        self.thresholds = np.unique(self.rates)[2:-2]
        if data and not 2 <= len(self.thresholds) <= _MOST_THRESHOLDS:
            data.refuse("rate", f"needs from 6 to {_MOST_THRESHOLDS + 4} different values")
        self.log_posterior = log_posterior(self.rates, self.thresholds)
        bordered = np.pad(self.log_posterior, _REACH, constant_values=-np.inf)
        top = np.argsort(-bordered, axis=None)[:3].tolist()
        jumps = [jump * stride for jump in _JUMPS for stride in (1, len(bordered))]
        self.first_state = top[0]
        self.walk = DiscreteMetropolis(
            bordered.ravel().tolist().__getitem__,
            lambda cell: [cell + jump for jump in jumps],
            basis=lambda cell: [cell == each for each in top],
            symmetric=True,
        )

    def target(self, g: Array) -> Array:
        return g[:, :1]


def log_posterior(rates: Array, thresholds: Array) -> Array:
    """Of (c₁, c₂), with α and σ integrated exactly and ω = 1 + γ by the trapezium rule in log ω."""
    x, y = rates[:-1] - rates.mean(), np.diff(rates)
    terms = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])
    below, total = terms @ (rates[:-1, None] <= thresholds), terms.sum(axis=1)[:, None, None]
    first, second = np.ogrid[: len(thresholds), : len(thresholds)]
    low, high = below[:, np.minimum(first, second)], below[:, np.maximum(first, second)]
    # For each regime of the mean, sums over its calm points and over its volatile ones.
    regimes = [(low, below[:, first] - low), (high - below[:, first], total - high)]
    volatile = len(x) - below[0, second]

    result = np.full(low.shape[1:], -np.inf)
    with np.errstate(all="ignore"):
        for log_ratio in np.arange(-8, 5, 0.125):
            ratio = math.exp(log_ratio)
            determinant, residual = np.ones_like(result), np.zeros_like(result)
            for calm, wild in regimes:
                n, sx, sy, sxx, sxy, syy = calm + wild / ratio
                spread = sxx - sx * sx / n
                determinant *= np.where(spread > 1e-9 * sxx, n * spread, np.nan)
                residual += syy - sy * sy / n - (sxy - sx * sy / n) ** 2 / spread
            fit = volatile * log_ratio + np.log(determinant) + (len(x) - 4) * np.log(residual)
            result = np.logaddexp(result, log_ratio - ratio - fit / 2)
    # A regime with one distinct rate does not identify its line.
    return np.where(np.isfinite(result), result, -np.inf)


def _generated_rates() -> Array:
    rng, rates = np.random.default_rng(0), [5.0]
    for noise in rng.standard_normal(455):
        rate = rates[-1]
        # Both breaks are sharp, so that the walk does not wander over the whole grid.
        drift = 0.1 * (8 - rate) if rate <= 8 else -2.0
        rates.append(round(rate + drift + noise * (0.3 if rate <= 7 else 0.9), 2))
    return np.array(rates)
