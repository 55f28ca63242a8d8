"""The rest of a summary row: the sd's error, quantiles, and the diagnostics that go by ranks.

The sd s is the root of a mean, that of (F − mean)². With σ² the long-run variance of
(F − mean)² / s², and e the mean's standard error, the delta method gives

    error of s = s r / 2,    r² = σ² / n + 2 (e / s)⁴.

The second term is the variance of the squared error of the mean. This error and the quantiles' have
no interval of their own, so they are widened until ± 1.96 of one covers 95%. The factors that do so
are this project's own, and empirical: see `calibration`.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from streamcv import parallel
from streamcv.inference import calibration
from streamcv.inference.quantiles import ranks, tails
from streamcv.inference.quantiles.pooled import Pooled
from streamcv.inference.quantiles.quantiles import Quantiles, discrete_targets
from streamcv.inference.quantiles.ranks import ESS_LEVELS
from streamcv.inference.records import Marginal, Shape
from streamcv.inference.series.draws import Draws
from streamcv.inference.series.traces import evenly_spaced
from streamcv.state import Array, Span

# The levels that define the tail ESS.
_TAILS = np.isin(ESS_LEVELS, (0.05, 0.95))

Describe = Callable[[Draws, list[Span], slice, Array, Array], tuple[Marginal, Shape]]


def describe(
    draws: Draws, spans: list[Span], targets: slice, levels: Array, mean_error: Array
) -> tuple[Marginal, Shape]:
    spreads, walkers = parallel.each(lambda span: span.spread(targets), spans), draws.layout.walkers
    trace = np.concatenate(evenly_spaced(draws.windows))
    discrete = discrete_targets(trace)
    pooled, ordered = Pooled.of(spreads, discrete), np.sort(trace.T)
    at_hand = None
    if all(span.summary.distribution is None for span in spans) and len(trace):
        at_hand = ordered
    elif len(rows := [chain.rows for chain in spreads if chain.rows is not None]) == len(spreads):
        at_hand = np.sort(np.concatenate(rows).T)
    quantiles = Quantiles(
        pooled, discrete, ordered, None if at_hand is None else np.ascontiguousarray(at_hand)
    )

    points = quantiles.at(ESS_LEVELS)
    bulk, by_level, dof = ranks.effective_sizes(pooled, points, walkers)
    tail = by_level[:, _TAILS].min(axis=1)
    values, errors = quantiles.with_errors(levels, by_level)
    # The density that carries a level's error over is itself an estimate.
    noise = calibration.DENSITY_NOISE_ROOT / np.sqrt(bulk) + calibration.DENSITY_NOISE_LINEAR / bulk
    widening = _widening(dof[:, _TAILS].min(axis=1)) * (1 + noise)
    errors *= np.where(discrete, 1, widening)[:, None]
    rounding = draws.rounding[draws.total.f]
    marginal = Marginal(
        sd=np.sqrt(draws.variance[draws.total.f]),
        sd_error=np.maximum(_sd_error(draws, pooled, mean_error, bulk), rounding),
        quantiles=values,
        quantile_errors=np.maximum(errors, rounding[:, None]),
    )
    least, greatest = pooled.curve.edges[:, [0, -1]].T
    return marginal, Shape(
        rank_rhat=ranks.rank_rhat(pooled, points[:, len(ESS_LEVELS) // 2]),
        ess_bulk=bulk,
        ess_tail=tail,
        ess_by_level=by_level,
        pareto_k=tails.pareto_shape(quantiles.at, draws.n, tail),
        discrete=discrete,
        least=least,
        greatest=greatest,
    )


def _sd_error(draws: Draws, pooled: Pooled, mean_error: Array, ess: Array) -> Array:
    """By the delta method. Its second order matters for a target of two equally likely values."""
    mean, variance = draws.total.mean[draws.total.f], draws.variance[draws.total.f]
    series = [
        (moments[..., 1].T + (moments[..., 0].T - mean) ** 2) / variance - 1
        for moments in (spread.segments.moments for spread in pooled.spreads)
    ]
    long_run, dof = pooled.long_run(series, np.nan * mean, draws.layout.walkers)
    relative = np.sqrt(long_run / draws.n + 2 * (mean_error**2 / variance) ** 2)
    # A variance that came out low by chance has an error that came out lower still.
    capped = np.minimum(relative, calibration.MOST_RELATIVE_ERROR)
    widening = _widening(dof) * (1 + calibration.LOW_VARIANCE_WEIGHT * capped**2)
    widening *= 1 + calibration.SD_ESS_SCALE / ess
    # A run that only just escapes `short_run` has often done so by missing a tail.
    enough = calibration.MISSED_TAIL_ESS
    shortness = np.clip((enough / ess - 1) / (enough / calibration.SHORT_ESS - 1), 0, 1)
    widening *= 1 + calibration.MISSED_TAIL_WIDENING * shortness
    return widening * np.sqrt(variance) * relative / 2


def _widening(dof: Array) -> Array:
    """These errors allow for their own noise, so that ± 1.96 of them is a 95% interval."""
    student = stdtrit(dof, calibration.UPPER_LEVEL) / calibration.Z_95
    return np.minimum(student, calibration.MOST_WIDENING)
