"""Whether a stop on a learned error saves draws and keeps its coverage; the monitor's memory."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice

import numpy as np

from benchmarks.learned.gains import ERRORS, fields
from benchmarks.live import posteriors
from benchmarks.live.processes import children, paced, watching
from benchmarks.speed.wire import peak_mib
from benchmarks.tables import heading, row
from streamcv import Estimate, Publisher, StopRule, Subscriber

GOAL = StopRule(relative=0.01, statistics=["mean", "q5", "q95"])
_STATISTICS, _RATE = [0, 2, 4], 1000


def _sample(address: str, seed: int) -> None:
    chain = posteriors.hamiltonian(np.random.default_rng([1, seed]))
    with Publisher(address, names=posteriors.TARGETS) as publisher:
        for values, z, gradient in paced(chain, _RATE):
            z = z if publisher.steps else dict(zip(posteriors.COORDINATES, z, strict=True))
            publisher.publish(values, z=z, gradient=gradient)
            if publisher.should_stop:
                break


def _covered(estimate: Estimate) -> np.ndarray:
    truth = posteriors.truths()
    values = fields(estimate, ("mean", "sd", "q5", "q50", "q95"))
    hits = np.abs(values - truth) <= 1.96 * fields(estimate, ERRORS)
    return hits[:, _STATISTICS]


def _one_run(seed: int) -> tuple[int, float, np.ndarray, np.ndarray]:
    """The draws, those that the plain values would need, and the hits at the stop and the end."""
    with Subscriber("tcp://127.0.0.1:0", until=GOAL, chains=1) as monitor:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
        (sampler := context.Process(target=_sample, args=[monitor.address, seed])).start()
        at_stop, *_, last = [estimate for estimate in monitor if monitor.stopped]
        sampler.join()
        plain = monitor.get("plain")
    excess = (fields(plain, ERRORS)[:, _STATISTICS] / GOAL.goals(plain)[:, None]).T ** 2
    return last.n, plain.n * excess, _covered(at_stop), _covered(last)


def table(given: argparse.Namespace) -> None:
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        draws, needed, *hits = map(
            np.array, zip(*pool.map(_one_run, range(given.runs)), strict=True)
        )
    # Averaged over the runs first, so that the noise of an error does not add to its need.
    plain = needed.mean(axis=0).max()
    print(
        f"{given.runs} runs stopped after {np.median(draws):.0f} draws in the median, and "
        f"{draws.max()} at most. The plain values would need {plain:.0f}; "
        f"{np.mean(draws <= plain / 10):.0%} of the runs took a tenth of that or less."
    )
    heading("Estimate", "mean", "q5", "q95", "Worst target and statistic")
    for label, own in zip(("that met the goal", "at the end"), hits, strict=True):
        row(label, *(f"{share:.1%}" for share in (*own.mean(axis=(0, 1)), own.mean(axis=0).min())))


def memory(given: argparse.Namespace) -> None:
    """All 30 coordinates are targets. A stretch of real draws is sent over and over, shuffled."""
    rng = np.random.default_rng(0)
    _, z, gradient = map(np.array, zip(*islice(posteriors.hamiltonian(rng), 50_000), strict=True))
    heading("Draws", "Monitor's peak, MiB", "Its worker's", "Publisher's")
    with watching() as watch, Publisher(watch.address) as publisher:
        for block in paced(range(1, 6001), 40):
            rows = rng.integers(len(z), size=500)
            publisher.publish_many(z[rows], z=z[rows], gradient=gradient[rows])
            if block in (200, 600, 2000, 6000):
                time.sleep(1)
                pids = watch.pid, *children(watch.pid), multiprocessing.current_process().pid
                row(f"{500 * block:,}", *(f"{peak_mib(pid):.0f}" for pid in pids))
