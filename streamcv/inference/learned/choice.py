"""Taking each statistic from the learned controls, where they are sound and do better.

The error that a controlled series shows of itself can be too small. So it is first

1. widened beside `peaks`, and raised to the floors of `rare_rows`;
2. multiplied by 1 + k / (1 − 2k) for a tail of Pareto shape k, with 2k for the variance;
3. raised to the floor for an unvisited region (see `floors`), by the rows that were treated.

A statistic is then adopted if that error is clearly under the plain one. The widening for few
degrees of freedom is left out of that comparison: it comes from one far excursion, which spoils the
plain value more. If it takes the error past the plain one, that is reported, and no gain is
claimed. Last, whichever was chosen has its error raised to the floors of `unreached`.

Nothing is adopted for a target of infinite variance, unless its log has light tails. Then its
quantiles gain as any do, and its mean and sd keep their plain errors.

These rules are this project's own. `python -m benchmarks.learned coverage` measures their coverage.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from streamcv.inference import calibration
from streamcv.inference.floors import tail_widening, unvisited_region_error, widened, with_unvisited
from streamcv.inference.learned import peaks, rare_rows, unreached
from streamcv.inference.learned.gradient_check import moments_disagree, shares_disagree
from streamcv.inference.learned.statistics import (
    ControlledSeries,
    Learned,
    learned,
    normal_density_at,
)
from streamcv.inference.quantiles.quantiles import level_errors
from streamcv.inference.records import GradientFaults, Marginal, Mean, Targets
from streamcv.state import Array

# Bounds the memory of the series in hand, and changes no result. A convention.
_TARGETS_AT_ONCE = 128


class _Rule(NamedTuple):
    """Step 3, and the comparison with the plain error. The last axis is the target."""

    fewer: Array
    """The treated rows are worth so many times fewer than all."""
    widening: Array
    discrete: bool

    def applied(self, error: Array, plain: Array, scale: Array, ess: Array) -> tuple[Array, Array]:
        """The error, and whether to adopt the statistic. The floor goes by the error `scale`."""
        floor = self.fewer * unvisited_region_error(scale, ess)
        widened, measured = (
            with_unvisited(each, floor, discrete=self.discrete)
            for each in (error, error / self.widening)
        )
        better = measured < calibration.CLEAR_GAIN * plain
        return np.where(better, np.minimum(widened, plain), widened), better


def with_learned(
    targets: Targets,
    series: ControlledSeries,
    levels: Array,
    walkers: int,
    *,
    checked: bool,
    discrete: bool,
) -> tuple[Targets, GradientFaults]:
    """If any target shows that the gradient is wrong, all stay as they were.

    `checked` says that the gradient has been compared with its density, and `discrete` that the
    model has discrete variables.
    """
    treated = series.treated
    slices = [
        slice(start, start + _TARGETS_AT_ONCE) for start in range(0, len(treated), _TARGETS_AT_ONCE)
    ]
    least = unvisited_region_error(targets.plain_mean.error, targets.mixing.ess)[treated]
    found = Learned.joined([learned(series, own, levels, walkers, least[own]) for own in slices])
    before = _with_latent_mixing(targets.taken(treated), found, series.n)
    missed = series.missed
    # A neck that the draws have missed is the sharpest part of any peak.
    beside_peak = peaks.errors(found, series.peak + missed[:2], levels)
    found = replace(found, quantile_errors=np.hypot(found.quantile_errors, beside_peak))
    found = _with_cautious_errors(found, before, levels, series.counts.sum())

    faults = GradientFaults.none(len(targets.transient))
    # Conditionals have checks of their own, which allow for a value that is seldom drawn.
    testable = ~(found.latent | _is_heavy(found, before))
    faults.in_moments[treated] = testable & moments_disagree(before, found, series.rows)
    disagree = partial(
        shares_disagree, before, found, levels=levels, rows=series.rows, hard_bounds=not checked
    )
    if (off := ~found.latent & disagree(ndtr(found.scores))).any():
        # A sampler that stops short of a neck is at fault there, and not the gradient.
        still = disagree(unreached.under_nodes(found, missed))
        faults.in_shares[treated], faults.by_neck[treated] = off & still, off & ~still
    if faults.any():
        return targets, faults
    rule = _Rule(series.shortfall(before.mixing.ess), found.widening, discrete)
    tails = unreached.floors(found, before.shape, series.counts.sum(), missed, levels)
    mean, better = _mean(before, found, rule, misses_tail=tails[0] > 0)
    marginal = Marginal(*_sd(before, found, rule), *_quantiles(before, found, levels, rule))
    mean, marginal = _with_tails(mean.where(better, before.mean), marginal, before, *tails)
    # The other variables show a transient, which in a conditional mean may be one far draw.
    rare, transient = before.mixing.rare & better, found.transient * (better & ~found.latent)
    own = targets.taken(treated)
    own = replace(before, plain_mean=_plain_mean(before, found, series.n)).where(rare, own)
    after = targets.updated(
        treated,
        replace(
            own,
            mean=mean,
            marginal=marginal,
            transient=np.maximum(before.transient * ~rare, transient),
        ),
    )
    return after, faults


def _with_tails(
    mean: Mean, marginal: Marginal, before: Targets, *floors: Array
) -> tuple[Mean, Marginal]:
    """The plain values know less still of a tail that was not reached. So its floors take no part
    in the choice, and stop at the plain errors.
    """
    plain, (for_mean, for_variance, for_quantiles) = before.marginal, floors
    least = np.minimum(for_mean, before.plain_mean.error)
    for_sd = np.minimum(for_variance / (2 * marginal.sd), plain.sd_error)
    for_quantiles = np.minimum(for_quantiles, plain.quantile_errors)
    return widened(mean, least, before.mixing.ess), replace(
        marginal,
        sd_error=np.maximum(marginal.sd_error, np.nan_to_num(for_sd)),
        quantile_errors=np.maximum(marginal.quantile_errors, np.nan_to_num(for_quantiles)),
    )


def _with_latent_mixing(before: Targets, found: Learned, n: int) -> Targets:
    """A conditional mean mixes as the other variables do, however freely its own draws move.

    Where those others are themselves latent, as on a lattice, nothing vouches for a target that
    stands still.
    """
    mixing, shape = before.mixing, before.shape
    others = ~found.latent & np.isfinite(mixing.ess) & ~mixing.constant
    if not (found.latent.any() and others.any()):
        return before
    seldom = n * np.fmax(before.plain_sd**2, found.variance) < calibration.RARE_DRAWS
    rare = found.latent & (mixing.constant | (shape.discrete & seldom))

    def least(ess: Array) -> Array:
        slowest = np.fmin.reduce(ess[others])
        return np.where(rare, slowest, np.where(found.latent, np.fmin(ess, slowest), ess))

    def worst(rhat: Array) -> Array:
        return np.where(rare, np.fmax.reduce(rhat[others]), rhat)

    return replace(
        before,
        mixing=replace(mixing, ess=least(mixing.ess), rhat=worst(mixing.rhat), rare=rare),
        shape=replace(
            shape,
            ess_tail=least(shape.ess_tail),
            ess_bulk=least(shape.ess_bulk),
            rank_rhat=worst(shape.rank_rhat),
        ),
    )


def _plain_mean(before: Targets, found: Learned, n: int) -> Mean:
    """A few moves, or none, cannot show the plain error. Independent draws would have this one."""
    plain, error = before.plain_mean, np.sqrt(found.variance / n)
    half = calibration.Z_95 * error
    wider = replace(plain, error=error, low=plain.value - half, high=plain.value + half)
    return wider.where(error > plain.error, plain)


def _with_cautious_errors(
    found: Learned, before: Targets, levels: Array, treated_rows: float
) -> Learned:
    """An error becomes NaN where the statistic is not to be used at all."""
    rows = np.fmin(before.mixing.ess, treated_rows)
    # A conditional mean has no jump.
    mean_floor, variance_floor = np.where(found.latent, 0, rare_rows.moment_floors(before, rows))
    quantile_floors = rare_rows.quantile_floors(found.rank_gap, rows, levels, found.slopes)
    shape = _tail_shape(found, before)
    mean_error = np.maximum(found.mean_error, mean_floor) * tail_widening(shape)
    variance_error = np.maximum(found.variance_error, variance_floor) * tail_widening(2 * shape)
    apart = before.worse_rhat > calibration.MOST_RHAT_FOR_LEARNED
    unsound = apart | (_is_heavy(found, before) & ~_has_light_log(found.nodes))
    return replace(
        found,
        mean_error=np.where(unsound, np.nan, mean_error),
        variance_error=np.where(unsound, np.nan, variance_error),
        quantile_errors=np.where(
            unsound[:, None], np.nan, np.maximum(found.quantile_errors, quantile_floors)
        ),
        score_errors=np.where(apart[:, None], np.nan, found.score_errors),
    )


def _has_light_log(nodes: Array) -> Array:
    """As a half-Cauchy scale has. Its quantiles are those of its log, which is what was sampled."""
    logs = np.log(nodes)
    whole, middle = logs[:, -1] - logs[:, 0], logs[:, -4] - logs[:, 3]
    return np.asarray(whole < calibration.LIGHT_RANGE_RATIO * middle)


def _tail_shape(found: Learned, before: Targets) -> Array:
    return np.where(found.latent & before.shape.discrete, 0, np.fmax(before.shape.pareto_k, 0))


def _is_heavy(found: Learned, before: Targets) -> Array:
    return _tail_shape(found, before) >= calibration.INFINITE_VARIANCE


def _mean(before: Targets, found: Learned, rule: _Rule, misses_tail: Array) -> tuple[Mean, Array]:
    """The learned mean, and whether it is the better."""
    ess, value, plain_error = before.mixing.ess, found.mean, before.plain_mean.error
    scale = np.where(found.latent, np.sqrt(abs(found.variance) / ess), plain_error)
    error, better = rule.applied(found.mean_error, plain_error, scale, ess)
    # Fixed controls have every row, and so may have the lower floor.
    compared = np.where(rule.fewer > 1, error, np.minimum(found.mean_error, error))
    # But they take the draws for the whole posterior, and their error does not show that.
    better &= misses_tail | (compared < calibration.OVER_FIXED_CONTROLS * before.mean.error)
    better &= (before.shape.least < value) & (value < before.shape.greatest)
    # The few moves of a rare label overstate how much its plain mean knows.
    better |= before.mixing.rare & np.isfinite(error)
    # With no variance the value is still the better one, but its spread cannot vouch for that.
    error = np.where(_is_heavy(found, before), plain_error, error)
    value = np.where(before.mixing.rare, _as_probability(value, error, before), value)
    half = stdtrit(np.maximum(ess / calibration.ESS_PER_DOF, 1), calibration.UPPER_LEVEL) * error
    method, theta = np.full(len(value), "learned"), np.zeros_like(before.mean.theta)
    return Mean(value, error, value - half, value + half, method, theta), better


def _as_probability(value: Array, error: Array, before: Targets) -> Array:
    """A probability within its error of 0 or 1 can come out just beyond it."""
    ends = np.isin(before.shape.least, (0, 1)) & np.isin(before.shape.greatest, (0, 1))
    return np.where(ends & (abs(value - value.clip(0, 1)) < 2 * error), value.clip(0, 1), value)


def _sd(before: Targets, found: Learned, rule: _Rule) -> tuple[Array, Array]:
    """The better sd, and its error."""
    plain, sd = before.marginal, np.sqrt(found.variance)
    # A rare label's plain sd has this error, whatever its probability and even if it never moved.
    of_label = before.mixing.rare / (2 * np.sqrt(before.mixing.ess))
    scale = calibration.SD_FLOOR_FACTOR * np.where(of_label > 0, of_label, plain.sd_error)
    own = found.variance_error / (2 * sd)
    error, better = rule.applied(own, plain.sd_error, scale, before.shape.ess_tail)
    better |= before.mixing.rare & np.isfinite(error)
    # With no fourth moment the value is still the better one, but its spread cannot vouch for that.
    claimed = better & (2 * _tail_shape(found, before) < calibration.INFINITE_VARIANCE)
    return np.where(better, sd, plain.sd), np.where(claimed, error, plain.sd_error)


def _quantiles(before: Targets, found: Learned, levels: Array, rule: _Rule) -> tuple[Array, Array]:
    """The better quantiles, and their errors."""
    plain, plain_errors = before.marginal.quantiles, before.marginal.quantile_errors
    shape, noise = before.shape, calibration.SLOPE_NOISE
    # Nodes can straddle a gap or a spike in the density, which only the draws themselves show.
    density = normal_density_at(levels)
    steeper = plain_errors * density / level_errors(levels, shape.ess_by_level) / found.slopes
    errors = found.quantile_errors * np.maximum(steeper / noise, 1)
    errors = np.where(np.abs(np.log(steeper)) < 2 * np.log(noise), errors, np.nan)
    errors, better = (
        each.T for each in rule.applied(errors.T, plain_errors.T, plain_errors.T, shape.ess_tail)
    )
    better &= np.abs(found.quantiles - plain) < calibration.MOST_QUANTILE_SHIFT * plain_errors
    # Where a chain has stuck in a tail, the plain value has no error. The better one claims none.
    errors = np.where(np.isnan(plain_errors), np.nan, errors)
    better |= np.isnan(plain_errors) & np.isfinite(found.quantile_errors)
    better &= ~shape.discrete[:, None]
    better &= (shape.least[:, None] < found.quantiles) & (found.quantiles < shape.greatest[:, None])
    # To keep them in order, a plain quantile gives way to the adjusted ones on either side.
    low = np.maximum.accumulate(np.where(better, found.quantiles, -np.inf), axis=1)
    high = np.minimum.accumulate(np.where(better, low, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return plain.clip(low, high), np.where(better, errors, plain_errors)
