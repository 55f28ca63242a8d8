"""The error of interpolating a quantile beside a peak that the nodes are too far apart to show.

An effect whose scale may be near zero has a narrow peak in its density, where the scale pins it to
its prior mean. The learner gives the peak's place, and its weight R: the size of the characteristic
function at the highest frequency that the nodes resolve. An interpolant misses a wave of that size
in the density. So at g sds from the nearest node, the share under a quantile is off by about

    c R min(g, g₀) exp(−r² / 2),

where r is the distance from the peak, in units of the interpolant's reach.

The rule is this project's own, and its constants were set on `python -m benchmarks.learned funnel`.
"""

import numpy as np

from streamcv.inference import calibration
from streamcv.inference.learned.statistics import Learned, normal_density_at
from streamcv.state import Array


def errors(found: Learned, peak: Array, levels: Array) -> Array:
    """Of the quantiles. `peak` has the means of those columns of `state.controlled`."""
    (weight, moment), sd = peak[..., None], np.sqrt(found.variance)[:, None]
    gap = np.abs(found.quantiles[..., None] - found.nodes[:, None]).min(axis=2) / sd
    distance = (found.quantiles - found.mean[:, None] - moment / weight) / sd
    share = calibration.PEAK_FACTOR * weight * np.minimum(gap, calibration.PEAK_GAP)
    share *= np.exp(-((distance / calibration.PEAK_REACH) ** 2) / 2)
    return np.nan_to_num(share * found.slopes / normal_density_at(levels))
