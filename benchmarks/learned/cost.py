"""What learning costs: the time of `summary`, and memory."""

import argparse
import subprocess
import sys
import warnings
from functools import partial

import numpy as np

from benchmarks.learned.sampling import Runs, sampled
from benchmarks.speed.measure import medians, seconds
from benchmarks.tables import heading, row
from streamcv import summary
from streamcv.state import Array

_POSTERIORS = ("crossed", "rats", "slopes", "nested", "irt", "reading", "triple", "radon")
_LONG_RUN = """
import numpy as np, streamcv
from benchmarks.learned.exact import from_normals
from benchmarks.speed.wire import peak_mib
cv, rng = streamcv.ControlVariates(), np.random.default_rng(0)
for block in range(1, 1001):
    values, z, gradient = from_normals("schools", rng.normal(size=(1000, 10)))
    cv.update_many(values, z=z, gradient=gradient)
    if block in (100, 1000):
        cv.get()
        print(round(peak_mib()))
"""


def _summaries(runs: Runs) -> list[float]:
    """Seconds for ours and for ArviZ's, in turn, on all the targets of one run."""
    with warnings.catch_warnings(action="ignore"):
        import arviz

    def named(names: list[str], draws: Array) -> dict[str, Array]:
        return dict(zip(names, np.moveaxis(np.array(draws[0]), 2, 0), strict=True))

    z, gradient = (named(runs.coordinates, each) for each in (runs.z, runs.gradient))
    ours = partial(summary, named(runs.names, runs.values), z=z, gradient=gradient, progress=False)
    theirs = partial(arviz.summary, arviz.convert_to_dataset(np.array(runs.values[0])))
    return medians(ours, theirs, calls=1, rounds=5)


def table(given: argparse.Namespace) -> None:
    heading("Posterior", "Targets", "`summary`", "`arviz.summary`", "Ratio")
    for name in given.posteriors or _POSTERIORS:
        runs = sampled(name, given.runs, given.data, given.draws)
        ours, theirs = _summaries(runs)
        row(f"`{name}`", len(runs.names), seconds(ours), seconds(theirs), f"{ours / theirs:.1f}")
    peaks = subprocess.run([sys.executable, "-c", _LONG_RUN], check=True, capture_output=True)
    print("Peak MiB at 10⁵ and 10⁶ draws:", *peaks.stdout.decode().split())
