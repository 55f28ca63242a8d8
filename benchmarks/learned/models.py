"""Posteriors in NumPyro. The data of all but `schools` and `conjugate` are posteriordb's."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.nn import log_sigmoid
from numpyro import deterministic, factor, sample

from benchmarks.learned.exact import CONJUGATE, EFFECTS, ERRORS
from benchmarks.learned.mixed import MIXED
from benchmarks.learned.simulated import SIMULATED
from benchmarks.trust.curves import CURVES


def _flat(name: str, *shape: int, positive: bool = False) -> jnp.ndarray:
    support = dist.constraints.positive if positive else dist.constraints.real
    return sample(name, dist.ImproperUniform(support, shape, ()))


def schools(_: None) -> None:
    mu, tau = sample("mu", dist.Normal(0, 5)), sample("tau", dist.HalfCauchy(5))
    theta = deterministic("theta", mu + tau * sample("eta", dist.Normal(np.zeros(8))))
    sample("y", dist.Normal(theta, ERRORS), obs=EFFECTS)


def conjugate(_: None) -> None:
    """Skewed and bounded posteriors that are known exactly."""
    for name, law in CONJUGATE.items():
        family = {"gamma": dist.Gamma, "beta": dist.Beta, "invgamma": dist.InverseGamma}
        sample(name, family[law.dist.name](*law.args))


def kidiq(data: SimpleNamespace) -> None:
    beta, sigma = _flat("beta", 2), sample("sigma", dist.HalfCauchy(2.5))
    sample("y", dist.Normal(beta[0] + beta[1] * data.mom_iq, sigma), obs=data.kid_score)


def seeds(data: SimpleNamespace) -> None:
    alpha, sigma = sample("alpha", dist.Normal(np.zeros(4))), sample("sigma", dist.HalfCauchy(1))
    b = sample("b", dist.Normal(np.zeros(data.I), sigma))
    design = np.column_stack([np.ones(data.I), data.x1, data.x2, data.x1 * data.x2])
    sample("y", dist.Binomial(data.N, logits=design @ alpha + b), obs=data.n)


def seeds_noncentred(data: SimpleNamespace) -> None:
    """The same posterior, non-centred, so that NUTS reaches a σ near zero."""
    alpha, sigma = sample("alpha", dist.Normal(np.zeros(4))), sample("sigma", dist.HalfCauchy(1))
    b = deterministic("b", sigma * sample("raw", dist.Normal(np.zeros(data.I))))
    design = np.column_stack([np.ones(data.I), data.x1, data.x2, data.x1 * data.x2])
    sample("y", dist.Binomial(data.N, logits=design @ alpha + b), obs=data.n)


def rats(data: SimpleNamespace) -> None:
    effects = []
    for name in ("alpha", "beta"):
        mu, sigma = sample(f"mu_{name}", dist.Normal(0, 100)), _flat(f"sigma_{name}", positive=True)
        effects.append(sample(name, dist.Normal(mu * np.ones(data.N), sigma))[data.rat - 1])
    mean = effects[0] + effects[1] * (data.x - data.xbar)
    sample("y", dist.Normal(mean, _flat("sigma_y", positive=True)), obs=data.y)


def irt(data: SimpleNamespace) -> None:
    spread = {name: sample(f"sigma_{name}", dist.HalfCauchy(2)) for name in ("theta", "a", "b")}
    theta = sample("theta", dist.Normal(np.zeros(data.J), spread["theta"]))
    a = sample("a", dist.LogNormal(np.zeros(data.I), spread["a"]))
    b = sample("b", dist.Normal(sample("mu_b", dist.Normal(0, 5)) * np.ones(data.I), spread["b"]))
    sample("y", dist.Bernoulli(logits=a[:, None] * (theta - b[:, None])), obs=data.y)


def radon(data: SimpleNamespace) -> None:
    effects = []
    for name in ("alpha", "beta"):
        mu, sigma = (
            sample(f"mu_{name}", dist.Normal(0, 10)),
            sample(f"sigma_{name}", dist.HalfNormal()),
        )
        raw = sample(f"{name}_raw", dist.Normal(np.zeros(data.J)))
        effects.append(deterministic(name, mu + sigma * raw)[data.county_idx - 1])
    mean = effects[0] + effects[1] * data.floor_measure
    sample("y", dist.Normal(mean, sample("sigma_y", dist.HalfNormal())), obs=data.log_radon)


def recapture(data: SimpleNamespace) -> None:
    omega, p = sample("omega", dist.Uniform()), sample("p", dist.Uniform())
    spread = sample("sigma", dist.Uniform(0, 5)) * sample("eps", dist.Normal(np.zeros(data.M)))
    logits = jnp.log(p / (1 - p)) + spread
    present = jnp.log(omega) + data.y * logits + data.T * log_sigmoid(-logits)
    factor("y", jnp.where(data.y > 0, present, jnp.logaddexp(present, jnp.log1p(-omega))).sum())


def lsat(data: SimpleNamespace) -> None:
    answers = np.repeat(data.response, np.diff(data.culm, prepend=0), axis=0).T
    alpha, beta = (
        sample("alpha", dist.Normal(np.zeros(data.T), 100)),
        sample("beta", dist.HalfNormal(100)),
    )
    theta = sample("theta", dist.Normal(np.zeros(data.N)))
    sample("y", dist.Bernoulli(logits=beta * theta - alpha[:, None]), obs=answers)


MODELS = {
    model.__name__: model
    for model in (
        kidiq,
        schools,
        seeds,
        seeds_noncentred,
        rats,
        irt,
        radon,
        recapture,
        lsat,
        conjugate,
    )
}


def load(name: str, folder: Path) -> Callable[[], None]:
    if name in CURVES:
        return CURVES[name].model
    if name in SIMULATED | MIXED:
        return (SIMULATED | MIXED)[name]
    if name in ("schools", "conjugate"):
        return partial(MODELS[name], None)
    fields = json.loads((folder / f"{name.partition('_')[0]}.json").read_text())
    arrays = {key: np.array(value) if np.ndim(value) else value for key, value in fields.items()}
    return partial(MODELS[name], SimpleNamespace(**arrays))
