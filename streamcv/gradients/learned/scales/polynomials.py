"""Polynomials in the scale coordinates, in which every conditional's parameters are expanded.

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

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.multipliers import exponential, soft_clip
from streamcv.gradients.learned.regression import TINY
from streamcv.state import Array

_SPREADS = (0.05, 1.5)
"""Bounds on 2r, for a coordinate that is not the log of anything."""
_VARIANCE = 0.7
"""Roughly that of t, for which the polynomials are then nearly orthogonal."""


class Polynomials(NamedTuple):
    rates: Array
    means: Array
    sds: Array
    """Each of these three is a column, with a row for each scale."""
    powers: Array
    """Shaped (function, scale)."""

    @classmethod
    def fit(cls, x: Array, spreads: Array) -> "Polynomials":
        """`x` has a row for each scale, and `spreads` are their sds before standardising."""
        skews = np.vecdot(x * x, x) / x.shape[1]
        rates = np.minimum(spreads, -skews)[:, None].clip(*_SPREADS) / 2
        grown = exponential(x, rates)[0]
        sds = grown.std(axis=1, keepdims=True) + TINY
        return cls(rates, grown.mean(axis=1, keepdims=True), sds, _powers(spreads))

    def of_scale(self, k: int) -> "Polynomials":
        """The lowest of one scale alone."""
        powers = np.arange(tuning.SHARED_CONTROLS + 1)[:, None]
        return Polynomials(self.rates[[k]], self.means[[k]], self.sds[[k]], powers)

    def values(self, x: Array) -> Array:
        """w, shaped (function, draw)."""
        table, found = self._hermite(x)[0], np.ones((len(self.powers) + len(x), x.shape[1]))
        for k, powers in enumerate(self.powers.T):
            found[: len(powers)] *= table[powers, k]
        found[len(self.powers) :] = x
        return found

    def at(self, x: Array) -> tuple[Array, Array]:
        """w, and its derivatives shaped (scale, function, draw)."""
        own = self.powers.T, np.arange(len(x))[:, None]
        factors, derivatives = (each[own] for each in self._hermite(x))
        for k, factor in enumerate(factors):
            derivatives[:k] *= factor
            derivatives[k + 1 :] *= factor
        units = np.broadcast_to(np.eye(len(x))[..., None], (len(x), *x.shape))
        return np.vstack([factors.prod(axis=0), x]), np.hstack([derivatives, units])

    def _hermite(self, x: Array) -> tuple[Array, Array]:
        """The H and their derivatives in x, shaped (power, scale, draw)."""
        grown, growth = exponential(x, self.rates)
        t, slope = (grown - self.means) / self.sds, growth / self.sds
        table, slopes, bounds = [np.ones_like(t)], [np.zeros_like(t)], tuning.POWER_BOUNDS
        for p in range(self.powers.max()):
            y, dy = soft_clip(t, bounds[min(p, len(bounds) - 1)])
            back, size = _VARIANCE * p**0.5, (p + 1) ** 0.5
            slopes.append((dy * slope * table[p] + y * slopes[p] - back * slopes[p - 1]) / size)
            table.append((y * table[p] - back * table[p - 1]) / size)
        return np.array(table), np.array(slopes)


def _powers(spreads: Array) -> Array:
    costs = -np.log(np.clip(spreads, *tuning.SCALE_SPREADS))
    powers = np.zeros((1, len(costs)), dtype=int)
    for _ in range(tuning.MOST_POWER):
        raised = (powers[:, None] + np.eye(len(costs), dtype=int)).reshape(-1, len(costs))
        powers = np.unique(np.vstack([powers, raised]), axis=0)
        powers = powers[np.argsort(powers @ costs, kind="stable")[: tuning.SCALE_POLYNOMIALS]]
    return powers
