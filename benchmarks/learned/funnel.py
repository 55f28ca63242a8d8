"""Coverage for effects whose scale may be near zero, when the draws lack its lowest values.

The model is b ~ N(0, σ²) with data N(b, 1), for 20 effects and a flat prior on σ. Draws are exact
but for what is lost, σ is no target, and the true values come from quadrature.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product

import numpy as np
from scipy import optimize, special

from benchmarks.known_chains import autoregression
from benchmarks.tables import heading, row, shown
from streamcv import ControlVariates, Estimate
from streamcv.state import Array

LEVELS = (0.05, 0.1, 0.25, 0.4, 0.5)
_DATA, _SDS = 1.45 * special.ndtri((np.arange(20) + 0.5) / 20), (np.arange(4000) + 0.5) / 1000
_WEIGHTS = special.softmax(-10 * np.log1p(_SDS**2) - _DATA @ _DATA / 2 / (1 + _SDS**2))
MEAN_OF_SCALE, Q5_OF_SCALE = _WEIGHTS @ _SDS, np.interp(0.05, _WEIGHTS.cumsum(), _SDS + _SDS[0])


@cache
def truth() -> Array:
    """For each effect: the mean, the sd, and the quantiles at `LEVELS`."""
    kept, found = _SDS**2 / (1 + _SDS**2), []
    for means in _DATA[:, None] * kept:

        def excess(q: float, level: float, means: Array = means) -> float:
            return _WEIGHTS @ special.ndtr((q - means) / np.sqrt(kept)) - level

        mean, points = _WEIGHTS @ means, [optimize.brentq(excess, -9, 9, p) for p in LEVELS]
        found.append([mean, np.sqrt(_WEIGHTS @ (kept + (means - mean) ** 2)), *points])
    return np.array(found)


def draws(seed: int, lost: float = 0, *, centred: bool) -> tuple[Array, Array, Array]:
    """4000 of the effects, z and the gradient. As under NUTS, σ mixes slowly."""
    rng = np.random.default_rng(seed)
    levels = lost + (1 - lost) * special.ndtr(autoregression(rng, 0.5, (4000, 1)))
    sd = np.interp(levels, np.r_[0, _WEIGHTS.cumsum()], np.r_[0, _SDS + _SDS[0]])
    kept = sd**2 / (1 + sd**2)
    b = kept * _DATA + np.sqrt(kept) * rng.normal(size=(len(sd), len(_DATA)))
    pull = _DATA - b
    if centred:
        z, gradient = b, [((b / sd) ** 2 - 1).sum(axis=1) + 1, pull - b / sd**2]
    else:
        z, gradient = b / sd, [np.vecdot(b, pull) + 1, sd * pull - b / sd]
    return b, np.hstack([np.log(sd), z]), np.column_stack(gradient)


def misses(estimate: Estimate) -> Array:
    """In errors, shaped as the `truth`."""
    quantiles, errors = estimate.quantile(LEVELS)
    found = np.column_stack([estimate.mean, estimate.sd, *quantiles])
    return np.abs(found - truth()) / np.column_stack([estimate.mcse, estimate.sd_mcse, *errors])


def _run(seed: int, lost: float, centred: bool) -> tuple[Array, float, bool]:
    values, z, gradient = draws(seed, lost, centred=centred)
    (estimator := ControlVariates()).update_many(values, z=z, gradient=gradient)
    estimate = estimator.get()
    return misses(estimate), float(np.median(estimate.vrf)), bool(estimate.warnings)


def table(given: argparse.Namespace) -> None:
    heading("Form", "Lost", "mean", "sd", *(f"{p:.0%}" for p in LEVELS), "Gain claimed", "Warned")
    with ProcessPoolExecutor() as pool:
        for centred, lost in product((False, True), (0, 0.001, 0.002, 0.01)):
            # Other seeds than those on which the constants were set.
            runs = pool.map(partial(_run, lost=lost, centred=centred), range(100, 100 + given.runs))
            off, gains, warned = map(np.array, zip(*runs, strict=True))
            shares = (f"{share:.0%}" for share in (off <= 1.96).mean(axis=(0, 1)))
            form = "centred" if centred else "non-centred"
            row(form, f"{lost:.1%}", *shares, *shown([np.median(gains)]), warned.sum())
