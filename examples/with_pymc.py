"""PyMC on a conjugate model. The exact means are rate 25/6, p 3/8 and mu (1/2, -1)."""

import pymc as pm

from streamcv.adapters.pymc import Monitor


def build_model():
    with pm.Model() as model:
        pm.Poisson("counts", pm.Gamma("rate", 2, 1), observed=[3, 6, 4, 5, 5])
        pm.Binomial("successes", 20, pm.Beta("p", 2, 2), observed=7)
        pm.Normal("y", pm.Normal("mu", 0, 1, shape=2), 1, observed=[1, -2])
    return model


if __name__ == "__main__":
    with build_model(), Monitor() as monitor:
        pm.sample(1000, chains=2, random_seed=0, progressbar=False, callback=monitor)
    print(monitor.get())
