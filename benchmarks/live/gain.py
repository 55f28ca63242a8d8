"""The live gain against `summary`'s on the same draws: under PyMC, and then at other rates."""

import argparse
import os
import time
from functools import cache

import numpy as np

from benchmarks.live import posteriors
from benchmarks.live.processes import SAMPLER_CORE, Update, paced, watching
from benchmarks.tables import heading, row
from streamcv import Publisher, summary

_FROM_DRAW, _AFTER_SECONDS, _FOR_SECONDS = 2000, 5, 20
_DRAWS = {"groups": 40_000, "radon": 20_000}
_RATES = {"groups": (1000, 4000, 10_000), "radon": (200, 1000, 1500)}


class Run:
    """The rows of one PyMC run, and what a monitor showed as it went."""

    def __init__(self, name: str, given: argparse.Namespace) -> None:
        import pymc as pm

        from streamcv.adapters.pymc import Monitor

        rows, self.times = [], []
        with watching() as self.watch, posteriors.in_pymc(name, given.data):
            monitor = Monitor(self.watch.address)
            own, compute = monitor._model, monitor._model.rows

            def recorded(points: list, with_labels: list) -> np.ndarray:
                rows.extend(found := compute(points, with_labels))
                return found

            def callback(trace: object, draw: object) -> None:
                self.times += [] if draw.tuning else [time.monotonic()]
                monitor(trace, draw)

            own.rows = recorded
            options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
            pm.sample(_DRAWS[name], target_accept=0.9, callback=callback, random_seed=1, **options)
            start = time.monotonic()
            monitor.close()
            self.close = time.monotonic() - start
        self.names, self.coordinates = own.names, own.parameters
        edges = np.cumsum([len(self.names), len(self.coordinates)])
        self.values, self.z, self.gradient = np.hsplit(np.array(rows), edges)
        self.finished = cache(self._finished)

    def _finished(self, n: int) -> float:
        given = {
            key: dict(zip(self.coordinates, part[:n].T, strict=True))
            for key, part in (("z", self.z), ("gradient", self.gradient))
        }
        return float(np.median(summary(self.values[None, :n], names=self.names, **given).vrf))

    def shares(self, updates: list[Update], times: list[float]) -> list[float]:
        """Of `summary`'s gain, from the update that is on show at the start until the last draw.

        `summary` is run at lengths a factor of √2 apart, and interpolated in logs.
        """
        start = times[_FROM_DRAW - 1] + _AFTER_SECONDS
        shown = [each for each in updates if each.time <= start][-1:]
        shown += [each for each in updates if start < each.time <= times[-1]]
        grid = np.minimum(1000 * 2 ** (np.arange(13) / 2), len(self.values)).astype(int)
        grid = np.unique(grid[: np.searchsorted(grid, shown[-1].n) + 1])
        logs = np.log([self.finished(int(n)) for n in grid])
        wanted = np.exp(np.interp(np.log([each.n for each in shown]), np.log(grid), logs))
        return (np.array([each.gain for each in shown]) / wanted).tolist()

    def replayed(self, rate: float) -> tuple[list[Update], list[float], float]:
        count = min(int(_FROM_DRAW + rate * (_AFTER_SECONDS + _FOR_SECONDS)), len(self.values))
        times = []
        with watching() as watch:
            publisher = Publisher(watch.address, names=self.names)
            for step in paced(range(count), rate):
                z = self.z[step] if step else dict(zip(self.coordinates, self.z[0], strict=True))
                publisher.publish(self.values[step], z=z, gradient=self.gradient[step])
                times.append(time.monotonic())
            publisher.close()
            close = time.monotonic() - times[-1]
        return watch.updates, times, close


def table(given: argparse.Namespace) -> None:
    os.sched_setaffinity(0, {SAMPLER_CORE})
    shares = "Share at 5 s", "Least", "Median", "Final"
    heading("Posterior", "Sampler", "Rows/s", *shares, "Longest gap, s", "`close`, s", "`no_gain`")
    for name in given.posteriors:
        run = Run(name, given)
        cases = [("PyMC", (run.watch.updates, run.times, run.close))]
        cases += [("replayed", run.replayed(rate)) for rate in given.rates or _RATES[name]]
        for sampler, (updates, times, close) in cases:
            found, last = run.shares(updates, times), updates[-1]
            live = [each for each in updates if times[0] <= each.time <= times[-1]]
            final = last.gain / run.finished(last.n)
            row(
                f"`{name}`",
                sampler,
                f"{len(times) / (times[-1] - times[0]):.0f}",
                *(f"{share:.2f}" for share in (found[0], min(found), np.median(found), final)),
                f"{np.diff([each.time for each in live]).max():.1f}",
                f"{close:.2f}",
                sum("no_gain" in each.codes for each in updates),
            )
