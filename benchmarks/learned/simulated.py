"""Common kinds of model in NumPyro, on simulated data."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import deterministic, factor, sample
from numpyro.distributions.transforms import OrderedTransform


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def _ordered(name: str, size: int) -> jnp.ndarray:
    base = dist.Normal(np.zeros(size), 2).to_event(1)
    return sample(name, dist.TransformedDistribution(base, OrderedTransform()))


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
    mu, sigma = _ordered("mu", 2), sample("sigma", dist.LogNormal(np.zeros(2), 0.5))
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


def ordinal() -> None:
    rng = _rng()
    x = rng.normal(size=(120, 10))
    y = np.digitize(x @ rng.normal(0, 0.5, 10) + rng.logistic(size=120), [-2, -0.5, 0.5, 2.5])
    beta = sample("beta", dist.Normal(np.zeros(10), 2))
    sample("y", dist.OrderedLogistic(x @ beta, _ordered("cut", 4)), obs=y)


def horseshoe() -> None:
    rng = _rng()
    x = rng.normal(size=(60, 20))
    y = x[:, :3] @ [1, -0.7, 0.4] + rng.normal(size=60)
    local = sample("local", dist.HalfCauchy(np.ones(20))) * sample("tau", dist.HalfNormal(0.2))
    scale = local / jnp.sqrt(1 + local**2)
    beta = deterministic("beta", scale * sample("white", dist.Normal(np.zeros(20))))
    sample("y", dist.Normal(x @ beta, sample("sigma", dist.HalfNormal(2))), obs=y)


def slopes() -> None:
    rng, day = _rng(), np.arange(10)
    y = rng.normal(2.5, 0.25, (18, 1)) + rng.normal(0.1, 0.06, (18, 1)) * day
    y += rng.normal(0, 0.25, y.shape)
    mu, tau = sample("mu", dist.Normal(np.zeros(2), 5)), sample("tau", dist.HalfNormal(np.ones(2)))
    rho = 2 * sample("agreement", dist.Beta(2, 2)) - 1
    root = jnp.array([[1, 0], [rho, jnp.sqrt(1 - rho**2)]]) * tau[:, None]
    own = deterministic("own", mu + sample("white", dist.Normal(np.zeros((18, 2)))) @ root.T)
    sigma = sample("sigma", dist.HalfNormal())
    sample("y", dist.Normal(own[:, :1] + own[:, 1:] * day, sigma), obs=y)


def crossed() -> None:
    rng = _rng()
    mean = np.exp(1 + rng.normal(0, 0.6, (30, 1)) + rng.normal(0, 0.3, 12))
    y = rng.negative_binomial(4, 4 / (4 + mean))
    log_mean = sample("alpha", dist.Normal(0, 3))
    for name, shape in (("site", (30, 1)), ("year", (12,))):
        white = sample(f"{name}_white", dist.Normal(np.zeros(shape)))
        log_mean += deterministic(name, sample(f"sigma_{name}", dist.HalfNormal()) * white)
    phi = sample("phi", dist.Gamma(2, 0.2))
    sample("y", dist.NegativeBinomial2(jnp.exp(log_mean), phi), obs=y)


def volatility() -> None:
    rng, h = _rng(), np.zeros(200)
    for t in range(200):
        h[t] = 0.9 * h[t - 1] + 0.4 * rng.normal()
    y = np.exp(h / 2) * rng.normal(size=200)
    mu, sigma = sample("mu", dist.Normal(0, 3)), sample("sigma", dist.HalfNormal())
    phi, white = sample("phi", dist.Beta(15, 2)), sample("white", dist.Normal(np.zeros(200)))
    path = jax.lax.scan(lambda last, shock: (phi * last + shock,) * 2, 0.0, sigma * white)[1]
    sample("y", dist.Normal(0, jnp.exp(deterministic("h", mu + path) / 2)), obs=y)


SIMULATED = {
    model.__name__: model
    for model in (garch, mixture, robust, ordinal, horseshoe, slopes, crossed, volatility)
}
