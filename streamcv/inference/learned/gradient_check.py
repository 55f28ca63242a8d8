"""Whether learned controls agree with the draws. These checks need no call to the density.

With a right gradient a control has mean zero, so the adjusted and plain estimates agree but for
their errors. Two kinds of z score are tested against Student's t, with a bound for their number:

    moments   (adjusted − plain) / √(adjusted error² + plain error²), for the mean and the variance
    shares    the same for 2 arcsin √p, where p is the share of the posterior under each node

The arcsine makes a binomial share's variance 1 / ESS whatever p is. Draws may lack a funnel's
neck through no fault of the gradient, so p may be that of what is left. The tests are this
project's own. Each takes the treated targets before any learned statistic is adopted, and says
which fail.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from streamcv.inference import calibration
from streamcv.inference.diagnostics.pg_check import threshold
from streamcv.inference.learned.statistics import Learned
from streamcv.inference.quantiles.quantiles import level_errors
from streamcv.inference.records import Targets
from streamcv.state import Array, controlled, search, take_last_axis


def moments_disagree(plain: Targets, found: Learned, rows: int) -> Array:
    """A control has mean zero, so it can move a statistic only as far as the plain error allows."""
    sd, ess = plain.marginal.sd, np.fmin(plain.mixing.ess, plain.shape.ess_tail)
    mean = (found.mean - plain.plain_mean.value) / np.hypot(
        plain.plain_mean.error, found.mean_error
    )
    variance = (found.variance - sd**2) / np.hypot(
        2 * sd * plain.marginal.sd_error, found.variance_error
    )
    # The draws of a skewed target often fall far short of its variance.
    variance = np.where(variance > 0, variance / calibration.VARIANCE_SHORTFALL, variance)
    limit = _limit(ess, ndtr(-threshold(2 * len(sd), rows)))
    return (np.fmax(np.abs(mean), np.abs(variance)) > limit) & (ess >= calibration.SHORT_ESS)


def shares_disagree(
    plain: Targets, found: Learned, excused: Array, levels: Array, rows: int, *, hard_bounds: bool
) -> Array:
    """The share of draws under each node, against the share that the controls predict. Any from
    that one to the `excused` one agrees.

    Controls do not see a hard bound, and so predict draws beyond it. If there may be `hard_bounds`,
    a lack of draws beyond an outer node is tested most keenly.
    """
    nominal, predicted = controlled.LEVELS, ndtr(found.scores)
    seen = _levels_at(found.nodes, plain.marginal.quantiles, levels)
    nearest = seen.clip(np.minimum(predicted, excused), np.maximum(predicted, excused))
    # On this scale a count's error does not depend on its mean.
    gap = 2 * (np.arcsin(np.sqrt(nearest)) - np.arcsin(np.sqrt(seen)))
    noise = level_errors(nominal, plain.shape.ess_by_level) / np.sqrt(nominal * (1 - nominal))
    density = np.exp(-(found.scores**2) / 2) / np.sqrt(2 * np.pi * predicted * (1 - predicted))
    excess = gap / np.hypot(calibration.SLOW_TAIL_WIDENING * noise, found.score_errors * density)
    ess, count = np.fmin(plain.mixing.ess, plain.shape.ess_tail), len(seen)
    lacking = np.fmax(excess[:, 0], -excess[:, -1]) > _limit(
        ess, calibration.FALSE_HARD_BOUNDS / (2 * count)
    )
    anywhere = np.fmax.reduce(np.abs(excess), axis=1) > _limit(
        ess, ndtr(-threshold(len(nominal) * count, rows))
    )
    return (
        ((lacking & hard_bounds) | anywhere)
        & (ess >= calibration.SHORT_ESS)
        & ~plain.shape.discrete
    )


def _limit(ess: Array, chance: float) -> Array:
    return -stdtrit(ess / calibration.ESS_PER_TEST_DOF, chance)


def _levels_at(points: Array, quantiles: Array, levels: Array) -> Array:
    """NaN beyond the table, and beside a value that many draws share."""
    above = search(quantiles, points)
    near = [
        take_last_axis(quantiles, (above + step).clip(0, len(levels) - 1))
        for step in (-2, -1, 0, 1)
    ]
    low, high = (ndtri(levels[(above + step).clip(0, len(levels) - 1)]) for step in (-1, 0))
    score = low + (high - low) * (points - near[1]) / (near[2] - near[1])
    return np.where((np.diff(near, axis=0) > 0).all(axis=0), ndtr(score), np.nan)
