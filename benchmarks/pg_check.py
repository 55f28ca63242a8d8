"""How often the PG check raises a false alarm, and how surely it finds a small error."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.known_chains import KNOWN, Arrays, from_model
from streamcv import ControlVariates

Simulate = Callable[[np.random.Generator, int, int], Arrays]


def example_7(factor: float, rng: np.random.Generator, n: int, chains: int) -> Arrays:
    """With the conditional mean of V multiplied by `factor`."""
    f, g, pg = from_model("cauchy-normal", rng, n, chains)
    return f, g, g / 2 + factor * (pg - g / 2)


RIGHT: dict[str, Simulate] = {"example-7": partial(example_7, 1)} | {
    name: KNOWN[name].simulate
    for name in ("gibbs", "poisson-100", "sweep", "gibbs-44", "stein-44", "noisy", "rare")
}


def alarms(simulate: Simulate, runs: int, looks: int, n: int = 10_000, seed: int = 0) -> int:
    """Runs that warn at any of `looks` moments, spaced evenly in log n and ending at n."""
    rng, count = np.random.default_rng(seed), 0
    edges = np.unique(np.geomspace(n, 20, looks).round().astype(int))[:-1]
    for done in range(0, runs, 50):
        arrays = simulate(rng, n, min(50, runs - done))
        for run in range(arrays[0].shape[1]):
            estimator, warned = ControlVariates("plain"), False
            for block in zip(*(np.split(part[:, run], edges) for part in arrays), strict=True):
                estimator.update_many(*block)
                warned |= any(alert.code == "pg_mismatch" for alert in estimator.get().warnings)
            count += warned
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=150)
    parser.add_argument("--looks", type=int, default=15)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        counts = pool.map(
            partial(alarms, runs=arguments.runs, looks=arguments.looks), RIGHT.values()
        )
        for name, count in zip(RIGHT, counts, strict=True):
            print(f"{name}, right PG: {count} of {arguments.runs} runs warned", flush=True)
    for factor in (0.98, 1.02, 1.01):
        count = alarms(partial(example_7, factor), arguments.runs, looks=1)
        print(f"example-7, conditional mean × {factor}: {count} of {arguments.runs} runs warned")


if __name__ == "__main__":
    main()
