"""NumPyro on a conjugate model. The exact means are rate 25/6, p 3/8 and mu (1/2, -1)."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import sample
from numpyro.infer import MCMC, NUTS

from streamcv.adapters.numpyro import Monitor


def model():
    sample("counts", dist.Poisson(sample("rate", dist.Gamma(2, 1))), obs=jnp.array([3, 6, 4, 5, 5]))
    sample("successes", dist.Binomial(20, sample("p", dist.Beta(2, 2))), obs=7)
    sample("y", dist.Normal(sample("mu", dist.Normal(jnp.zeros(2)))), obs=jnp.array([1.0, -2.0]))


if __name__ == "__main__":
    with Monitor() as monitor:
        mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=2000, progress_bar=False)
        monitor.attach(mcmc)
        mcmc.run(jax.random.key(0))
    print(monitor.get())
