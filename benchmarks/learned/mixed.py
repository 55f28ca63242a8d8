"""Mixed models in NumPyro, on simulated data: nested, crossed and correlated effects.

`clinics` and `maximal` were set aside while the controls for scales were tuned.
"""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import deterministic, sample


def _effects(name: str, count: int) -> jnp.ndarray:
    """Non-centred, with a scale of their own."""
    scale = sample(f"sd_{name}", dist.HalfNormal(2))
    return scale * sample(name, dist.Normal(np.zeros(count)))


def nested() -> None:
    """Pupils in classes in schools."""
    rng = np.random.default_rng(1)
    group = np.repeat(np.arange(60), 6)
    school, x = group // 4, rng.normal(size=360)
    y = 1 + 0.5 * x + rng.normal(0, 0.8, 15)[school] + rng.normal(0, 0.5, 60)[group]
    beta, sigma = sample("beta", dist.Normal(np.zeros(2), 5)), sample("sigma", dist.HalfNormal(2))
    mean = beta[0] + beta[1] * x + _effects("school", 15)[school] + _effects("group", 60)[group]
    sample("y", dist.Normal(mean, sigma), obs=y + rng.normal(size=360))


def items() -> None:
    """A logit in which every subject meets every item."""
    rng = np.random.default_rng(2)
    subject, item = np.divmod(np.arange(40 * 16), 16)
    x = rng.choice([-0.5, 0.5], len(item))
    true = 0.4 + 0.8 * x + rng.normal(0, 0.9, 40)[subject] + rng.normal(0, 0.6, 16)[item]
    beta = sample("beta", dist.Normal(np.zeros(2), 2.5))
    logits = beta[0] + beta[1] * x + _effects("subject", 40)[subject] + _effects("item", 16)[item]
    sample("y", dist.Bernoulli(logits=logits), obs=true + rng.logistic(size=len(x)) > 0)


def clinics() -> None:
    """Counts for patients in clinics, with the patients' effects centred."""
    rng = np.random.default_rng(3)
    patient = np.repeat(np.arange(72), 5)
    clinic, visit = np.arange(72) // 6, np.tile(np.linspace(-1, 1, 5), 72)
    own = 1.5 + rng.normal(0, 0.5, 12)[clinic] + rng.normal(0, 0.5, 72)
    y = rng.poisson(np.exp(own[patient] - 0.3 * visit))
    alpha, trend = sample("alpha", dist.Normal(0, 3)), sample("trend", dist.Normal())
    mean = alpha + _effects("clinic", 12)[clinic]
    level = sample("level", dist.Normal(mean, sample("sd_patient", dist.Exponential())))
    sample("y", dist.Poisson(jnp.exp(level[patient] + trend * visit)), obs=y)


def reading() -> None:
    """Subjects' correlated intercepts and slopes, crossed with the intercepts of words."""
    rng = np.random.default_rng(4)
    subject, word = np.divmod(np.arange(30 * 20), 20)
    x = np.where((subject + word) % 2, 0.5, -0.5)
    true = rng.multivariate_normal([6, 0.2], [[0.09, 0.02], [0.02, 0.04]], 30)[subject]
    y = true[:, 0] + true[:, 1] * x + rng.normal(0, 0.15, 20)[word] + rng.normal(0, 0.3, len(x))
    beta = sample("beta", dist.Normal(np.array([6.0, 0]), 2))
    tau, root = sample("tau", dist.HalfNormal(np.ones(2))), sample("L", dist.LKJCholesky(2, 2.0))
    raw = sample("raw", dist.Normal(np.zeros((2, 30))))
    own = deterministic("own", beta[:, None] + tau[:, None] * (root @ raw))[:, subject]
    mean = own[0] + own[1] * x + _effects("word", 20)[word]
    sample("y", dist.Normal(mean, sample("sigma", dist.HalfNormal())), obs=y)


def _correlated(name: str, size: int, count: int) -> jnp.ndarray:
    """Non-centred, and shaped (effect, group)."""
    sds = sample(f"sd_{name}", dist.HalfNormal(np.ones(size)))
    root = sample(f"L_{name}", dist.LKJCholesky(size, 2.0))
    raw = sample(f"raw_{name}", dist.Normal(np.zeros((size, count))))
    return deterministic(name, sds[:, None] * (root @ raw))


def triple() -> None:
    """Three correlated effects for each of 30 groups."""
    rng = np.random.default_rng(2)
    group, x = np.repeat(np.arange(30), 12), np.vstack([np.ones(360), rng.normal(size=(2, 360))])
    sds = np.array([1, 0.5, 0.4])
    true = rng.multivariate_normal(
        [0.5, 0.3, -0.2], (0.3 + 0.7 * np.eye(3)) * sds * sds[:, None], 30
    )
    own = sample("beta", dist.Normal(np.zeros(3), 5))[:, None] + _correlated("group", 3, 30)
    y = (true[group].T * x).sum(axis=0) + rng.normal(size=360)
    mean = (own[:, group] * x).sum(axis=0)
    sample("y", dist.Normal(mean, sample("sigma", dist.HalfNormal(2))), obs=y)


def maximal() -> None:
    """Subjects crossed with words, each with a correlated intercept and slope."""
    rng = np.random.default_rng(5)
    subject, word = np.divmod(np.arange(24 * 16), 16)
    x = np.array([np.ones(len(word)), np.where((subject + word) % 2, 0.5, -0.5)])
    true = rng.multivariate_normal([1, 0.3], [[0.25, -0.06], [-0.06, 0.16]], 24)[subject]
    true += rng.multivariate_normal([0, 0], [[0.09, 0.03], [0.03, 0.09]], 16)[word]
    own = sample("beta", dist.Normal(np.zeros(2), 2))[:, None]
    own += _correlated("subject", 2, 24)[:, subject] + _correlated("word", 2, 16)[:, word]
    y = (true.T * x).sum(axis=0) + rng.normal(0, 0.4, len(word))
    sample("y", dist.Normal((own * x).sum(axis=0), sample("sigma", dist.HalfNormal())), obs=y)


MIXED = {model.__name__: model for model in (nested, items, clinics, reading, triple, maximal)}
