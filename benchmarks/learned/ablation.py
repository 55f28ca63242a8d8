"""What each part of the learner adds: the change in the gain when it alone is left out.

Every variant fits the same runs, at the same nodes. A gain is the geometric mean over the targets'
value, square and indicators, each capped at a million. It is measured twice: by the variance of the
held-out series' batch means, which is precise, and by that of the estimates across runs, which is
what counts but is good only to about 15% for one posterior.
"""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import expit

from benchmarks.known_chains import autoregression
from benchmarks.learned import exact
from benchmarks.learned.sampling import CHAINS, DRAWS, sampled
from benchmarks.tables import heading, row
from streamcv.gradients import tuning
from streamcv.gradients.latent import Latent
from streamcv.gradients.learned import fields
from streamcv.gradients.learned.coordinates import Coordinates
from streamcv.gradients.learned.directions import search
from streamcv.gradients.learned.features import Features, NodeFeatures
from streamcv.gradients.learned.model import Model, Rows
from streamcv.gradients.learned.scales import conditionals, marginal
from streamcv.state import Array, controlled

SAMPLED = (
    "nested",
    "crossed",
    "horseshoe",
    "seeds",
    "robust",
    "schools",
    "garch",
    "mixture",
    "kidiq",
)
EXACT = ("conjugate", "derived")
RUNS, BATCH, MOST_GAIN = 4, 20, 1e6


def _set(**constants: Any) -> Any:
    return patch.multiple(tuning, **constants)


def _after(owner: Any, name: str, change: Callable[[Any], Any]) -> Any:
    """Pass what a function returns through `change`."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *given: change(original(*given)))


def _without(method: str, index: int) -> Any:
    return _after(Features, method, lambda found: found[:index] + found[index + 1 :])


def _no_node_features(*, given_scales: bool) -> Any:
    """Given the scales, they have one field."""

    def change(families: list[NodeFeatures]) -> list[NodeFeatures]:
        return [
            own._replace(factors=own.factors * ((own.factors.shape[2] == 1) != given_scales))
            for own in families
        ]

    return _after(Features, "at_nodes", change)


def _no_local_terms(blocks: list) -> list:
    return [block for block in blocks if block.prior_sd != tuning.PRIOR_SD_LOCAL]


PARTS = {
    "nothing": nullcontext(),
    "directions: the product": _set(PRODUCT_IMPROVEMENT=np.inf),
    "directions: varying": _set(LEAST_TO_EXPLAIN=np.inf),
    "directions: log and logit": _after(search, "with_link", lambda forms: forms[[0, 0]]),
    "fields: joint": _set(MOST_ARRAYS=0),
    "fields: second order": patch.object(Coordinates, "_linear_multipliers", np.empty(0, int)),
    "fields: sigmoids of a scale": _set(SCALE_KNOTS=()),
    "fields: local, times a scale": _after(fields, "_blocks", _no_local_terms),
    "features: direct": _without("common", 0),
    "features: F": _without("_of_direction", 0),
    "features: W": _without("_of_direction", 1),
    "features: K": _without("_of_direction", 2),
    "features: exp(ra)": _set(LEAST_LOG_SD=np.inf),
    "features: interacting covariates": _set(INTERACTING_COVARIATES=0),
    "features: conditional": _after(Features, "_conditional", lambda _: []),
    "nodes: marginal": _no_node_features(given_scales=False),
    "nodes: conditional": _no_node_features(given_scales=True),
    "scales: all": _set(FEWEST_ROWS_FOR_SCALES=np.inf),
    "scales: controls for other targets": _set(SHARED_CONTROLS=0),
    "scales: fields from the covariance": _set(USEFUL_MISFIT=0),
    "scales: normal targets": _set(NORMAL_MISFIT=0),
    "scales: joint controls": _set(JOINT_POLYNOMIALS=1),
    "scales: serving alone": _set(ALONE=0, ALONE_IF_CUT_SHORT=0),
    "scales: the graph's second pass": _set(POLYNOMIALS_FOR_GRAPH=1),
    "scales: parents alone": _set(PARENTS_ALONE=0),
    "scales: rows from the tails": _set(TAIL_SHARE=0),
    "scales: skew": patch.object(conditionals, "_MOST_SKEW", 0),
    "scales: terms in z": _after(conditionals, "soft_clip", lambda z: (0 * z[0], 0 * z[1])),
    "scales: weights in a conditional": patch.object(conditionals, "_OUTLYING", 1e9),
    "scales: weights in a marginal": patch.object(marginal, "_OUTLYING", 1e9),
}

Names = tuple[list[str], list[str]]


def _draws(name: str, given: argparse.Namespace) -> tuple[Names, Array, Array, Array]:
    """The values, z and the gradient, each with the runs end to end."""
    if name not in EXACT:
        runs = sampled(name, given.runs, given.data, given.draws)
        values, z, gradient = (
            np.reshape(part[:RUNS], (RUNS * CHAINS * DRAWS, -1))
            for part in (runs.values, runs.z, runs.gradient)
        )
        return (runs.names, runs.coordinates), values, z, gradient
    normals = autoregression(np.random.default_rng(0), 0.3, (RUNS * CHAINS * DRAWS, 10))
    named, z, gradient = exact.from_normals("conjugate", normals)
    if name == "derived":
        a, b, c, d, _ = ((z - z.mean(axis=0)) / z.std(axis=0)).T
        named = {"p": expit(a + b), "odds": np.exp((a - c) / 2), "product": a * b}
        named |= {"square": (c + 1) ** 2, "ratio": (3 + a) / (8 + d), "sum": a + np.exp(d / 2) * b}
    return (list(named), []), np.column_stack(list(named.values())), z, gradient


def _log_variances(series: Array, estimates: Array) -> Array:
    """Both ways, from batch means shaped (run, target, batch, statistic) and from the estimates."""
    return np.array([np.log(series.var(axis=2)).mean(axis=0), np.log(estimates.var(axis=0))])


def _fits(names: Names, *draws: Array) -> Iterator[Array]:
    """Each run's held-out series and its refitted one, with squares about a common centre."""
    nodes, centre = np.quantile(draws[0], controlled.LEVELS, axis=0).T, draws[0].mean(axis=0)
    steps = np.arange(CHAINS * DRAWS)
    for values, z, gradient in zip(*(np.split(part, RUNS) for part in draws), strict=True):
        rows = Rows(values, z, gradient, steps % DRAWS, values[:, :0])
        with np.errstate(all="ignore"):
            means = Model.cross_fitted(rows, names, Latent(), nodes, steps[::BATCH])[1]
        held_out, own = means[..., controlled.STATISTICS], means[..., controlled.CENTRE]
        both, off = np.array([held_out, held_out + means[..., controlled.REFIT]]), own.T - centre
        both[..., controlled.SQUARE] += off.T * (2 * (both[..., controlled.VALUE] - own) + off.T)
        yield both


