"""Common kinds of model in NumPyro, on simulated data."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import deterministic, factor, sample
from numpyro.distributions.transforms import OrderedTransform


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def garch() -> None:
    y, variance = np.zeros(200), 1.0
    for t, shock in enumerate(_rng().normal(size=200)):
        variance = 0.3 + 0.4 * y[t - 1] ** 2 + 0.3 * variance
        y[t] = np.sqrt(variance) * shock
    mu, base = sample("mu", dist.Normal(0, 5)), sample("base", dist.HalfNormal(5))
    arch, share = sample("arch", dist.Uniform()), sample("share", dist.Uniform())
    memory = deterministic("memory", share * (1 - arch))

    def advance(variance: jnp.ndarray, last: jnp.ndarray) -> tuple[jnp.ndarray, jnp.ndarray]:
        return base + arch * (last - mu) ** 2 + memory * variance, variance

    sample("y", dist.Normal(mu, jnp.sqrt(jax.lax.scan(advance, 1.0, y)[1])), obs=y)


def mixture() -> None:
    rng = _rng()
    y = np.where(rng.random(200) < 0.4, rng.normal(-2, 1, 200), rng.normal(2, 0.8, 200))
    base = dist.Normal(np.zeros(2), 2).to_event(1)
    mu = sample("mu", dist.TransformedDistribution(base, OrderedTransform()))
    sigma = sample("sigma", dist.LogNormal(np.zeros(2), 0.5))
    weight = sample("weight", dist.Dirichlet(np.full(2, 5.0)))
    each = jnp.log(weight) + dist.Normal(mu, sigma).log_prob(y[:, None])
    factor("y", jax.nn.logsumexp(each, axis=1).sum())


def robust() -> None:
    rng = _rng()
    x = rng.normal(size=(80, 8)) + 2 * rng.normal(size=(80, 1)) + 5
    y = x @ rng.normal(size=8) + rng.standard_t(4, 80)
    beta, alpha = sample("beta", dist.Normal(np.zeros(8), 5)), sample("alpha", dist.Normal(0, 20))
    nu, sigma = sample("nu", dist.Gamma(2, 0.1)), sample("sigma", dist.Exponential())
    sample("y", dist.StudentT(nu, alpha + x @ beta, sigma), obs=y)


SIMULATED = {model.__name__: model for model in (garch, mixture, robust)}
