"""What a numeric gradient gains for emcee, on a curve fit with a box prior.

A line on a sloping background has six parameters. The data need no extra scatter, so that parameter
is piled at its bound of zero.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import streamcv
from benchmarks.learned.gains import ERRORS, PLAIN, alarmed, fields
from streamcv.state import Array

NAMES = ("height", "centre", "width", "level", "slope", "scatter")
BOUNDS = ((0, 10), (-2, 2), (0.05, 3), (-5, 5), (-2, 2), (0, 1))
STATISTICS = ("mean", "sd", "q5", "q50", "q95")
WALKERS, STEPS, WARMUP = 32, 5500, 500
_TRUE, _NOISE = np.array([2, 0.3, 0.6, 1, 0.2, 0.02]), 0.2
_T = np.linspace(-3, 3, 60)


def _curve(x: Array) -> Array:
    height, centre, width, level, slope = x.T[:5, ..., None]
    return height * np.exp(-(((_T - centre) / width) ** 2) / 2) + level + slope * _T


_Y = _curve(_TRUE) + np.random.default_rng(0).normal(0, _NOISE, len(_T))


def log_density(x: Array) -> Array:
    """Of many points."""
    variance, (low, high) = _NOISE**2 + x[:, 5] ** 2, np.transpose(BOUNDS)
    level = -((_Y - _curve(x)) ** 2).sum(axis=1) / variance / 2 - len(_T) * np.log(variance) / 2
    return np.where(((low < x) & (x < high)).all(axis=1), level, -np.inf)


def run(seed: int) -> tuple[streamcv.Estimate, float]:
    """The estimate, and the share of evaluations that it added."""
    import emcee

    calls = []

    def counted(x: Array) -> Array:
        calls.append(len(x))
        return log_density(x)

    sampler = emcee.EnsembleSampler(WALKERS, 6, counted, vectorize=True)
    start = np.random.default_rng(seed).normal(_TRUE, 0.003, (WALKERS, 6))
    sampler.run_mcmc(
        emcee.State(start, random_state=np.random.RandomState(seed).get_state()), STEPS
    )
    own, options = sum(calls), {"names": NAMES, "bounds": BOUNDS, "warmup": WARMUP}
    return streamcv.summary(sampler, gradient="numeric", **options), sum(calls) / own - 1


def gains(estimates: list[streamcv.Estimate]) -> Array:
    """Shaped (parameter, statistic): the variance of the whole chain's value over the adjusted."""
    plain, adjusted = ([fields(each, keys) for each in estimates] for keys in (PLAIN, STATISTICS))
    return np.var(plain, axis=0) / np.var(adjusted, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    with ProcessPoolExecutor() as pool:
        found, shares = zip(*pool.map(run, range(parser.parse_args().runs)), strict=True)
    values, errors = (
        np.array([fields(each, keys) for each in found]) for keys in (STATISTICS, ERRORS)
    )
    covered = (np.abs(values - np.median(values, axis=0)) < 1.96 * errors).mean(axis=(0, 1))
    table = gains(list(found))
    print("| Gain |", " | ".join(STATISTICS), "|\n" + "|---" * 6 + "|")
    for title, row in (("median", np.median(table, axis=0)), *zip(NAMES, table, strict=True)):
        print(f"| {title} |", " | ".join(f"{gain:.0f}" for gain in row), "|")
    print("| intervals that cover |", " | ".join(f"{share:.0%}" for share in covered), "|")
    print(f"Evaluations added: at most {max(shares):.1%}. Alarms: {sum(map(alarmed, found))}.")
