"""python -m benchmarks.learned {gains,scales,coverage,long,awkward,funnel,cost,ablation}

Give --data a folder with posteriordb's kidiq, seeds, rats, irt, radon, recapture and lsat, each as
NAME.json.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.known_chains import autoregression
from benchmarks.learned import ablation, cost, exact, funnel, gains, scales
from benchmarks.learned.awkward import AWKWARD
from benchmarks.learned.exact import STATISTICS
from benchmarks.learned.sampling import DRAWS, sampled
from benchmarks.tables import heading, row, shown
from streamcv import ControlVariates
from streamcv.result.digits import count
from streamcv.state import Array

POSTERIORS = ("kidiq", "schools", "seeds", "rats", "irt", "radon", "recapture", "lsat")
EXACT = ("schools", "conjugate")


def _one_posterior(name: str, given: argparse.Namespace) -> tuple:
    runs = sampled(name, given.runs, given.data, given.draws)
    other = gains.by_other(given.compare, runs) if given.compare else None
    return len(runs.coordinates), gains.results(runs, DRAWS), gains.results(runs, 125), other


def gain_table(given: argparse.Namespace) -> None:
    heading(
        "Posterior",
        "d",
        *STATISTICS,
        "Least",
        "Polynomial mean",
        "Reported / true error",
        "Worst at 4000",
        "at 500",
        "False alarms",
    )
    ours, others, names = [], [], given.posteriors or POSTERIORS
    with ProcessPoolExecutor() as pool:
        each = pool.map(partial(_one_posterior, given=given), names)
        for name, (d, whole, short, other) in zip(names, each, strict=True):
            gain, truth = gains.gain(whole.plain, whole.adjusted), whole.adjusted.mean(axis=0)
            ours.append(np.median(gain, axis=0))
            polynomial = np.median(gains.gain(whole.plain[..., 0], whole.polynomial))
            honesty = np.sqrt(np.nanmean(whole.errors**2, axis=0)) / whole.adjusted.std(
                axis=0, ddof=1
            )
            least = np.unravel_index(gain.argmin(), gain.shape)
            row(
                f"`{name}`",
                d,
                *shown(ours[-1]),
                f"{shown([gain.min()])[0]} (`{whole.names[least[0]]}`, {STATISTICS[least[1]]})",
                *shown([polynomial]),
                f"{np.median(honesty):.2f}",
                *("{:.2f} ({:+.1f})".format(*gains.harm(found, truth)) for found in (whole, short)),
                whole.mismatches + short.mismatches,
            )
            if other is not None:
                others.append(np.median(gains.gain(whole.plain, other), axis=0))
                row("the other method", "", *shown(others[-1]))
    for label, table in (("streamcv", ours), ("the other method", others)):
        if table:
            print(
                f"Geometric mean of {label}, capped at 1000:",
                *shown(np.exp(np.log(np.minimum(table, 1000)).mean(axis=0))),
            )


def _covered(
    name: str, names: list[str], values: Array, errors: Array, trusted: Array
) -> list[str]:
    truth = np.array([exact.truths(name)[each] for each in names])
    hits = trusted & (np.abs(values - truth) <= 1.96 * errors)
    shares = hits.sum(axis=(0, 1)) / trusted.sum(axis=(0, 1))
    by_target = hits.sum(axis=(0, 2)) / trusted.sum(axis=(0, 2))
    worst = f"{by_target.min():.1%} (`{names[by_target.argmin()]}`)"
    return [f"{trusted[..., 0].sum():,}", *(f"{share:.1%}" for share in shares), worst]


def _nuts_coverage(name: str, given: argparse.Namespace) -> dict[int, list[str]]:
    runs = sampled(name, 5 * given.runs, given.data, given.draws)
    found = {n: gains.results(runs, n // 4) for n in (1000, 4000)}
    return {
        n: _covered(name, own.names, own.adjusted, own.errors, own.trusted)
        for n, own in found.items()
    }


def coverage_table(given: argparse.Namespace) -> None:
    heading("Posterior", "Draws", "Unwarned", *STATISTICS, "Worst target")
    with ProcessPoolExecutor() as pool:
        each = pool.map(partial(_nuts_coverage, given=given), EXACT)
        for name, by_length in zip(EXACT, each, strict=True):
            for n, cells in by_length.items():
                row(f"`{name}`", n, *cells)


def _long_run(name: str, seed: int) -> list:
    """Estimates at 10⁴, 10⁵ and 10⁶ exact draws that are correlated as NUTS's might be."""
    normals = autoregression(np.random.default_rng(seed), 0.3, (10**6, 10))
    estimator, estimates = ControlVariates(), []
    for start in range(0, 10**6, 10**4):
        values, z, gradient = exact.from_normals(name, normals[start : start + 10**4])
        estimator.update_many(values, z=z, gradient=gradient)
        if start + 10**4 in (10**4, 10**5, 10**6):
            estimates.append(estimator.get())
    return estimates


