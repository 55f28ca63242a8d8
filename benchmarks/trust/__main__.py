"""python -m benchmarks.trust {faults,alarms,cost} [--data FOLDER]

The folder is that of benchmarks.learned.
"""

import argparse
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.learned.__main__ import EXACT, POSTERIORS, heading, row
from benchmarks.trust import real, synthetic
from benchmarks.trust.densities import CASES

logging.disable(logging.WARNING)


def faults(given: argparse.Namespace) -> None:
    heading("Density", "d = 1", "5", "200", "Calls", "Draws alone", "Errors off if unwarned")
    with ProcessPoolExecutor() as pool:
        for cells in pool.map(partial(synthetic.row, runs=5 * given.runs), CASES):
            row(*cells)


def alarms(given: argparse.Namespace) -> None:
    heading("Posterior", "Runs", "Calls in float64", "in float32", "Draws alone")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in [*POSTERIORS, "conjugate"]:
            case = name, given.runs * (10 if name in EXACT else 1), given.data, given.draws
            by_draws = pool.submit(real.alarms_by_draws, *case)
            by_calls = [pool.submit(real.alarms_by_calls, *case, wide) for wide in (True, False)]
            row(f"`{name}`", case[1], *(each.result() for each in (*by_calls, by_draws)))


def cost(given: argparse.Namespace) -> None:
    heading("Sampler", "Posterior", "Run", "Checks", "Share")
    for cells in real.costs(given.data):
        row(*cells)


if __name__ == "__main__":
    parts = {"faults": faults, "alarms": alarms, "cost": cost}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path)
    parser.add_argument(
        "--draws", type=Path, default=Path(tempfile.gettempdir()) / "streamcv-draws"
    )
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
