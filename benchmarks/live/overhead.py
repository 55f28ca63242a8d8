"""What publishing costs a sampler, when the monitor has a core of its own.

A run's speed drifts by more than that cost, so the cost is taken within the run: the time in
streamcv's calls, and the processor time of the other threads, over the rest of the run's time.
All but one column leave out the warm-up, in which there is less to do.
Any worker beside the sampler shares the monitor's core, and its time is given apart. Page faults
make a run's cost vary, so each figure is the median of several runs, with the range of the total.
Each run has a new process, as a user's has: a second run would reuse the first one's memory.
"""

import argparse
import logging
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.live import posteriors
from benchmarks.live.processes import MONITOR_CORE, SAMPLER_CORE, children, watching
from benchmarks.tables import heading, row
from streamcv import Publisher

_RUNS, _WARMUP = 5, 1000


class Meter:
    """Processor times, from its first call. The monitor's output is not ours."""

    def __init__(self, monitor: int) -> None:
        self._monitor = monitor
        self.calls, self.inside, self._reading = 0, 0.0, 0.0

    def timed(self, call: Callable[..., object]) -> Callable[..., object]:
        def with_clock(*arguments: object, **options: object) -> None:
            if not self.calls:
                self._first = self._clocks()
            self.calls, before, start = self.calls + 1, time.thread_time(), time.thread_time()
            call(*arguments, **options)
            self._main = time.thread_time()
            # Reading the clock is a system call, whose cost is neither ours nor the sampler's.
            self.inside += self._main - start - (start - before)
            self._reading += 3 * (start - before)
            for worker in self._workers() if self.calls % 200 == 0 else ():
                os.sched_setaffinity(worker, {MONITOR_CORE})

        return with_clock

    def figures(self) -> list[float]:
        main, others = self._main - self._first[0], self._clocks()[1] - self._first[1]
        own = main - self.inside - self._reading
        shares = self.inside / own, others / own, (self.inside + others) / own
        shares += (sum(map(_seconds, (f"{pid}/task/{pid}" for pid in self._workers()))) / own,)
        return [1000 * own / self.calls, *shares]

    def restart(self) -> tuple[float, float]:
        """It gives the seconds so far that were ours, and the sampler's own."""
        milliseconds, _, _, share, _ = self.figures()
        own = milliseconds * self.calls / 1000
        self.calls, self.inside, self._reading = 0, 0.0, 0.0
        return share * own, own

    def _workers(self) -> set[int]:
        return set(children(os.getpid())) - {self._monitor}

    @staticmethod
    def _clocks() -> tuple[float, float]:
        tasks = set(map(int, os.listdir("/proc/self/task"))) - {os.getpid()}
        apart = 0.0
        for task in tasks:
            with suppress(OSError):
                apart += _seconds(f"self/task/{task}") * (
                    os.sched_getaffinity(task) == {MONITOR_CORE}
                )
        return time.thread_time(), time.process_time() - time.thread_time() - apart


def _seconds(task: str) -> float:
    with open(f"/proc/{task}/schedstat") as stat:
        return int(stat.read().split()[0]) / 1e9


def _pymc(name: str, draws: int, given: argparse.Namespace) -> list[float]:
    import pymc as pm

    from streamcv.adapters.pymc import Monitor

    with watching() as watch, posteriors.in_pymc(name, given.data), Monitor(watch.address) as own:
        meter, found = Meter(watch.pid), []
        timed, whole = meter.timed(own), np.zeros(2)

        def callback(trace: object, draw: object) -> None:
            if draw.draw_idx == _WARMUP:
                whole[:] = meter.restart()
            timed(trace, draw)
            if draw.draw_idx == _WARMUP + draws - 1:
                found.extend(meter.figures())
                whole[:] += meter.restart()

        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        options |= {"tune": _WARMUP, "target_accept": 0.9, "random_seed": 1}
        pm.sample(draws, callback=callback, **options)
        close = _seconds_to_close(own)
    return [*found, whole[0] / whole[1], close]


def _seconds_to_close(sender: Any) -> float:
    start = time.monotonic()
    sender.close()
    return time.monotonic() - start


def _nutpie(name: str, given: argparse.Namespace) -> list[str]:
    """Its chains have threads of their own, so whole runs are timed, with and without, in turn."""
    import nutpie

    from streamcv.adapters.nutpie import Monitor

    compiled, runs = nutpie.compile_pymc_model(posteriors.in_pymc(name, given.data)), []
    draws = {"groups": 200_000, "radon": 15_000}[name]
    options = {"draws": draws, "chains": 1, "seed": 1, "progress_bar": False}
    for _ in range(3):
        start = time.monotonic()
        nutpie.sample(compiled, **options)
        bare = time.monotonic() - start
        with watching() as watch, Monitor(watch.address) as monitor:
            start = time.monotonic()
            monitor.sample(compiled, **options)
            runs.append((bare, time.monotonic() - start, _seconds_to_close(monitor)))
    (bare, ours, _), close = np.median(runs, axis=0), f"{max(run[-1] for run in runs):.2f}"
    return [f"{1000 * bare / draws:.2f}", "", "", f"{ours / bare - 1:.1%}", "", "", "", close]


def _own_sampler(seconds_a_draw: float) -> list[float]:
    """Hamiltonian Monte Carlo, padded to the given time with arithmetic."""
    with watching() as watch, Publisher(watch.address, names=posteriors.TARGETS) as publisher:
        meter = Meter(watch.pid)
        publish, work = meter.timed(publisher.publish), np.ones(1000)
        chain = posteriors.hamiltonian(np.random.default_rng(0))
        for _ in range(int(5 / seconds_a_draw)):
            end = time.thread_time() + seconds_a_draw
            ((values, z, gradient),) = islice(chain, 1)
            while time.thread_time() < end:
                np.sqrt(work)
            publish(values, z=z, gradient=gradient)
        return [*(found := meter.figures()), found[3], _seconds_to_close(publisher)]


def _on_the_samplers_core(run: Callable[..., list], *arguments: object) -> list:
    logging.disable(logging.WARNING)
    os.sched_setaffinity(0, {SAMPLER_CORE})
    return run(*arguments)


def _in_a_new_process(run: Callable[..., list], *arguments: object) -> list:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_on_the_samplers_core, run, *arguments).result()


def _cells(run: Callable[..., list[float]], *arguments: object) -> list[str]:
    found = np.array([_in_a_new_process(run, *arguments) for _ in range(_RUNS)])
    (milliseconds, *shares, _), total = np.median(found, axis=0), found[:, 3]
    spread = f"{total.min():.1%} to {total.max():.1%}"
    close = f"{found[:, -1].max():.2f}"
    return [f"{milliseconds:.2f}", *(f"{share:.1%}" for share in shares), spread, close]


def table(given: argparse.Namespace) -> None:
    shares = "In its calls", "Other threads", "In all", "Worker", "With warm-up", "Range"
    heading("Posterior", "Sampler", "ms a draw", *shares, "Longest `close`, s")
    for seconds in (0.0002, 0.001):
        row("`groups`", "own, with `Publisher`", *_cells(_own_sampler, seconds))
    for name in given.posteriors:
        for draws in (2000, 8000, 15_000, 30_000):
            row(f"`{name}`", f"PyMC, {draws} draws", *_cells(_pymc, name, draws, given))
    for name in given.posteriors if given.nutpie else ():
        row(f"`{name}`", "nutpie", *_in_a_new_process(_nutpie, name, given))
