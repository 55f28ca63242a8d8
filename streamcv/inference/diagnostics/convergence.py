"""Signs that chains have not settled: R-hat, and stuck or identical chains.

Split R-hat compares the variance between half-chains with that within them (Gelman et al., 2013,
Bayesian Data Analysis, third edition, section 11.4). For H halves of n_h draws, with N their mean
length, x̄_h their means and W their pooled variance,

    R-hat² = (N − 1) / N + B / (N W),    B = Σ_h n_h (x̄_h − x̄)² / (H − 1).

Weighting by n_h extends the book's formula to unequal lengths. The tests for stuck chains and
identical chains are this project's own.
"""

import numpy as np

from streamcv.inference import calibration
from streamcv.inference.series.draws import Draws
from streamcv.inference.series.traces import evenly_spaced
from streamcv.state import Array, Span


def split_rhat(draws: Draws) -> Array:
    """Each chain is split at the end of a batch, or left whole if it is too short."""
    total, m = draws.total, draws.layout.m
    counts, offsets = [], []
    sums = draws.segments.count[:, None] * (draws.segments.mean[:, :m] - total.mean[:m])
    for window, whole in zip(draws.windows, draws.by_chain(sums, np.add), strict=True):
        first = (window.n // window.batch_length + 1) // 2
        head_count = first * window.batch_length
        if 2 <= head_count <= window.n - 2:
            head = (window.means[:first, :m] - total.mean[:m]).mean(axis=0)
            counts += [head_count, window.n - head_count]
            offsets += [head, (whole - head * head_count) / (window.n - head_count)]
        else:
            counts.append(window.n)
            offsets.append(whole / window.n)
    return _rhat(np.array(counts), np.array(offsets).reshape(-1, m), total.squares[:m])


def bundled_rhat(spans: list[Span], mean: Array, sd: Array) -> Array:
    """The same over all the chains in bundles, for the first targets, which have their sums."""
    halves = [
        part.sum(axis=0)
        for stretches in (span.walker_sums() for span in spans)
        if stretches is not None and len(stretches) > 1
        for part in np.split(stretches, [len(stretches) // 2])
    ]
    found = np.full(len(mean), np.nan)
    if halves and len(sums := (every := np.vstack(halves))[every[:, -1] > 0]):
        counts, m = sums[:, -1], sums.shape[1] - 1
        offsets = sums[:, :m] / counts[:, None] - mean[:m]
        offsets -= counts @ offsets / counts.sum()
        found[:m] = _rhat(counts, offsets, sd[:m] ** 2 * (counts.sum() - 1))
    return found


def _rhat(counts: Array, offsets: Array, squares: Array) -> Array:
    """From each half-chain's rows and its mean less the overall one, and the total squares."""
    halves, n = len(counts), counts.sum()
    if halves < 2 or n < 2 * halves:
        return np.full(len(squares), np.nan)
    between, length = counts @ offsets**2, n / halves
    within = np.maximum(squares - between, 0) / (n - halves)
    return np.sqrt((length - 1) / length + between / (halves - 1) / (length * within))


def stuck(draws: Draws) -> Array:
    """Shape (chains, m): whether a target has kept one value through a chain of some length."""
    means, squares = draws.segments.mean[:, draws.total.f], draws.segments.squares[:, draws.total.f]
    level = draws.by_chain(means, np.minimum) == draws.by_chain(means, np.maximum)
    long = np.array([window.n >= calibration.FEWEST_FOR_STUCK for window in draws.windows])
    return level & (draws.by_chain(squares, np.maximum) == 0) & long[:, None]


def first_draws(draws: Draws) -> list[Array]:
    return [trace[: calibration.DRAWS_COMPARED].copy() for trace in evenly_spaced(draws.windows)]


def identical(starts: list[Array]) -> tuple[int, int] | None:
    """Two chains whose `first_draws` are the same and varied, if there are such."""
    seen: dict[bytes, int] = {}
    for index, start in enumerate(starts):
        key = start.tobytes()
        if key not in seen:
            seen[key] = index
        elif len({row.tobytes() for row in start}) >= calibration.FEWEST_DISTINCT_DRAWS:
            return seen[key], index
    return None
