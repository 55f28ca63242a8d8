"""python -m benchmarks.learned.constants --data FOLDER [NAME ...]

How much the gains depend on each constant of streamcv.gradients.tuning, which is halved and then
doubled with the others held. A gain here is the squared ratio of the reported errors, plain over
adjusted, and its geometric mean is taken over the targets and their five statistics. Every setting
sees the same draws, two runs of each posterior. So this shows what the gains are sensitive to, but
not whether the errors are right: `python -m benchmarks.learned coverage` shows that.

Two runs tell a flat response from a steep one, and are too few to choose a value by.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.learned.gains import ERRORS, fields
from benchmarks.learned.sampling import Runs, sampled
from streamcv import ControlVariates
from streamcv.gradients import tuning
from streamcv.state import Array

CASES = (("garch", 1000), ("schools", 1000), ("horseshoe", 1000), ("irt", 500), ("radon", 125))
"""Posteriors, and the draws taken from each of four chains. The last has few for its dimension."""
STORED_RUNS, USED_RUNS = 20, 2
"""As many are stored as for the other benchmarks, so that their draws serve."""


def fitted(runs: Runs, draws: int, run: int) -> ControlVariates:
    estimator = ControlVariates(names=runs.names)
    chains = zip(runs.values[run], runs.z[run], runs.gradient[run], strict=True)
    for chain, (values, z, gradient) in enumerate(chains):
        named = dict(zip(runs.coordinates, z[:draws].T, strict=True))
        estimator.update_many(values[:draws], chain=chain, z=named, gradient=gradient[:draws])
    return estimator


def mean_variances(cases: list[tuple[Runs, int]], method: str = "auto") -> Array:
    """For each case, the geometric mean of the squared errors."""
    errors = [
        [fields(fitted(*case, run).get(method), ERRORS) for run in range(USED_RUNS)]
        for case in cases
    ]
    return np.exp([2 * np.log(each).mean() for each in errors])


def scaled(value: Any, factor: float) -> Any:
    """Counts are rounded up, and the entries of a tuple are scaled together."""
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    return int(np.ceil(value * factor)) if isinstance(value, int) else value * factor


def main() -> None:
    constants = [name for name in vars(tuning) if name.isupper()]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", help="the constants to vary; by default, all")
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument(
        "--draws",
        type=Path,
        default=Path(tempfile.gettempdir()) / "streamcv-draws",
        help="where NUTS draws are kept",
    )
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(constants)):
        parser.error(f"tuning.py has no {', '.join(unknown)}")
    cases = [(sampled(name, STORED_RUNS, arguments.data, arguments.draws), n) for name, n in CASES]
    plain, start = mean_variances(cases, "plain"), time.process_time()
    usual, seconds = mean_variances(cases), time.process_time() - start

    print("| Constant | Value |", *(f"{name} |" for name, _ in CASES), "Seconds |")
    print("|---" * (len(CASES) + 3) + "|")
    print("| gain, as tuned | |", *(f"{gain:.1f} |" for gain in plain / usual), f"{seconds:.1f} |")
    for name in arguments.names or constants:
        for value in (scaled(getattr(tuning, name), factor) for factor in (0.5, 2)):
            start = time.process_time()
            with mock.patch.object(tuning, name, value):
                changes = (f"{change:+.1%} |" for change in usual / mean_variances(cases) - 1)
            seconds = time.process_time() - start
            print(f"| {name} | {value} |", *changes, f"{seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
