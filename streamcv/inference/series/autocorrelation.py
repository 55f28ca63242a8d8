"""The variance of a mean of correlated draws, from their batch means.

The mean of n draws has variance about σ² / n, where σ² is the *long-run variance*. For B means of
batches of b draws, with autocovariances γ_t, the initial monotone sequence estimate is

    σ² = b (−γ_0 + 2 Σ_j Γ_j),    Γ_j = γ_2j + γ_2j+1,

where the Γ_j are made non-increasing and end at the first that is not positive (Geyer, 1992,
Practical Markov chain Monte Carlo). Autocovariances are taken about the mean of all chains, so
chains that disagree widen it.

A sum over L lags, counting both signs, is divided by 1 − L / B for the bias from the estimated
mean, and is given B / L degrees of freedom. Batch means of kurtosis κ give their variance
2B / (κ − 1) degrees of freedom, by matching the variance of a χ².
"""

from typing import NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.inference import calibration
from streamcv.inference.series.batches import Series
from streamcv.state import Array

# So many stay in the processor's cache. It changes no result. A convention.
_VALUES_AT_ONCE = 2**17
# Most sequences end within so many lags, which cost a tenth as much as all. It changes no result.
_FIRST_LAGS = 16


class LongRun(NamedTuple):
    """For each column. The variance of a mean of n draws is `variance / n`."""

    variance: Array
    dof: Array
    """Degrees of freedom of `variance`."""
    truncated: Array
    """The same sum, cut at the first lag that is not positive rather than the first such pair."""
    independent: Array
    """What `variance` would be if batches were independent."""
    kurtosis_dof: Array
    """Degrees of freedom that the kurtosis allows: few if a few batches hold all the variance."""


def long_run(series: Series) -> LongRun:
    """All NaN if there are too few batches."""
    count, columns = series.values.shape
    if count < calibration.FEWEST_BATCHES or not columns:
        return LongRun(*np.full((len(LongRun._fields), columns), np.nan))
    width = max(_VALUES_AT_ONCE // count, 1)
    slices = [series.values[:, start : start + width] for start in range(0, columns, width)]
    parts = parallel.each(_long_run, [series.holding(values) for values in slices])
    return LongRun(*np.concatenate(parts, axis=1))


def _long_run(series: Series) -> Array:
    count = len(series.values)
    centred = series.values - series.values.mean(axis=0)
    # Unit scale keeps the fourth powers below from overflowing.
    scale = np.abs(centred).max(axis=0)
    centred /= np.where(scale > 0, scale, 1)
    lagged = _first_autocovariances(series.holding(centred))
    sums, lags = _initial_sums(lagged)
    if (longer := (lags >= 2 * _FIRST_LAGS - 1).any(axis=0)).any():
        every = _autocovariances(series.holding(centred[:, longer]))
        sums[:, longer], lags[:, longer] = _initial_sums(every)
    # Subtracting the sample mean takes about variance / count from each lag in the sum.
    shortfall = lags / count
    # Antithetic draws can make a sum negative: bound the gain as Stan does.
    variance, truncated = np.maximum(
        sums / (1 - np.minimum(shortfall, calibration.MOST_CENTRING_BIAS)),
        lagged[0] / max(np.log10(count), 1),
    )

    squares = centred * centred
    kurtosis = (squares * squares).mean(axis=0) / lagged[0] ** 2
    # A normal's κ − 1 is 2, and lighter tails earn nothing.
    kurtosis_dof = np.where(scale > 0, 2 * count / np.maximum(kurtosis - 1, 2), count)
    units = series.batch_length * scale**2
    independent, dof = lagged[0] * count / (count - 1), np.maximum(count / lags[0], 1)
    return np.array([variance * units, dof, truncated * units, independent * units, kurtosis_dof])


def _initial_sums(lagged: Array) -> tuple[Array, Array]:
    """The sum by pairs of lags and that by single ones; and their lags, counting both signs."""
    pairs = _initial_monotone(lagged[0::2] + lagged[1::2])
    singles = _initial_monotone(lagged[1:])[1:]
    sums = [2 * pairs.sum(axis=0) - lagged[0], lagged[0] + 2 * (lagged[1] + singles.sum(axis=0))]
    lags = [np.maximum(4 * (pairs > 0).sum(axis=0) - 1, 1), 2 * (singles > 0).sum(axis=0) + 3]
    return np.array(sums), np.array(lags)


def _initial_monotone(terms: Array) -> Array:
    return np.minimum.accumulate(np.maximum(terms, 0), axis=0)


def _first_autocovariances(series: Series) -> Array:
    """Chains are laid end to end, with enough zeros after each to keep them apart."""
    gap = np.zeros((_FIRST_LAGS, series.values.shape[1]))
    joined = np.concatenate([part for chain in series.chains() for part in (chain, gap)]).T.copy()
    later = np.lib.stride_tricks.sliding_window_view(joined, joined.shape[1] - _FIRST_LAGS, axis=1)
    return np.vecdot(later[:, :1], later[:, :_FIRST_LAGS]).T / len(series.values)


def _autocovariances(series: Series) -> Array:
    """By lag, up to an even number of lags. Chains of like length share one transform."""
    by_size: dict[int, list[Array]] = {}
    for chain in series.chains():
        if len(chain):
            by_size.setdefault(1 << max(len(chain) - 1, 1).bit_length(), []).append(chain)
    columns = series.values.shape[1]
    sums = np.zeros((columns, max(by_size)))
    for size, chains in by_size.items():
        padded = np.zeros((len(chains), columns, 2 * size))
        for row, chain in zip(padded, chains, strict=True):
            row[:, : len(chain)] = chain.T
        spectrum = np.fft.rfft(padded)
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
        sums[:, :size] += np.fft.irfft(power)[:, :size]
    return sums.T / len(series.values)
