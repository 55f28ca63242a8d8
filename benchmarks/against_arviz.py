"""ESS, plain error and R-hat from the bounded state, against ArviZ on the stored draws."""

import argparse
import warnings

import numpy as np

from benchmarks.known_chains import autoregression
from streamcv import ControlVariates
from streamcv.state.layout import Array

CASES = [
    (rho, n, chains)
    for rho, total in [
        (-0.5, 4000),
        (0, 1600),
        (0, 100_000),
        (0.5, 4000),
        (0.5, 40_000),
        (0.9, 24_000),
        (0.9, 100_000),
        (0.9, 400_000),
        (0.99, 400_000),
    ]
    for n, chains in [(total, 1), (total // 4, 4)]
]


def differences(rho: float, n: int, chains: int, runs: int, seed: int = 0) -> Array:
    """Rows: relative difference in ESS, the same in the plain error, and difference in R-hat."""
    with warnings.catch_warnings(action="ignore"):
        import arviz

    draws = autoregression(np.random.default_rng([seed, n, chains]), rho, (n, chains, runs))
    estimator = ControlVariates()
    for chain in range(chains):
        estimator.update_many(draws[:, chain], chain=chain)
    ours = estimator.get()
    stored = [draws[..., run].T for run in range(runs)]
    ess = [arviz.ess(each, method="mean") for each in stored]
    error = [np.asarray(arviz.mcse(each, method="mean")).item() for each in stored]
    # ArviZ refuses one chain, so it is given that chain's halves as two.
    rhat = [
        arviz.rhat(each, method="split")
        if chains > 1
        else arviz.rhat(each.reshape(2, -1), method="identity")
        for each in stored
    ]
    return np.array([ours.ess / ess - 1, ours.plain_mcse / error - 1, ours.rhat - rhat])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| ρ | Chains × n | True ESS | ESS within 15% | Worst ESS | Worst error | Worst R-hat |")
    print("|---" * 7 + "|")
    for rho, n, chains in CASES:
        ess, error, rhat = np.abs(differences(rho, n, chains, arguments.runs, arguments.seed))
        print(
            f"| {rho} | {chains} × {n} | {chains * n * (1 - rho) / (1 + rho):.0f} "
            f"| {(ess <= 0.15).mean():.0%} "
            f"| {ess.max():.0%} | {error.max():.0%} | {rhat.max():.1e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
