"""Controls for latent targets, whose distribution given the other variables is known.

Problem. A label, or an effect that has been integrated out of the score, is no function of the
coordinates x, so no Stein control can follow its own noise.

Formula. Replace each statistic by its conditional mean, which has the same expectation. With μ, v
and Φ the target's conditional mean, variance and distribution function, the value, its square and
the indicator at a node t become

    μ,        (μ − centre)² + v,        Φ(t).

These are smooth, so unlike an indicator they need no features of their own. All are regressed, with
each fold left out in turn, on the same controls: the terms of `fields`, any residuals, and in few
dimensions the fields V = ∇P of Hermite polynomials P in y = soft_clip(x), for which

    SV = Σᵢ (∂P/∂yᵢ) sᵢ + (∂²P/∂yᵢ²) yᵢ′.

Sources. Conditioning is the Rao–Blackwellisation of Gelfand and Smith (1990), JASA 85, 398–409. For
controls on top of it, see Berg, Zhu and Clayton (2019), arXiv:1912.06926.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.latent import Latent, LatentGroup
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.fields import Basis
from streamcv.gradients.learned.multipliers import soft_clip
from streamcv.gradients.learned.regression import subtract_cross_fitted
from streamcv.gradients.learned.targets import group_means
from streamcv.state import Array, controlled

_SERIES_AT_ONCE = 1024
"""Bounds the memory of the statistics in hand."""


@dataclass
class LatentModel:
    latent: Latent
    basis: Basis | None
    degree: int
    """Of the polynomials, or 0 for none."""
    centres: Array
    nodes: Array
    """Both are for all the targets."""
    coefficients: list[Array]
    """For each batch of series, fitted on all the rows."""

    @classmethod
    def of(cls, latent: Latent, basis: Basis | None, values: Array, nodes: Array) -> "LatentModel":
        d = len(basis.coordinates.mean) if basis else 0
        room = min(len(values) // tuning.ROWS_PER_POLYNOMIAL, tuning.MOST_POLYNOMIALS)
        degrees = [k for k in range(3, tuning.MOST_DEGREE + 1) if d and comb(d + k, k) <= room]
        return cls(latent, basis, max(degrees, default=0), values.mean(axis=0), nodes, [])

    def means(
        self, points: Points, conditionals: Array, starts: Array, folds: list[slice] | None
    ) -> Array:
        """Of the controlled series over groups of rows, shaped (latent target, group, column).

        With `folds` it cross-fits these rows. Without, it applies the last fit to them.
        """
        controls, prior_sds = self._controls(points)
        n, found = len(conditionals), []
        for index, (group, columns) in enumerate(self._batches(conditionals)):
            series = self._statistics(group, columns)
            rows = series.reshape(-1, n)
            unknown = ~np.isfinite(rows).all(axis=1)
            rows[unknown], refitted = 0, None
            if len(controls) and folds:
                refitted, theta = subtract_cross_fitted(series, controls, prior_sds, folds)
                self.coefficients.append(theta)
            elif len(controls):
                rows -= self.coefficients[index].T @ controls
            rows[unknown] = np.nan
            means = group_means(series, refitted, starts)
            centres = self.centres[group.targets, None]
            means[..., controlled.VALUE] += centres
            means[..., controlled.CENTRE] = centres
            means[..., controlled.NODES] = self.nodes[group.targets, None]
            means[..., controlled.RANK_GAP] = controlled.LATENT if group.conditional else 0
            found.append(means)
        return np.concatenate(found)

    def _batches(self, conditionals: Array) -> Iterator[tuple[LatentGroup, Array]]:
        """Groups of like targets, joined or cut to a size that shares out each fit's fixed cost."""
        parts: list[tuple[LatentGroup, Array]] = []
        for group, columns in self.latent.split(conditionals):
            if parts and parts[-1][0][1:] == group[1:]:
                last, before = parts.pop()
                group = group._replace(targets=np.append(last.targets, group.targets))
                columns = np.concatenate([before, columns], axis=1)
            parts.append((group, columns))
        for group, columns in parts:
            size = _SERIES_AT_ONCE // (controlled.CENTRE if group.cdf else 2)
            for start in range(0, len(group.targets), size):
                own = slice(start, start + size)
                yield group._replace(targets=group.targets[own]), columns[:, own]

    def _statistics(self, group: LatentGroup, columns: Array) -> Array:
        """Shaped (target, statistic, row)."""
        mean, variance, *parameters = columns
        off = mean - self.centres[group.targets, None]
        found = [off, off**2 + variance]
        if group.cdf:
            found += [group.cdf(node[:, None], *parameters) for node in self.nodes[group.targets].T]
        return np.stack(found, axis=1)

    def _controls(self, points: Points) -> tuple[Array, Array]:
        if self.basis is None:
            return points.residuals, np.ones(len(points.residuals))
        terms, degrees = _polynomial_controls(points.x, points.s, self.degree)
        prior_sds = np.append(self.basis.prior_sds, tuning.PRIOR_SD_BY_DEGREE ** (degrees - 2.0))
        return np.vstack([self.basis.controls(points), terms]), prior_sds


def _polynomial_controls(x: Array, s: Array, degree: int) -> tuple[Array, Array]:
    """SV for each product of Hermite polynomials with a total degree from 3 to `degree`."""
    y, slope = soft_clip(x)
    hermite = [np.ones_like(y), y]
    for k in range(1, degree):
        hermite.append(y * hermite[k] - k * hermite[k - 1])
    terms, degrees = [np.empty((0, x.shape[1]))], []
    for total in range(3, degree + 1):
        for factors in combinations_with_replacement(range(len(x)), total):
            powers, control = {i: factors.count(i) for i in factors}, np.zeros(x.shape[1])
            for i, k in powers.items():
                # Heₖ′ = k Heₖ₋₁.
                own = k * (hermite[k - 1][i] * s[i] + (k - 1) * hermite[k - 2][i] * slope[i])
                for j in powers.keys() - {i}:
                    own *= hermite[powers[j]][j]
                control += own
            terms.append(control[None])
            degrees.append(total)
    return np.vstack(terms), np.array(degrees)
