"""Standardising the coordinates, and finding the few that act as scales of the others.

Problem. If π is normal, x is a linear function of the score s, and constant fields give perfect
controls for every mean. A hierarchical posterior departs from that mostly through a few
coordinates, such as log σ, on which the others' spread depends. We need to know which they are.

Formula. Let x = (z − mean) / sd, y = soft_clip(x), and let −Qx be the linear regression of s on x.
Then eᵢ = (Qx)ᵢ / √Qᵢᵢ is the standardised distance of xᵢ from its conditional mean, and
rᵢ = (s + Qx)ᵢ / √Qᵢᵢ is what the regression leaves. If coordinate j changes the conditional
precision of xᵢ, then rᵢ has a term in eᵢ yⱼ. So over n draws let

    Pᵢⱼ = mean(rᵢ eᵢ yⱼ),        evidence for j = Σᵢ (Pᵢⱼ² − c var(rᵢ eᵢ) / n)₊,

with c = tuning.INTERACTION_NOISE. The coordinate with the most is the first scale. Its part in r, e
and y is regressed out, since it makes its effects look like scales too, and the next is sought.
The search often ends on an entry of a long array, by chance. Such a place goes instead to the
coordinate whose rᵢ varies most, as a horseshoe's largest local scale does.

Source. This screening rule is this project's own. A poor choice costs gain, and adds no bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.multipliers import sigmoid, soft_clip
from streamcv.gradients.learned.regression import TINY, ridge
from streamcv.names import array_sizes
from streamcv.state import Array

_FEW_DRAWS = 200
"""Enough for a mean or a median that only has to be roughly right."""


@dataclass(frozen=True)
class Points:
    """Standardised draws. Each array has a column for each draw."""

    x: Array
    s: Array
    """∇ log π with respect to x."""
    multipliers: Array
    """The functions of one coordinate by which `fields` multiplies its base fields, in this order:
    1; the soft clip of each scale coordinate; its sigmoid at each knot; and, in few dimensions,
    each coordinate itself.
    """
    derivatives: Array
    """Of each multiplier, with respect to its coordinate."""
    residuals: Array
    """Of other variables. They have mean zero given x, and so stay controls when multiplied."""

    @classmethod
    def of_residuals(cls, residuals: Array) -> "Points":
        none = residuals[:0]
        return cls(none, none, none, none, residuals)

    @classmethod
    def of_coordinates(cls, x: Array) -> "Points":
        return cls(x, *[x[:0]] * 4)

    def rows(self, which: slice | Array) -> "Points":
        return Points(*(getattr(self, part.name)[:, which] for part in fields(self)))

    @cached_property
    def few(self) -> "Points":
        return self.rows(np.arange(0, self.x.shape[1], max(self.x.shape[1] // _FEW_DRAWS, 1)))

    @cached_property
    def polynomials(self) -> Callable[..., Array]:
        """It evaluates `Polynomials` of some coordinates, once for all that share them."""
        x = self.x
        return lru_cache(16)(lambda own, *scales: own.values(x[[*scales]]))

    @cached_property
    def polynomial_slopes(self) -> Callable[..., Array]:
        """Likewise. Fewer are kept, as they are larger."""
        x = self.x
        return lru_cache(4)(lambda own, *scales: own.slopes(x[[*scales]]))


@dataclass(frozen=True)
class Coordinates:
    mean: Array
    sd: Array
    active: Array
    """The coordinates that get coefficients of their own, in order of priority."""
    scales: Array
    """The scale coordinates, the strongest first."""
    strong_scales: Array
    """Those that clearly are scales, which may be more or fewer. They get marginal scores."""
    arrays: Array
    """The number of each coordinate's array. The scalars share 0."""
    interactions: Array
    """The z-score of Pᵢⱼ, for active i and j."""

    @classmethod
    def fit(cls, z: Array, gradient: Array, names: Sequence[str], targets: Array) -> "Coordinates":
        """`targets` are the coordinates that are reported."""
        mean, sd, moved = z.mean(axis=0), z.std(axis=0), np.ptp(z, axis=0) > 0
        array, size = array_sizes(names)
        # 1 for an independent normal coordinate, and more as the others pin it down.
        coupling = sd * gradient.std(axis=0)
        # Small arrays come first, then targets, then the most coupled.
        reported = np.isin(np.arange(len(size)), targets)
        order = np.lexsort((-coupling, ~reported, size > tuning.SMALL_ARRAY))
        room = min(len(z) // tuning.ROWS_PER_ACTIVE, tuning.MOST_ACTIVE)
        active = order[((coupling > 0) & moved)[order]][:room]
        if not len(active):
            raise ValueError("no coordinate has moved, or the gradient is constant")
        sd = np.where(moved, sd, 1)
        x = ((z[:, active] - mean[active]) / sd[active]).T
        scales, strong, interactions = _scales(
            x, (gradient[:, active] * sd[active]).T, size[active]
        )
        # A scale needs an effect under it.
        strong = strong[: len(active) // 2] if len(z) >= tuning.FEWEST_ROWS_FOR_SCALES else []
        arrays = (array + 1) * (size > 1)
        return cls(mean, sd, active, active[scales], active[strong], arrays, interactions)

    @property
    def are_few(self) -> bool:
        return len(self.active) <= tuning.GLOBAL_COORDINATES

    @property
    def globals(self) -> Array:
        """The coordinates on which any other may depend. The rest are local."""
        return np.array([*dict.fromkeys([*self.scales, *self.active[: tuning.GLOBAL_COORDINATES]])])

    @cached_property
    def effects(self) -> Array:
        """The active coordinates that are not strong scales, in rising order."""
        return np.setdiff1d(self.active, self.strong_scales)

    @property
    def multiplier_arguments(self) -> Array:
        """The coordinate that each of `Points.multipliers` is a function of; any, for the 1."""
        of_scales = [self.scales] * (1 + len(tuning.SCALE_KNOTS))
        return np.concatenate([self.scales[:1], *of_scales, self._linear_multipliers])

    def points(self, z: Array, gradient: Array, residuals: Array) -> Points:
        x = np.array(((z - self.mean) / self.sd).T, order="C")
        scales, ones = x[self.scales], np.ones((1, len(z)))
        # For z = log σ, a steepness of 2 sd gives the form σ² / (σ² + c) of a shrinkage factor.
        steepness = np.clip(2 * self.sd[self.scales], *tuning.SCALE_STEEPNESS)[:, None]
        sigmoids = [sigmoid(scales, knot, steepness) for knot in tuning.SCALE_KNOTS]
        linear = x[self._linear_multipliers]
        pairs = [(ones, 0 * ones), soft_clip(scales), *sigmoids, (linear, np.ones_like(linear))]
        s = np.array((gradient * self.sd).T, order="C")
        multipliers, derivatives = map(np.vstack, zip(*pairs, strict=True))
        return Points(x, s, multipliers, derivatives, residuals)

    @property
    def _linear_multipliers(self) -> Array:
        """In few dimensions every coordinate is one, which gives all second-order controls."""
        return self.active if self.are_few else self.active[:0]


def _scales(x: Array, s: Array, sizes: Array) -> tuple[list[int], list[int], Array]:
    """The scales, the strong ones, and the z-scores of the first P."""
    # Scales are mostly declared alone, and effects in long arrays.
    favour = np.where(sizes <= tuning.SCALAR_LIKE, tuning.SCALAR_FAVOUR, 1)
    n, slopes = x.shape[1], ridge(x, s, TINY).T
    root, linear = np.sqrt(np.abs(slopes.diagonal()))[:, None] + TINY, slopes @ x
    # A score that is far from linear must not outweigh the rest.
    r = (s - linear) / np.maximum(root, s.std(axis=1, keepdims=True))
    e, r, y = (
        (each - each.mean(axis=1, keepdims=True)).astype(np.float32)
        for each in (-linear / root, r, soft_clip(x)[0])
    )
    least_linear = np.argsort(-((s - linear) / root).var(axis=1)).tolist()
    found, totals, left = list[int](), list[float](), np.ones(len(x), dtype=bool)
    strong, interactions = 0, np.empty(0)
    while left.any() and (
        len(found) < tuning.SCALE_COORDINATES or strong == len(found) < tuning.MOST_SCALES
    ):
        products = r * e
        squares, noise = (products @ y.T / n) ** 2, products.var(axis=1, keepdims=True) / n
        np.fill_diagonal(squares, 0)
        interactions = interactions if found else np.sqrt(squares / (noise + TINY**2))
        evidence = left @ np.maximum(squares - tuning.INTERACTION_NOISE * noise, 0) * favour
        found.append(best := int(np.where(left, evidence, -1).argmax()))
        totals.append(evidence[best])
        strong += strong == len(found) - 1 and totals[-1] >= tuning.STRONG_SCALE * totals[0]
        left[best], clipped = False, soft_clip(x[best])[0]
        basis = np.linalg.qr(np.c_[np.ones(n), x[best], clipped, clipped**2])[0].astype(np.float32)
        e, r, y = (each - each @ basis @ basis.T for each in (e, r, y))
        term = e * basis[:, 1]
        r -= term * (np.vecdot(r, term) / (np.vecdot(term, term) + TINY))[:, None]
    likely = [
        found[0],
        *(each for each in found if sizes[each] <= tuning.SMALL_ARRAY),
        *least_linear,
    ]
    return [*dict.fromkeys(likely)][: tuning.SCALE_COORDINATES], found[:strong], interactions
