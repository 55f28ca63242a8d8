"""Finding that rows are the walkers of an ensemble in turn, as emcee's flat chain has them.

Neighbouring rows are then nearly independent, so the usual sum of autocorrelations ends at once,
and misses that each row is like the one W before it. In one reversible chain the autocorrelation
ρ(k) never rises above its earlier size. So W is the lag with the largest

    ρ(W) − max(|ρ(1)|, …, |ρ(W − 1)|, ρ(W + 1)),

if chance cannot explain it. ρ is of ranks, and comes from mean squared differences, which a common
drift does not bias. The rule is this project's own, and tests/inference/test_interleaving.py checks
its false alarms.
"""

from itertools import islice

import numpy as np

from streamcv.state import Array

# Conventions. More rows and columns find more walkers or a weaker likeness, and take longer.
_MOST_ROWS, _MOST_COLUMNS, _FEWEST_ROWS, _FEWEST_STEPS = 2**14, 5, 100, 4
# In standard errors of an autocorrelation of independent draws, as thousands of lags are tried.
_CHANCE = 6
# Ranks have 1.8. A rare event's have far more, and any two of its occurrences would make a lag.
_MOST_KURTOSIS = 4


def walkers_in(rows: Array) -> int:
    """1 for what seems to be a single chain. `rows` are shaped (row, column)."""
    rows = rows[:_MOST_ROWS, : 8 * _MOST_COLUMNS]
    if (n := len(rows)) < _FEWEST_ROWS:
        return 1
    columns = [each for each in rows.T if np.isfinite(each).all() and each.min() < each.max()]
    varied = (each for each in map(_ranks, columns) if np.mean(each**4) < _MOST_KURTOSIS)
    if not len(ranks := np.array(list(islice(varied, _MOST_COLUMNS)))):
        return 1
    lags, size = np.arange(1, n // _FEWEST_STEPS + 2), 1 << (n + n // _FEWEST_STEPS).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(ranks, size)) ** 2)[:, lags]
    squares = np.cumsum(ranks**2, axis=1)
    differences = squares[:, n - 1 - lags] + n - squares[:, lags - 1] - 2 * products
    rho = 1 - differences / (2 * (n - lags))
    earlier = np.maximum.accumulate(np.abs(rho), axis=1)[:, :-2]
    excess = rho[:, 1:-1] - np.maximum(earlier, rho[:, 2:])
    # Most columns must show it: one alone may be a sampler's own cycle.
    usual = np.sort(excess, axis=0)[(len(excess) - 1) // 2]
    return int(usual.argmax()) + 2 if usual.max() > _CHANCE / np.sqrt(n) else 1


def _ranks(values: Array) -> Array:
    """With mean 0 and variance 1."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which]
    return (ranks - ranks.mean()) / ranks.std()
