"""Each statistic's variance across runs, plain over adjusted."""

import runpy
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.learned.exact import STATISTICS
from benchmarks.learned.sampling import Runs
from streamcv import ControlVariates, Estimate, summary
from streamcv.controls import Stein
from streamcv.state import Array

PLAIN = ("plain", "plain_sd", "plain_q5", "plain_q50", "plain_q95")
ERRORS = ("mcse", "sd_mcse", "q5_mcse", "q50_mcse", "q95_mcse")
ALARMS = {"pg_mismatch", "bad_gradient"}
SERIOUS = {"short_run", "not_converged", "heavy_tail", "transient", "stuck", *ALARMS}


class Results(NamedTuple):
    """Shaped (run, target, statistic)."""

    names: list[str]
    adjusted: Array
    errors: Array
    plain: Array
    trusted: Array
    polynomial: Array
    """The means from polynomial controls alone."""
    mismatches: int


def fields(estimate: Estimate, keys: tuple[str, ...]) -> Array:
    return np.column_stack([getattr(estimate, key) for key in keys])


def alarmed(estimate: Estimate) -> bool:
    return any(alert.code in ALARMS for alert in estimate.warnings)


def unwarned(estimate: Estimate) -> Array:
    alerts = [alert for alert in estimate.warnings if alert.code in SERIOUS]
    warned = [name for alert in alerts for name in alert.targets or estimate.names]
    return ~np.isin(estimate.names, warned)[:, None] & np.isfinite(fields(estimate, ERRORS))


def results(runs: Runs, draws: int) -> Results:
    """As `follow` would give them, from the first `draws` of each chain."""
    estimates, polynomial = [], []
    preferred = [runs.coordinates.index(name) for name in runs.names if name in runs.coordinates]
    for run in zip(runs.values, runs.z, runs.gradient, strict=True):
        with warnings.catch_warnings(action="ignore"):
            stein = Stein(runs.coordinates, preferred=preferred)
        both, alone = ControlVariates(names=runs.names), ControlVariates(names=runs.names)
        for chain, (values, z, gradient) in enumerate(
            zip(*(part[:, :draws] for part in run), strict=True)
        ):
            rows, named = (
                (values, stein(z, gradient)),
                dict(zip(runs.coordinates, z.T, strict=True)),
            )
            both.update_many(*rows, chain=chain, z=named, gradient=gradient)
            alone.update_many(*rows, chain=chain)
        estimates.append(both.get())
        polynomial.append(alone.get().mean)
    return _results(estimates, np.array(polynomial))


def with_model(runs: Runs, model: Callable[[], None]) -> Results:
    """As `summary` gives them when it can call the density. No variable may have two axes."""
    variables = np.array([name.partition("[")[0] for name in runs.names])
    columns = {
        name: np.flatnonzero(variables == name).squeeze()
        for name in dict.fromkeys(variables.tolist())
    }
    estimates = [
        summary({name: np.array(run[..., own]) for name, own in columns.items()}, model=model)
        for run in runs.values
    ]
    return _results(estimates, np.empty(0))


def _results(estimates: list[Estimate], polynomial: Array) -> Results:
    return Results(
        list(estimates[0].names),
        *(
            np.array([fields(each, keys) for each in estimates])
            for keys in (STATISTICS, ERRORS, PLAIN)
        ),
        np.array([unwarned(each) for each in estimates]),
        polynomial,
        sum(map(alarmed, estimates)),
    )


def by_other(path: Path, runs: Runs) -> Array:
    """From another method's `summary(f, z, s, coordinates, targets)`, in the file at `path`."""
    other, which = runpy.run_path(str(path))["summary"], list(range(len(runs.names)))
    return np.array(
        [
            other(*(np.concatenate(part) for part in run), runs.coordinates, which)[0]
            for run in zip(runs.values, runs.z, runs.gradient, strict=True)
        ]
    )


def gain(plain: Array, adjusted: Array) -> Array:
    return plain.var(axis=0) / adjusted.var(axis=0)


def harm(found: Results, truth: Array) -> tuple[float, float]:
    """The worst ratio of adjusted to plain squared error, and by how many standard errors any
    statistic's exceeds 1.2.
    """
    adjusted, plain = (found.adjusted - truth) ** 2, (found.plain - truth) ** 2
    excess = adjusted - 1.2 * plain
    scores = excess.mean(axis=0) / excess.std(axis=0, ddof=1) * np.sqrt(len(excess))
    return float((adjusted.mean(axis=0) / plain.mean(axis=0)).max()), float(scores.max())
