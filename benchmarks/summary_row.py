"""Quantiles, the errors of the sd and the quantiles, and the rank diagnostics, against ArviZ."""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from benchmarks.known_chains import autoregression
from streamcv import ControlVariates, Estimate
from streamcv.state import Array

LEVELS = (0.05, 0.5, 0.95, 0.025, 0.975)
SHAPES = {
    "normal": lambda x: x,
    "skewed": np.exp,
    "discrete": lambda x: np.searchsorted(special.ndtri(stats.poisson.cdf(range(30), 3)), x) * 1.0,
    "offset": lambda x: x + 1e9,
}
RATIOS = ("q5_mcse", "q50_mcse", "q95_mcse", "sd_mcse", "ess_bulk", "ess_tail")
FACTOR = 1.4


class Case(NamedTuple):
    shape: str
    rho: float
    n: int
    """In all chains."""
    chains: int


class Agreement(NamedTuple):
    """A row for each run."""

    quantiles: Array
    """The difference at each of `LEVELS`, in ArviZ's errors."""
    ratios: Array
    """Ours over ArviZ's, for each of `RATIOS`."""
    rank_rhat: Array

    def close(self) -> Array:
        return np.abs(np.log(self.ratios)) <= np.log(FACTOR)


def stored(case: Case, runs: int, seed: int) -> Array:
    """Shaped (draw, chain, run)."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(case).encode())])
    return SHAPES[case.shape](
        autoregression(rng, case.rho, (case.n // case.chains, case.chains, runs))
    )


def streamed(draws: Array) -> Estimate:
    estimator = ControlVariates()
    for chain in range(draws.shape[1]):
        estimator.update_many(draws[:, chain], chain=chain)
    return estimator.get()


def by_arviz(draws: Array) -> Array:
    """For each run: the quantiles, their errors, the sd's error, the two ESS and R-hat."""
    with warnings.catch_warnings(action="ignore"):
        import arviz

    if arviz.__version__.startswith("0."):
        # Its compiled error for the sd fails under NumPy 2.4.
        arviz.Numba.disable_numba()

    def row(run: Array) -> list[Array]:
        # ArviZ gives no R-hat for one chain, so it gets the ranks and splits the chain here.
        halves = run.reshape(2 * len(run), -1)
        scores = [
            special.ndtri((stats.rankdata(each) - 3 / 8) / (run.size + 1 / 4)).reshape(halves.shape)
            for each in (halves, np.abs(halves - np.median(halves)))
        ]
        return [
            *np.quantile(run, LEVELS),
            *(arviz.mcse(run, method="quantile", prob=level) for level in LEVELS),
            # Its sd loses every digit to the offset.
            arviz.mcse(run - run.mean(), method="sd"),
            arviz.ess(run, method="bulk"),
            arviz.ess(run, method="tail", prob=(0.05, 0.95)),
            arviz.rhat(run)
            if len(run) > 1
            else max(arviz.rhat(each, method="identity") for each in scores),
        ]

    return np.array([[np.asarray(value).item() for value in row(run)] for run in draws.T])


def compared(ours: Estimate, theirs: Array) -> Agreement:
    values, errors, rest = np.hsplit(theirs, [len(LEVELS), 2 * len(LEVELS)])
    found = np.column_stack([ours.quantile(level)[0] for level in LEVELS])
    own = np.column_stack([getattr(ours, key) for key in RATIOS])
    expected = np.hstack([errors[:, :3], rest[:, :3]])
    # Where a discrete quantile is beyond doubt, both errors are zero but for rounding.
    both_zero = (expected == 0) & (own < 1e-12)
    with np.errstate(all="ignore"):
        apart = np.where(found == values, 0, (found - values) / errors)
        return Agreement(apart, np.where(both_zero, 1, own / expected), ours.rank_rhat - rest[:, 3])


def agreement(case: Case, runs: int, seed: int = 0) -> Agreement:
    draws = stored(case, runs, seed)
    return compared(streamed(draws), by_arviz(draws))


RUNS = {4000: 50, 20_000: 25, 100_000: 10, 1_000_000: 3}
"""For each of 24 cases."""
CASES = [
    Case(shape, rho, n, chains)
    for n in RUNS
    for shape in SHAPES
    for rho in (-0.3, 0.3, 0.8)
    for chains in (1, 4)
]


def table(results: dict[Case, Agreement]) -> None:
    print(
        f"| Draws | Runs | Quantiles within ½ error | Worst | {' | '.join(RATIOS)} | Worst R-hat |"
    )
    print("|---" * (5 + len(RATIOS)) + "|")
    groups = [(2, n) for n in RUNS] + [(0, shape) for shape in SHAPES] + [(3, 1), (3, 4)]
    for field, value in groups:
        chosen = [result for case, result in results.items() if case[field] == value]
        found = Agreement(*map(np.concatenate, zip(*chosen, strict=True)))
        apart = np.abs(found.quantiles)
        cells = [f"{value} chain{'s' * (value != 1)}" if field == 3 else value, len(apart)]
        cells += [f"{(apart <= 0.5).mean():.1%}", f"{apart.max():.2f}"]
        cells += [f"{share:.1%}" for share in found.close().mean(axis=0)]
        print(f"| {' | '.join(map(str, cells))} | {np.abs(found.rank_rhat).max():.4f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seeds = [parser.parse_args().seed] * len(CASES)
    with ProcessPoolExecutor() as pool:
        results = pool.map(agreement, CASES, [RUNS[case.n] for case in CASES], seeds)
        table(dict(zip(CASES, results, strict=True)))


if __name__ == "__main__":
    main()
