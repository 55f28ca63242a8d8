"""Means with their standard errors and confidence intervals, plain and adjusted.

There are two estimates of an error. One is √(σ² / n), with the long-run variance σ² of
`series.autocorrelation`. The other is the delete-a-group jackknife for unequal groups (Busing,
Meijer and van der Leeden, 1999). If leaving out group j of g, with n_j draws, moves the estimate by
s_j, then with h_j = n / n_j

    p_j = −(h_j − 1) s_j,    error² = (1 / g) Σ_j (p_j − Σ_i p_i / h_i)² / (h_j − 1).

The 95% interval is Student's t with ν degrees of freedom. With ν₀ those of the error, and κ ≥ 3 the
kurtosis of the B batch means,

    1 / ν = 1 / ν₀ + 20 / ESS + 3 (κ − 3) / 2B.

The last two terms, and the rules for choosing between the estimates, are this project's own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from streamcv.inference import calibration
from streamcv.inference.mean.coefficients import Fit
from streamcv.inference.series.autocorrelation import LongRun, long_run
from streamcv.inference.series.batches import Series, Subsegments
from streamcv.inference.series.draws import Draws
from streamcv.state import Array

# No error is under so many rounding errors of one value, which arithmetic may add. A convention.
_ROUNDING_MARGIN = 4


class MeanAndError(NamedTuple):
    """One value for each target."""

    mean: Array
    error: Array
    dof: Array
    jackknife: Array
    """The jackknife's error alone, for comparing two estimators like for like."""

    def interval(self, ess: Array) -> tuple[Array, Array]:
        # Runs that only just escape `short_run` are those whose error came out low by chance.
        dof = np.maximum(1 / (1 / self.dof + calibration.ESS_PER_DOF / ess), 1)
        half = stdtrit(dof, calibration.UPPER_LEVEL) * self.error
        return self.mean - half, self.mean + half

    def where(self, condition: Array, other: "MeanAndError") -> "MeanAndError":
        return MeanAndError(*(np.where(condition, *pair) for pair in zip(self, other, strict=True)))


def plain_mean(draws: Draws, fit: Fit, run: LongRun, between_walkers: Array) -> MeanAndError:
    """The plain mean's error, which also gives the ESS.

    Three estimates of rising noise see ever slower correlations: a short sum of autocovariances,
    Geyer's sum, and the jackknife. A noisier one takes over only where chance cannot explain its
    excess. Always taking the largest would understate every ESS.

    In a short run of an ensemble all three fall short, and the error `between_walkers` does not.
    """
    f = draws.total.f
    variance, dof = _short_sum_or_geyer(draws.series, run, draws.variance[f], draws.layout.walkers)
    jackknife, group_dof = _jackknife(draws, fit.shifts), max(len(fit.shifts) - 1, 1)
    error = np.sqrt(variance / draws.n)
    by_chance = chdtri(group_dof, calibration.JACKKNIFE_SIGNIFICANCE) / group_dof
    slower = jackknife > error * np.sqrt(by_chance)
    error, dof = np.where(slower, jackknife, error), np.where(slower, group_dof, dof)
    sd = np.sqrt(draws.variance[f])
    walkers = draws.layout.walkers * len(draws.windows)
    brief = (sd / between_walkers) ** 2 < calibration.LONG_ENSEMBLE * walkers
    noise = 1 / np.sqrt(2 * max(walkers - 1, 1))
    error = np.where(brief & (between_walkers > error * (1 + noise)), between_walkers, error)
    # A run of a few correlation times has not yet seen how far the chain wanders.
    widening = np.hypot(1, calibration.SHORT_RUN_ESS_SCALE * (error / sd) ** 2)
    error = np.where(error < sd, np.minimum(error * widening, sd), error)
    error = np.maximum(error, _ROUNDING_MARGIN * draws.rounding[f])
    return MeanAndError(
        draws.total.mean[f], error, _dof_for_kurtosis(draws.series, dof, run), jackknife
    )


