"""A wrong PG biases the answer without widening its error, so test it.

With a right PG, D_t = G_t − PG_{t−1} has mean zero given the past. By the martingale central limit
theorem, for any weight w_t that is known at step t − 1,

    z = Σ w_t D_t / √(Σ w_t² D_t²)

is about standard normal. The weights used are 1 and G_{t−1} − mean G. Without lag pairs,
z = mean(U) / its standard error. For T tests after n draws, the bound on |z| is

    √(2 log(T log²(n + 2) / α)),

from P(|z| > c) ≤ exp(−c² / 2), with α shared among the tests and the doublings of n. The choice of
tests is this project's own. Each gives a control a score, which exceeds 1 where it fails.
"""

import numpy as np
from scipy.special import ndtr, stdtrit

from streamcv.inference import calibration
from streamcv.inference.mean import coefficients
from streamcv.inference.series.autocorrelation import long_run
from streamcv.inference.series.batches import Series
from streamcv.inference.series.draws import Draws
from streamcv.state import Array

# A departure within so many rounding errors is not held against a control. A convention.
_ROUNDING_MARGIN = 8


def mismatched(draws: Draws, lagged: bool, targets: int) -> Array:
    """For each control, whether it fails. `draws` may be a slice of so many `targets`."""
    usable = draws.finite[draws.total.u]
    if lagged:
        return usable & (martingale_scores(draws) > 1)
    usable = usable & ~draws.seldom_moved
    basis = coefficients.whitening(draws, usable)
    if not basis.shape[1]:
        return np.zeros_like(usable)
    theta = coefficients.centred_theta(draws, basis)
    return zero_mean_scores(draws, usable, theta, targets) > 1


def martingale_scores(draws: Draws) -> Array:
    """With a right PG, D is a martingale difference even before the chain converges.

    Then ΣD and ΣD·(G_{t−1} − mean G), each over the root of its sum of squares, are standard
    normal. That limit needs G to have moved both ways often: while a chain rejects, or avoids a
    rare state, D is a long run of small values of one sign.
    """
    total = draws.total
    d, weighted, _, weighted_squares, ups, downs = total.lag
    z = np.fmax(np.abs(d) / np.sqrt(total.d_squares), np.abs(weighted) / np.sqrt(weighted_squares))
    moves = np.minimum(ups, downs)
    # The margin for skewness fades as moves accumulate.
    margin = 1 + calibration.SKEWNESS_MARGIN / np.sqrt(moves)
    scores = z / (threshold(2 * draws.layout.k, draws.n) * margin)
    # A G that moves deterministically leaves only rounding in D.
    random = np.sqrt(total.d_squares / total.pairs) > _ROUNDING_MARGIN * draws.rounding[total.u]
    return np.where((moves >= calibration.FEWEST_MOVES) & random, np.nan_to_num(scores), 0)


def zero_mean_scores(draws: Draws, usable: Array, theta: Array, targets: int) -> Array:
    """Without lag pairs, test mean(U) against its own standard error.

    Controls that are nearly dependent can each pass while the combination that θ picks does
    not, so each target's correction θᵀU is tested too, and blamed on its largest term.
    """
    total, kept = draws.total, np.flatnonzero(usable)
    series, mean = draws.controls(kept), total.mean[total.u][kept]
    rounding, theta = draws.rounding[total.u][kept], np.nan_to_num(theta[kept])
    bound = threshold(len(kept) + targets, draws.n)
    scores = np.zeros(draws.layout.k)
    scores[kept] = _mean_scores(series, mean, rounding, draws.n, bound)
    testable = draws.n >= calibration.DRAWS_TO_TEST_A_COMBINATION * len(kept)
    if len(kept) > 1 and testable and not (scores > 1).any():
        combined = series.holding(series.values @ theta)
        by_target = _mean_scores(combined, mean @ theta, rounding @ abs(theta), draws.n, bound)
        worst = by_target.argmax()
        blamed = kept[np.abs(mean * theta[:, worst]).argmax()]
        scores[blamed] = max(scores[blamed], by_target[worst])
    return scores


def _mean_scores(series: Series, mean: Array, rounding: Array, n: int, bound: float) -> Array:
    run = long_run(series)
    error = np.maximum(np.sqrt(run.variance / n), _ROUNDING_MARGIN * rounding)
    dof = np.minimum(run.dof, run.kurtosis_dof)
    # A short run misses a skewed control's long tail, which moves its mean and shrinks its error.
    margin = 1 + calibration.SKEWNESS_MARGIN / np.sqrt(dof * series.batch_length)
    limit = -stdtrit(dof, ndtr(-bound)) * margin
    # A control that never moved says nothing yet, and is not used either.
    return np.where(run.variance > 0, np.nan_to_num(np.abs(mean) / error / limit), 0)


def threshold(tests: int, n: int) -> float:
    """A normal bound that holds over all `tests` however often they are looked at.

    The chance allowed at n falls as 1 / log²(n), whose sum over doublings of n is finite.
    """
    return float(
        np.sqrt(2 * np.log(max(tests, 1) * np.log(n + 2) ** 2 / calibration.PG_FALSE_ALARMS))
    )
