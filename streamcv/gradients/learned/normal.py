"""The controls of targets that are close to normal given the scales, as most effects are.

Problem. Such a target needs none of the costly `features`. Its field G from `scales.covariance`
cancels all that the effects add to a statistic, and only a function of the scales h is left.

Formula. With σ² = G·∇a, and m the regression of a + SG on the polynomials of h, write
a* = (a − m)/σ and t* = (t − m)/σ. With ψ as in `multipliers.stein_solution`, the series

    a + SG,        a² + S((a + m) G),        1{a ≤ t} − S(ψₜ*(a*) G / σ)

have the means of a, of a² and of the indicator. If a is normal given h, they equal the conditional
means m, m² + σ² and Φ(t*). All are then regressed on the same controls of the scales. A target is
treated so if the *misfit*, the variance that its first series has about m, is small.

Source. In effect this is the Rao–Blackwellisation of Gelfand and Smith (1990), JASA 85, 398–409.
Doing it by controls, which add no bias where a is not normal, is this project's own.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.gradients.learned import targets
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.multipliers import stein_solution
from streamcv.gradients.learned.regression import subtract_cross_fitted
from streamcv.gradients.learned.scales.model import ScaleControls
from streamcv.gradients.learned.targets import Target
from streamcv.state import Array, controlled

_TARGETS_AT_ONCE = 24
"""More spread the fixed cost of a regression, and fewer bound the memory."""
_LEAST_VARIANCE = 1e-4
"""Under it a control is zero. That depends on the scales alone, so adds no bias."""
_PEAK_FREQUENCY, _NARROW_VARIANCE = 6.0, 0.5
"""Half a wave is then about the gap between nodes, and a wider conditional adds under 0.0002."""


class GivenScales(NamedTuple):
    """A direction's distribution given the scales."""

    mean: Array
    """The coefficients of m."""
    misfit: float
    """Of the standardised target, which is a itself only if the target is linear in a."""
    peak: Array
    """Those columns of `state.controlled`. The weight is |E exp(iωa)| at `_PEAK_FREQUENCY`."""

    @classmethod
    def of(
        cls, values: Array, target: Target, points: Points, scales: ScaleControls
    ) -> "GivenScales | None":
        """None if it is too far from normal for G to be of use."""
        if not scales.fields.covariance.serves(target.direction):
            return None
        a = target.direction.at(points)
        control, variance = scales.fields.of(target.direction)
        mean = scales.least_squares @ (a + control)
        rest = control - (m := mean @ scales.polynomials)
        if not np.var(a + rest) < tuning.USEFUL_MISFIT:
            return None
        misfit = float(np.var(target.standardised(values) + rest))
        return cls(mean, misfit, _peak(values - target.centre, m, variance))


@dataclass
class NormalTargets:
    targets: list[tuple[Target, GivenScales]] = field(default_factory=list)
    coefficients: dict[int, Array] = field(default_factory=dict)
    """By the first target of each batch, fitted on all the rows."""

    def means(
        self,
        values: Array,
        points: Points,
        scales: ScaleControls,
        starts: Array,
        folds: list[slice] | None,
    ) -> Array:
        """Of the controlled series over groups of rows, shaped (target, group, column).

        With `folds` it cross-fits these rows. Without, it applies the last fit to them.
        """
        controls = scales.controls
        prior_sds = np.ones(len(controls))

        def batch(first: int) -> Array:
            own = self.targets[(part := slice(first, first + _TARGETS_AT_ONCE))]
            chosen, refitted = [target for target, _ in own], None
            series = targets.statistics(chosen, values[part])
            for (target, given), statistics in zip(own, series, strict=True):
                _condition(statistics, target, given, points, scales)
            if folds:
                refitted, theta = subtract_cross_fitted(series, controls, prior_sds, folds)
                self.coefficients[first] = theta
            else:
                series -= (self.coefficients[first].T @ controls).reshape(series.shape)
            return targets.means(chosen, series, starts, refitted)

        return np.vstack(parallel.each(batch, range(0, len(self.targets), _TARGETS_AT_ONCE)))


def _peak(centred: Array, m: Array, variance: Array) -> Array:
    if not (narrow := variance < _NARROW_VARIANCE).any():
        return np.zeros(2)
    sizes = np.exp(-(_PEAK_FREQUENCY**2) / 2 * variance[narrow].clip(0))
    weight = abs(sizes @ np.exp(1j * _PEAK_FREQUENCY * m[narrow])) / len(m)
    return weight * np.array([1, np.average(centred[narrow], weights=sizes)])


def _condition(
    statistics: Array, target: Target, given: GivenScales, points: Points, scales: ScaleControls
) -> None:
    """Turn them, in place, into the module's three kinds of series."""
    a, m = target.direction.at(points), given.mean @ scales.polynomials
    control, variance = scales.fields.of(target.direction)
    (psi, derivative), sigma, usable = conditional_solution(
        a, m, variance, target.thresholds[:, None]
    )
    psi *= control / sigma
    psi += derivative
    statistics[controlled.VALUE] += control
    statistics[controlled.SQUARE] += (a + m) * control + variance
    statistics[controlled.UNDER] -= psi if usable.all() else usable * psi


def conditional_solution(
    a: Array, m: Array, variance: Array, thresholds: Array
) -> tuple[Array, Array, Array]:
    """ψₜ*(a*) with its derivative; σ; and at which draws σ is large enough for a control."""
    sigma = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    return (
        stein_solution((a - m) / sigma, (thresholds - m) / sigma),
        sigma,
        variance > _LEAST_VARIANCE,
    )
