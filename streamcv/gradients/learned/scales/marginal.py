"""One scale's marginal density, and the controls that it gives.

Problem. After the effects are eliminated, the score cₕ of the scale h still varies with the other
scales. With that gone too, any function f(h) needs the control that cancels it.

Formula. For another scale k and a polynomial w, the control w cₖ + ∂w/∂xₖ has mean zero given h.
Regress cₕ on those, A, and on polynomials of h alone, with less weight on outlying draws:

    cₕ ≈ g(h) + θ·A,        s̃ = cₕ − θ·A.

Let q be the density whose score is g, and let Φ solve the Stein equation (Φq)′ = (f − E_q f) q.
The control is Φ s̃ + Φ′, so that

    f − (Φ s̃ + Φ′) = E_q f − Φ (s̃ − g).

Φ is interpolated linearly on a fine grid, and Φ′ is that line's own slope. So the control has mean
zero whatever g is, and however coarse the grid.

Tails decide the gain, and g is least sure there. So it may not turn back towards zero in a tail,
and is held constant just beyond the draws. The exception is a scale that reaches down to zero. If
its density is positive there, the score of z = log σ is 1 + O(σ²). So from where g has stopped
rising, or else from the last draw, it relaxes to that limit.

Source. For the Stein equation of a density in one dimension, see Ley, Reinert and Swan (2017),
doi:10.1214/16-PS278. The rules for the tails are this project's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.polynomials import Polynomials
from streamcv.gradients.learned.regression import TINY, Regression, cross_fitted
from streamcv.state import Array

GRID = np.sinh(np.linspace(-3.8, 3.8, 2001))
"""In sds: out to 22, for the long left tail of a log scale, and with steps of 0.004 in the bulk."""
_LEAST_DECAY = 0.3
"""In a tail, log q falls by at least so much for each sd."""
_SHOULDER = 0.1
"""The quantile at which g is compared with its value in the left tail."""
_OUTLYING = 4.0
"""A residual of so many times the median size has half the weight."""

FunctionsOfScale = Callable[[Array], Array]
"""It gives a row for each function."""


class Marginal(NamedTuple):
    theta: Array
    log_density: Array
    """log q on the grid, with a maximum of zero."""

    @classmethod
    def without_each(
        cls, h: Array, sd: float, score: Array, others: Array, ranks: Array, folds: list[slice]
    ) -> list["Marginal"]:
        """Fitted without each fold, and last on all the draws.

        `sd` is that of z. `others` are A, and `ranks` the places of their polynomials.
        """
        polynomials = Polynomials.fit(h[None], np.array([sd]))
        own, on_grid = (polynomials.values(each[None])[1:-1] for each in (h, GRID))
        features = np.vstack([own, others])
        prior_sds = np.r_[
            tuning.PRIOR_SD_OWN * np.arange(1.0, len(own) + 1) ** -tuning.OWN_DECAY,
            (ranks + 1.0) ** -tuning.OTHERS_DECAY,
        ]
        first = Regression.of(features, score[None]).tuned_ridge(prior_sds)[0][:, 0]
        residuals = score - first @ features
        squares = (residuals - residuals.mean()) ** 2
        weights = 1 / (1 + squares / (_OUTLYING**2 * np.median(squares) + TINY**2))
        regressions, found = Regression.without_each(features, score[None], folds, weights), []
        for fold, fit in zip((*folds, slice(0)), cross_fitted(regressions, prior_sds), strict=True):
            theta = fit[:, 0]
            seen, residuals, shares = np.delete(
                [h, score - theta @ features, weights], fold, axis=1
            )
            g = np.average(residuals, weights=shares) + theta[: len(own)] @ on_grid
            g = _with_tails(g, seen, sd)
            log = np.r_[0, np.cumsum((g[1:] + g[:-1]) / 2 * np.diff(GRID))]
            found.append(cls(theta[len(own) :], log - log.max()))
        return found

    def masses_beyond(self, h: Array) -> Array:
        """Of q, under the least of these draws and over the greatest."""
        masses = np.exp(self.log_density) * np.gradient(GRID)
        return np.array([h.min() > GRID, h.max() < GRID]) @ masses / masses.sum()

    def controls(self, functions: FunctionsOfScale, jumps: Array, h: Array, score: Array) -> Array:
        """Φ s̃ + Φ′ for each of the functions, which may be discontinuous at `jumps`."""
        grid = np.union1d(GRID, jumps)
        q, steps = np.exp(np.interp(grid, GRID, self.log_density)) + 1e-300, np.diff(grid)
        mass, f = (q[1:] + q[:-1]) / 2 * steps, functions(grid[:-1] + steps / 2)
        parts = (f - (f @ mass / mass.sum())[:, None]) * mass
        # Each side is summed from its own tail, where a difference would be all rounding.
        mode, phi = max(int(q.argmax()), 1), np.zeros((len(f), len(grid)))
        phi[:, 1:mode] = parts[:, : mode - 1].cumsum(axis=1)
        phi[:, mode:-1] = -parts[:, : mode - 1 : -1].cumsum(axis=1)[:, ::-1]
        phi /= q
        cell = (grid.searchsorted(h) - 1).clip(0, len(steps) - 1)
        start, slope = phi[:, cell], (phi[:, cell + 1] - phi[:, cell]) / steps[cell]
        inside = (grid[0] < h) & (h < grid[-1])
        return inside * ((start + slope * (h - grid[cell])) * score + slope)


def _with_tails(g: Array, h: Array, sd: float) -> Array:
    low, shoulder, high = np.quantile(h, [tuning.SCALE_TAIL, _SHOULDER, 1 - tuning.SCALE_TAIL])
    at_low, at_shoulder, at_high = np.interp([low, shoulder, high], GRID, g)
    is_flat = at_low < tuning.FLAT_TAIL * at_shoulder
    start = low if is_flat else h.min() - tuning.EXTRAPOLATION
    g = np.interp(GRID.clip(start, h.max() + tuning.EXTRAPOLATION), GRID, g)
    g = np.where(low > GRID, np.maximum(g, max(at_low, _LEAST_DECAY)), g)
    g = np.where(high < GRID, np.minimum(g, min(at_high, -_LEAST_DECAY)), g)
    # A score of 1 for z is one of `sd` for h.
    return g + np.maximum(g - sd, 0) * np.expm1(2 * sd * np.minimum(GRID - start, 0))
