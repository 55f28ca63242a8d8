"""The calibration study for the sd and the quantiles: do ± 1.96 errors hold the exact value?"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice

import numpy as np

from benchmarks.calibration import CASES, Case, runs_of
from benchmarks.known_chains import KNOWN
from streamcv import ControlVariates, Estimate
from streamcv.state import Array

STATISTICS = ("sd", "q5", "q50", "q95")
_SERIOUS = {"short_run", "not_converged", "heavy_tail", "transient", "stuck"}
_FEWEST_RUNS = 100


def unwarned(estimate: Estimate) -> Array:
    warned = [name for each in estimate.warnings if each.code in _SERIOUS for name in each.targets]
    return ~np.isin(estimate.names, warned)


def study(case: Case, runs: int, seed: int = 0) -> tuple[Array, Array]:
    """Unwarned runs, and those of them that cover. Each is shaped (statistic, target)."""
    truths = np.array(KNOWN[case.sampler].marginals).T[1:, None]
    counts, all_runs = np.zeros((2, *truths[:, 0].shape)), runs_of(case, runs, seed)
    # These statistics use no control, so many runs can go side by side as targets.
    while some := list(islice(all_runs, 100)):
        estimator = ControlVariates()
        for index in range(case.chains):
            estimator.update_many(np.hstack([run[index][0] for run in some]), chain=index)
        estimate, shape = estimator.get(), (len(STATISTICS), len(some), -1)
        values, errors = (
            np.reshape([getattr(estimate, name + kind) for name in STATISTICS], shape)
            for kind in ("", "_mcse")
        )
        trusted = unwarned(estimate).reshape(shape[1:]) & np.isfinite(errors)
        counts += np.sum([trusted, trusted & (np.abs(values - truths) <= 1.96 * errors)], axis=2)
    return counts[0], counts[1]


def _share(hits: float, runs: float) -> str:
    return f"{hits / runs:.1%}" if runs else "–"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    cases = [case for case in CASES if not case.goal]
    print(f"| Sampler | n | Chains | Unwarned runs | {' | '.join(STATISTICS)} |")
    print("|---" * (4 + len(STATISTICS)) + "|")
    with ProcessPoolExecutor() as pool:
        results = []
        for case, (runs, covered) in zip(
            cases,
            pool.map(partial(study, runs=arguments.runs, seed=arguments.seed), cases),
            strict=True,
        ):
            results.append((runs, covered))
            cells = [", ".join(f"{count:.0f}" for count in runs[0])]
            cells += [", ".join(map(_share, *pair)) for pair in zip(covered, runs, strict=True)]
            print(
                f"| {case.sampler} | {case.n} | {case.chains} | {' | '.join(cells)} |", flush=True
            )
    runs, covered = map(np.hstack, zip(*results, strict=True))
    for name, total, hits in zip(STATISTICS, runs, covered, strict=True):
        shares = hits[total >= _FEWEST_RUNS] / total[total >= _FEWEST_RUNS]
        print(
            f"{name}: {hits.sum() / total.sum():.1%} in all; the lowest of {len(shares)} with "
            f"{_FEWEST_RUNS} runs or more is {shares.min():.1%}, and "
            f"{(shares < 0.93).sum()} are under 93%"
        )


if __name__ == "__main__":
    main()
