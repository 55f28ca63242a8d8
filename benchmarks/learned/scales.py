"""The gains of scale parameters and of the worst parameter, and the coverage.

A parameter's gain is the geometric mean over its five statistics. An interval is held against the
exact value for `schools`, against runs of the non-centred form for `seeds`, and otherwise against
the mean of the other runs, which cannot show a bias that they share. A run whose gradient is
refused gives plain values, and a few of those decide a gain, so take many runs.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.stats import gmean

from benchmarks.learned import exact, gains
from benchmarks.learned.sampling import DRAWS, sampled
from benchmarks.tables import heading, row, shown
from streamcv.state import Array

MIXED = ("radon", "rats", "nested", "items", "crossed", "slopes", "reading", "triple")
OTHERS = ("schools", "seeds", "seeds+model")
"""With "+model", `summary` can call the density, as it can under an adapter."""
SET_ASIDE = ("clinics", "maximal")
SCALE = re.compile("sigma|tau|sd_")


def _truth(name: str, found: gains.Results, given: argparse.Namespace) -> Array:
    if name == "schools":
        return np.array([exact.truths(name)[each] for each in found.names])
    if name == "seeds":
        other = gains.results(
            sampled("seeds_noncentred", given.runs, given.data, given.draws), DRAWS
        )
        return other.adjusted.mean(axis=0)[[other.names.index(each) for each in found.names]]
    return (found.adjusted.sum(axis=0) - found.adjusted) / (len(found.adjusted) - 1)


def _results(name: str, given: argparse.Namespace, *, with_model: bool) -> gains.Results:
    runs = sampled(name, given.runs, given.data, given.draws)
    if not with_model:
        return gains.results(runs, DRAWS)
    import jax

    from benchmarks.learned import models

    jax.config.update("jax_enable_x64", True)
    return gains.with_model(runs, models.load(name, given.data))


def _measured(case: str, given: argparse.Namespace) -> tuple[Array, list[str]]:
    name, _, with_model = case.partition("+")
    found = _results(name, given, with_model=bool(with_model))
    with np.errstate(invalid="ignore"):  # a constant has no gain
        gain = gmean(gains.gain(found.plain, found.adjusted), axis=1)
        claimed = np.nanmedian(found.plain[..., 0].var(axis=0) / found.errors[..., 0] ** 2)
    own = np.array([bool(SCALE.match(each)) for each in found.names])
    hits = np.abs(found.adjusted - _truth(name, found, given)) <= 1.96 * found.errors
    judged = [hits[:, which][found.trusted[:, which]] for which in (own, ~own)]
    return gain[own], [
        *shown([np.nanmedian(gain), claimed]),
        ", ".join(shown(gain[own])),
        f"{shown([np.nanmin(gain)])[0]} (`{found.names[np.nanargmin(gain)]}`)",
        *(f"{each.mean():.1%} of {len(each)}" if len(each) else "all warned" for each in judged),
        str(found.mismatches),
    ]


def table(given: argparse.Namespace) -> None:
    coverage = "Scales' coverage", "Others'"
    heading("Posterior", "Typical", "By its error", "Scales", "Worst", *coverage, "Runs refused")
    names, of_scales = given.posteriors or (*MIXED, *OTHERS, *SET_ASIDE), {}
    with ProcessPoolExecutor() as pool:
        each = pool.map(partial(_measured, given=given), names)
        for name, (gain, cells) in zip(names, each, strict=True):
            of_scales[name] = gain
            row(f"`{name}`", *cells)
    for group in (MIXED, SET_ASIDE):
        if set(group) <= set(names):
            mean = gmean([gmean(of_scales[name]) for name in group])
            print(f"The scales of {', '.join(group)}: {shown([mean])[0]}")
