"""emcee on log(rate) and logit(p) of a conjugate model.

The exact means are ψ(25) − log 6 and ψ(9) − ψ(15), where ψ is the digamma function.
"""

import emcee
import numpy as np
from scipy.special import expit

from streamcv.adapters.emcee import Monitor


def log_density(z):
    return 25 * z[0] - 6 * np.exp(z[0]) + 9 * z[1] - 24 * np.logaddexp(0, z[1])


def gradient(z):
    """For all walkers at once."""
    return np.column_stack([25 - 6 * np.exp(z[:, 0]), 9 - 24 * expit(z[:, 1])])


def start(walkers, seed=0):
    positions = np.random.default_rng(seed).normal([1.4, -0.5], 0.1, (walkers, 2))
    return emcee.State(positions, random_state=np.random.RandomState(seed).get_state())


if __name__ == "__main__":
    sampler = emcee.EnsembleSampler(16, 2, log_density)
    with Monitor(names=["log_rate", "logit_p"], gradient=gradient) as monitor:
        monitor.run(sampler, start(16), 4000, warmup=500)
    print(monitor.get())
