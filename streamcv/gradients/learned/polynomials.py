"""Polynomials in the scale coordinates, in which all that varies with them is expanded.

Problem. An effect's conditional mean and sd are smooth in a scale σ, but not in log σ, whose left
tail is long and changes nothing.

Formula. For each scale coordinate x, let t be exp(r x), standardised. With r half the sd of z, that
is √σ for z = log σ, which is usually close to symmetric. But r is at most half the left skew of x,
so that a correlation's coordinate, which is symmetric already, stays so. The functions are products

    w = Πₖ Hₚₖ(tₖ)

of Hermite polynomials, in whose recurrence the later factors of t are softly clipped. They come in
falling order of Πₖ εₖ^pₖ, where εₖ is the sd of the kth scale coordinate, so that a scale which
varies little gets few powers. Last come the x themselves, since the log sd of a centred effect is
linear in log σ however small that is.

Source. The choice and the order are this project's own.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.multipliers import exponential, soft_clip
from streamcv.gradients.learned.regression import TINY
from streamcv.state import Array

_SPREADS = (0.05, 1.5)
"""Bounds on 2r, for a coordinate that is not the log of anything."""
_VARIANCE = 0.7
"""Roughly that of t, for which the polynomials are then nearly orthogonal."""


@dataclass(frozen=True, eq=False)
class Polynomials:
    rates: Array
    means: Array
    sds: Array
    """Each of these three is a column, with a row for each scale."""
    powers: Array
    """Shaped (function, scale)."""
    bounds: tuple[float, ...]
    """Of the soft clips, by factor. The last serves for all later ones."""

    @classmethod
    def fit(cls, x: Array, spreads: Array, count: int | None = None) -> "Polynomials":
        """`x` has a row for each scale, and `spreads` are their sds before standardising."""
        skews = np.vecdot(x * x, x) / x.shape[1]
        rates = np.minimum(spreads, -skews)[:, None].clip(*_SPREADS) / 2
        grown = exponential(x, rates)[0]
        means, sds = grown.mean(axis=1, keepdims=True), grown.std(axis=1, keepdims=True) + TINY
        return cls(rates, means, sds, _powers(spreads)[:count], tuning.POWER_BOUNDS)

    def of_scale(self, k: int) -> "Polynomials":
        """The lowest of one scale alone."""
        powers = np.arange(tuning.SHARED_CONTROLS + 1)[:, None]
        return Polynomials(self.rates[[k]], self.means[[k]], self.sds[[k]], powers, self.bounds)

    def values(self, x: Array) -> Array:
        """w, shaped (function, draw)."""
        table = _hermite([y for y, _ in self._factors(x)], x.shape)
        found = np.ones((len(self.powers) + len(x), x.shape[1]))
        for k, powers in enumerate(self.powers.T):
            found[: len(powers)] *= table[powers, k]
        found[len(self.powers) :] = x
        return found

    def slopes(self, x: Array) -> Array:
        """The derivatives of w, shaped (scale, function, draw)."""
        factors = self._factors(x)
        table = _hermite([y for y, _ in factors], x.shape)
        by_power = np.zeros_like(table)
        for p, (y, dy) in enumerate(factors):
            back = _VARIANCE * p**0.5 * by_power[p - 1]
            by_power[p + 1] = (dy * table[p] + y * by_power[p] - back) / (p + 1) ** 0.5
        found = np.ones((len(x), len(self.powers) + len(x), x.shape[1]))
        for k, powers in enumerate(self.powers.T):
            products, factor = found[:, : len(powers)], table[powers, k]
            products[:k] *= factor
            products[k] *= by_power[powers, k]
            products[k + 1 :] *= factor
        found[:, len(self.powers) :] = np.eye(len(x))[..., None]
        return found

    def _factors(self, x: Array) -> list[tuple[Array, Array]]:
        """The clipped t for each step of the recurrence, with its derivative in x."""
        grown, growth = exponential(x, self.rates)
        t, steps = (grown - self.means) / self.sds, self.powers.max(initial=0)
        clips = (soft_clip(t, bound) for bound in self.bounds[:steps])
        found = [(y, dy * growth / self.sds) for y, dy in clips]
        return found + found[-1:] * (steps - len(found))


_NONE = np.empty((0, 1))
CONSTANT = Polynomials(_NONE, _NONE, _NONE, np.empty((1, 0), dtype=int), ())
"""Of no scale: 1 alone."""


@lru_cache(maxsize=64)
def exponential_alone(rate: float) -> Polynomials:
    """1, exp(rate x) with no clip, and x. Targets share it, so that it is evaluated once."""
    rates, means, sds = np.reshape([rate, 0, 1], (3, 1, 1))
    return Polynomials(rates, means, sds, np.array([[0], [1]]), (np.inf,))


def rows_to_fit(w: Array, rows: int) -> Array:
    """A fit with little noise needs few rows, but it needs those in the scales' tails."""
    if w.shape[1] <= rows:
        return np.arange(w.shape[1])
    basis, count = np.linalg.qr(w.T)[0], int(tuning.TAIL_SHARE * rows)
    tails, rest = np.split(np.argsort(-np.vecdot(basis, basis)), [count])
    spaced = np.linspace(0, len(rest) - 1, rows - count).astype(int)
    return np.r_[tails, np.sort(rest)[spaced]]


def _hermite(factors: list[Array], shape: tuple[int, ...]) -> Array:
    """The H, shaped (power, scale, draw)."""
    table = np.ones((len(factors) + 1, *shape))
    for p, y in enumerate(factors):
        table[p + 1] = (y * table[p] - _VARIANCE * p**0.5 * table[p - 1]) / (p + 1) ** 0.5
    return table


def _powers(spreads: Array) -> Array:
    costs = -np.log(np.clip(spreads, *tuning.SCALE_SPREADS))
    powers = np.zeros((1, len(costs)), dtype=int)
    for _ in range(tuning.MOST_POWER):
        raised = (powers[:, None] + np.eye(len(costs), dtype=int)).reshape(-1, len(costs))
        powers = np.unique(np.vstack([powers, raised]), axis=0)
        powers = powers[np.argsort(powers @ costs, kind="stable")[: tuning.SCALE_POLYNOMIALS]]
    return powers
