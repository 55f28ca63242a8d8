"""What the sums of each walker show of an ensemble.

Its target is a product, so the W walkers' means x̄_w are nearly independent, and the error of their
average is about sd(x̄_w) / √W. That needs no correlation time, which a short run cannot estimate.
Using it as a floor, and the test for a stuck walker, are this project's own rules.
"""

import numpy as np

from streamcv.inference import calibration
from streamcv.state import Array, Span

# A normal's sd, over its median absolute deviation.
_SD_PER_MAD = 1.4826


def error_between_walkers(spans: list[Span], which: slice) -> Array:
    """Of the plain mean of the targets `which`. It is NaN for any that have no such sums."""
    found, parts = np.full(which.stop - which.start, np.nan), []
    for span in spans:
        stretches = span.walker_sums()
        if stretches is None or stretches.shape[1] < calibration.FEWEST_WALKERS:
            return found
        sums = stretches.sum(axis=0)
        means = sums[:, :-1][:, which] / sums[:, -1:]
        distance = np.abs(means - np.median(means, axis=0))
        reach = calibration.OUTLYING_WALKER * _SD_PER_MAD * np.median(distance, axis=0)
        usual = ~(distance > reach)
        # The sums can begin later than the span does, and the variance goes as 1 / rows.
        share = sums[:, -1].sum() / span.n
        variance = means.var(axis=0, ddof=1, where=usual) / len(means) if means.size else []
        parts.append(span.n**2 * share * np.asarray(variance))
    error = np.sqrt(np.sum(parts, axis=0)) / sum(span.n for span in spans)
    found[: len(error)] = error
    return found


def walkers_apart(span: Span, error: Array, n: int) -> Array:
    """Shape (walker, target followed): whether a walker stays away from the rest of its ensemble.

    `error` is that of the plain mean of n draws. It allows for one long excursion, so walkers count
    only if they move the mean by well over that.
    """
    stretches = span.walker_sums()
    if (
        stretches is None
        or (sums := stretches.sum(axis=0))[:, -1].min() < calibration.FEWEST_WALKER_STEPS
    ):
        return np.zeros((0, 0), dtype=bool)
    means, error = sums[:, :-1] / sums[:, -1:], error[: sums.shape[1] - 1]
    if len(full := stretches[stretches[..., -1].all(axis=1)]) > 2:
        # Walkers that never meet widen `error` by their own distance, but not how each one moves.
        own = (full[..., :-1] / full[..., -1:]).var(axis=0, ddof=1).mean(axis=0)
        within = np.sqrt(own * full[0, :, -1].mean() / n)
        error = np.fmin(error, calibration.OVER_WITHIN_WALKERS * within)
    distance = np.abs(means - np.median(means, axis=0))
    apart = distance > calibration.WALKER_DISTANCE * error * np.sqrt(n / sums[:, -1:])
    return apart & ((distance * apart).mean(axis=0) * span.n / n > calibration.WALKER_SHIFT * error)