def _log_gains(name: str, given: argparse.Namespace) -> Array:
    """Shaped (part, way of measuring)."""
    names, values, z, gradient = _draws(name, given)
    under = values[..., None] <= np.quantile(values, controlled.LEVELS, axis=0).T
    series = np.dstack([values, (values - values.mean(axis=0)) ** 2, under])
    series = series.reshape(RUNS, -1, BATCH, *series.shape[1:]).mean(axis=2).swapaxes(1, 2)
    plain, found = _log_variances(series, series.mean(axis=2)), []
    for left_out in PARTS.values():
        with left_out:
            held_out, refitted = np.stack(list(_fits(names, values, z, gradient)), axis=1)
        gains = plain - _log_variances(held_out, refitted.mean(axis=2))
        found.append(np.minimum(gains, np.log(MOST_GAIN)).mean(axis=(1, 2)))
    return np.array(found)


def table(given: argparse.Namespace) -> None:
    names = given.posteriors or (*SAMPLED, *EXACT)
    with ProcessPoolExecutor() as pool:
        whole, *others = np.stack(list(pool.map(partial(_log_gains, given=given), names)), axis=-1)
    heading("Left out", "Held out: all", "Most", "Across runs: all", "Most")
    for part, gains in zip(list(PARTS)[1:], others, strict=True):
        cells = []
        for change in gains - whole:
            worst = f"{np.expm1(change.min()):+.0%} (`{names[change.argmin()]}`)"
            cells += f"{np.expm1(change.mean()):+.0%}", worst
        row(part, *cells)
