"""How often 4000 independent draws meet StopRule(relative=0.05), by the weight of their tails."""

import argparse

import numpy as np

from streamcv import ControlVariates, StopRule

LAWS = {
    "Pareto, shape 1.2": lambda rng, shape: 1 + rng.pareto(1.2, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "Pareto rounded to whole numbers": lambda rng, shape: np.round(100 * rng.pareto(1.2, shape)),
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t, 5 degrees of freedom": lambda rng, shape: rng.standard_t(5, shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "indicator": lambda rng, shape: rng.random(shape) < 0.3,
}


def share_met(law: str, chains: int, runs: int, seed: int = 0) -> float:
    rng, estimator = np.random.default_rng([seed, chains]), ControlVariates()
    for chain in range(chains):
        estimator.update_many(LAWS[law](rng, (4000 // chains, runs)), chain=chain)
    estimate = estimator.get()
    rules = [StopRule(relative=0.05, targets=name) for name in estimate.names]
    return float(np.mean([rule.met(estimate) for rule in rules]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs = parser.parse_args().runs
    print("| Draws | One chain | Four chains |\n|---|---|---|")
    for law in LAWS:
        print(f"| {law} | {share_met(law, 1, runs):.1%} | {share_met(law, 4, runs):.1%} |")