def subsegment_variance(
    subsegments: list[Subsegments], segment: int, variance: Array, walkers: int
) -> tuple[Array, Array]:
    """n times the variance of a mean, and its degrees of freedom, from each chain's subsegments.

    `variance` is that of one draw, or NaN. The variance between whole segments takes over where
    chance cannot explain its excess, as the jackknife does for a mean.
    """
    series = Series.of(subsegments, 0)
    run = long_run(series)
    found, dof = _short_sum_or_geyer(series, run, variance, walkers)
    whole = series.coarsened(max(segment // series.batch_length, 1))
    if (groups := len(whole.values) - 1) > 0:
        slow = whole.values.var(axis=0, ddof=1) * whole.batch_length
        slower = slow > found * chdtri(groups, calibration.SEGMENT_SIGNIFICANCE) / groups
        found, dof = np.where(slower, slow, found), np.where(slower, groups, dof)
    return found, _dof_for_kurtosis(series, dof, run)


def _short_sum_or_geyer(
    series: Series, run: LongRun, variance: Array, walkers: int
) -> tuple[Array, Array]:
    """A long-run variance and its degrees of freedom: the short sum, unless Geyer's is far more."""
    batches, length = max(len(series.values), 2), series.batch_length / walkers
    tau = run.independent / variance / walkers
    long = length >= calibration.NEARLY_INDEPENDENT_BATCH * np.maximum(tau, 1 / tau)
    # τ/2b is the share of the variance that batches of length b miss at correlation time τ.
    direct = run.independent * (1 + (tau - 1 / tau) / (2 * length))
    # Single draws may alternate in sign, which only Geyer's pairs allow for.
    short = np.where(long, direct, run.truncated if length > 1 else run.variance)
    # The relative standard error of the lags that only Geyer's sum has.
    noise = np.sqrt(np.maximum(2 / run.dof - 2 / batches, 0))
    enough = run.variance <= short * (1 + calibration.GEYER_EXCESS * noise)
    return np.where(enough, short, run.variance), np.where(enough & long, batches - 1, run.dof)


def adjusted_mean(draws: Draws, fit: Fit) -> MeanAndError:
    """The larger of two errors.

    Geyer's sum treats θ as known, so with many controls it sees only what the fit left over.
    The jackknife refits θ, but misses correlations longer than a group.
    """
    total, used = draws.total, _used(fit.theta)
    theta = fit.theta[used]
    run = long_run(residuals(draws, fit.theta))
    jackknife = _jackknife(draws, fit.shifts)
    rounding = draws.rounding[total.f] + draws.rounding[total.u][used] @ np.abs(theta)
    error = np.maximum.reduce(
        [np.sqrt(run.variance / draws.n), jackknife, _ROUNDING_MARGIN * rounding]
    )
    dof = _dof_for_kurtosis(draws.series, np.minimum(run.dof, len(fit.shifts) - 1), run)
    return MeanAndError(
        total.mean[total.f] - total.mean[total.u][used] @ theta, error, dof, jackknife
    )


def residuals(draws: Draws, theta: Array) -> Series:
    """Batch means of F − θᵀU, centred."""
    used = _used(theta)
    return draws.series.holding(draws.targets().values - draws.controls(used).values @ theta[used])


def _dof_for_kurtosis(series: Series, dof: Array, run: LongRun) -> Array:
    """Fewer degrees of freedom where batch means have heavier tails than a normal's."""
    excess = 1 / run.kurtosis_dof - 1 / max(len(series.values), 1)
    return 1 / (1 / dof + calibration.KURTOSIS_WEIGHT * excess)


def _used(theta: Array) -> Array:
    """Controls with a coefficient. The others may hold NaN, which must not reach a target."""
    return (theta != 0).any(axis=1)


def _jackknife(draws: Draws, shifts: Array) -> Array:
    """The delete-a-group error for unequal groups (Busing, Meijer and van der Leeden, 1999)."""
    ratio = (draws.n / draws.groups.count)[:, None]
    pseudo = -(ratio - 1) * shifts
    pseudo -= (pseudo / ratio).sum(axis=0)
    return np.sqrt((pseudo**2 / (ratio - 1)).mean(axis=0))