def long_table(given: argparse.Namespace) -> None:
    heading("Posterior", "Draws", "Unwarned", *STATISTICS, "Worst target", "Median error × √n / sd")
    for name in EXACT:
        with ProcessPoolExecutor() as pool:
            runs = list(pool.map(partial(_long_run, name), range(given.runs)))
        for estimates in zip(*runs, strict=True):
            values, errors = (
                np.array([gains.fields(each, keys) for each in estimates])
                for keys in (STATISTICS, gains.ERRORS)
            )
            trusted, first = np.array([gains.unwarned(each) for each in estimates]), estimates[0]
            scaled = np.nanmedian(errors / first.sd[:, None]) * np.sqrt(first.n)
            row(
                f"`{name}`",
                count(first.n),
                *_covered(name, list(first.names), values, errors, trusted),
                f"{scaled:.3f}",
            )


def _awkward_row(name: str, runs: int) -> list[str]:
    simulate, columns, truth = AWKWARD[name]
    estimates = []
    for seed in range(runs):
        values, z, gradient = simulate(
            autoregression(np.random.default_rng(seed), 0.3, (2000, columns))
        )
        (estimator := ControlVariates()).update_many(values, z=z, gradient=gradient)
        estimates.append(estimator.get())
    values, errors, plain = (
        np.array([gains.fields(each, keys) for each in estimates])
        for keys in (STATISTICS, gains.ERRORS, gains.PLAIN)
    )
    # A heavy tail is no excuse for a quantile.
    trusted = np.array([gains.unwarned(each) for each in estimates]) | (np.arange(5) >= 2)
    hits = trusted & (np.abs(values - truth) <= 1.96 * errors)
    with np.errstate(all="ignore"):
        shares = hits.sum(axis=(0, 1)) / trusted.sum(axis=(0, 1))
        gain = (((plain - truth) ** 2).sum(axis=0) / ((values - truth) ** 2).sum(axis=0)).min(
            axis=0
        )
    cells = zip(shown(np.nan_to_num(gain)), shares, trusted.sum(axis=(0, 1)), strict=True)
    alarms = sum(map(gains.alarmed, estimates))
    return [
        *(f"{own}×, {share:.0%}" if count >= 20 else "warned" for own, share, count in cells),
        str(alarms),
    ]


def awkward_table(given: argparse.Namespace) -> None:
    heading("Posterior", *STATISTICS, "False alarms")
    with ProcessPoolExecutor() as pool:
        for name, cells in zip(
            AWKWARD, pool.map(partial(_awkward_row, runs=3 * given.runs), AWKWARD), strict=True
        ):
            row(name, *cells)


if __name__ == "__main__":
    parts = {
        "gains": gain_table,
        "scales": scales.table,
        "coverage": coverage_table,
        "long": long_table,
        "awkward": awkward_table,
        "funnel": funnel.table,
        "cost": cost.table,
        "ablation": ablation.table,
    }
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("posteriors", nargs="*")
    parser.add_argument("--data", type=Path)
    parser.add_argument(
        "--draws",
        type=Path,
        default=Path(tempfile.gettempdir()) / "streamcv-draws",
        help="where NUTS draws are kept",
    )
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--compare", type=Path, help="a file with another method's summary()")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
