"""Do the error bars hold? Many seeded runs of chains whose means are known exactly."""

import argparse
import warnings
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.known_chains import KNOWN, Arrays
from streamcv import ControlVariates, Estimate, StopRule
from streamcv.state.layout import Array

_ROWS_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Case:
    sampler: str
    n: int
    """Draws in each chain; with a goal, the most allowed."""
    chains: int
    goal: float | None = None
    """Stop when the error is this share of the posterior sd."""


@dataclass(frozen=True)
class Outcome:
    """Arrays of shape (runs, targets)."""

    error: Array
    plain_error: Array
    mcse: Array
    covered: Array
    trusted: Array
    """No short_run warning and a known error; with a goal, the rule was met."""
    mismatch: Array
    draws: Array

    def coverage(self) -> Array:
        return (self.covered & self.trusted).sum(axis=0) / self.trusted.sum(axis=0)

    def error_ratio(self) -> Array:
        """The mean reported error over the true one."""
        kept = np.where(self.trusted, 1, np.nan)
        return np.nanmean(self.mcse * kept, axis=0) / np.sqrt(
            np.nanmean(self.error**2 * kept, axis=0)
        )

    def reduction(self) -> Array:
        """The plain mean's squared error over that of `auto`, in all runs."""
        return (self.plain_error**2).mean(axis=0) / (self.error**2).mean(axis=0)


def runs_of(case: Case, runs: int, seed: int) -> Iterator[list[Arrays]]:
    rng = np.random.default_rng([seed, zlib.crc32(repr(case).encode())])
    wide = 20 if case.sampler.endswith("44") else 1
    at_once = max(_ROWS_AT_ONCE // (case.n * case.chains * wide), 1)
    for done in range(0, runs, at_once):
        lanes = min(at_once, runs - done) * case.chains
        arrays = KNOWN[case.sampler].simulate(rng, case.n, lanes)
        for first in range(0, lanes, case.chains):
            yield [
                tuple(part[:, lane] for part in arrays)
                for lane in range(first, first + case.chains)
            ]


def looks(case: Case, chains: list[Arrays]) -> Iterator[Estimate]:
    """One look at the end or, with a goal, one each time the chains have grown by 10%."""
    estimator, seen = ControlVariates(reversible=KNOWN[case.sampler].reversible), 0
    while seen < case.n:
        upto = min(max(int(1.1 * seen), seen + 200), case.n) if case.goal else case.n
        for index, chain in enumerate(chains):
            estimator.update_many(*(part[seen:upto] for part in chain), chain=index)
        seen = upto
        yield estimator.get()


def study(case: Case, runs: int, seed: int = 0) -> Outcome:
    truth, records = KNOWN[case.sampler].truth, []
    for chains in runs_of(case, runs, seed):
        mismatch = stopped = False
        for estimate in looks(case, chains):
            mismatch |= any(alert.code == "pg_mismatch" for alert in estimate.warnings)
            if case.goal and (stopped := StopRule(relative=case.goal).met(estimate)):
                break
        short = [
            name
            for alert in estimate.warnings
            if alert.code == "short_run"
            for name in alert.targets
        ]
        trusted = ~np.isin(estimate.names, short) & np.isfinite(estimate.mcse)
        records.append(
            (
                estimate.mean - truth,
                estimate.plain - truth,
                estimate.mcse,
                (estimate.ci_low <= truth) & (truth <= estimate.ci_high),
                trusted & (stopped or not case.goal),
                mismatch,
                estimate.n,
            )
        )
    return Outcome(*map(np.array, zip(*records, strict=True)))


_LENGTHS = {
    "gibbs": (10_000, 40_000),
    "poisson-10": (1000, 4000, 16_000),
    "poisson-100": (10_000, 40_000),
    "sweep": (1000, 10_000),
    "gibbs-44": (200, 1000, 4000),
    "stein-44": (200, 1000, 4000),
    "useless-5": (200, 4000),
    "useless-44": (200, 1000, 4000),
    "useless-slow": (1000, 20_000),
    "noisy": (1000, 4000),
    "rare": (4000, 40_000),
}
_GOALS = {
    "poisson-10": (0.015, 60_000),
    "sweep": (0.01, 30_000),
    "stein-44": (0.01, 8000),
    "noisy": (0.04, 16_000),
}
CASES = [
    *(
        Case(name, n, chains)
        for name, lengths in _LENGTHS.items()
        for n in lengths
        for chains in (1, 4)
    ),
    *(
        Case(name, n // (1 if chains == 1 else 2), chains, goal)
        for name, (goal, n) in _GOALS.items()
        for chains in (1, 4)
    ),
]


def table_row(case: Case, outcome: Outcome) -> str:
    def cells(values: Array, form: str, shown: Array) -> str:
        return ", ".join(
            format(value, form) if show else "–" for value, show in zip(values, shown, strict=True)
        )

    trusted = outcome.trusted.sum(axis=0)
    length = f"stops near {np.median(outcome.draws) / case.chains:.0f}" if case.goal else case.n
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        parts = [
            ", ".join(map(str, trusted)),
            cells(100 * outcome.coverage(), ".1f", trusted > 0),
            cells(outcome.error_ratio(), ".2f", trusted > 0),
            ", ".join(f"{value:.3g}" for value in outcome.reduction()),
        ]
    row = [case.sampler, length, case.chains, *parts, outcome.mismatch.sum()]
    return f"| {' | '.join(map(str, row))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samplers", nargs="*", help=f"some of {', '.join(KNOWN)}; default: all")
    parser.add_argument("--runs", type=int, default=1000, help="cases that stop get 40%% of it")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    cases = [case for case in CASES if case.sampler in (arguments.samplers or KNOWN)]
    print(
        "| Sampler | n | Chains | Runs without `short_run` | Cover, % "
        "| Reported / true error | Reduction | `pg_mismatch` |"
    )
    print("|---" * 8 + "|")
    runs = [arguments.runs * 2 // 5 if case.goal else arguments.runs for case in cases]
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(partial(study, seed=arguments.seed), cases, runs)
        for case, outcome in zip(cases, outcomes, strict=True):
            print(table_row(case, outcome), flush=True)


if __name__ == "__main__":
    main()
