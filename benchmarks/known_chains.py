"""Samplers whose posteriors are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special, stats
from scipy.signal import lfilter

import producers
from streamcv.state.layout import Array

Arrays = tuple[Array, ...]


class Marginal(NamedTuple):
    mean: float
    sd: float
    q5: float
    q50: float
    q95: float

    @classmethod
    def of(cls, law: Any, rising: Callable[[Any], Any] | None = None) -> "Marginal":
        """Of a SciPy distribution, or of a rising function of one."""
        points = law.ppf([0.05, 0.5, 0.95])
        if rising is None:
            return cls(law.mean(), law.std(), *points)
        # The default would end a discrete sum too soon.
        whole = {"maxcount": 10_000, "tolerance": 0, "ub": 1000} if hasattr(law, "pmf") else {}
        mean, square = (law.expect(lambda x, k=k: rising(x) ** k, **whole) for k in (1, 2))
        return cls(mean, np.sqrt(square - mean**2), *rising(points))


@dataclass(frozen=True)
class Known:
    simulate: Callable[[Generator, int, int], Arrays]
    """From a length and a count of chains: F, G and perhaps PG, each (n, chains, columns)."""
    marginals: tuple[Marginal, ...]
    """Of each target."""
    reversible: bool = True

    @property
    def truth(self) -> Array:
        return np.array([marginal.mean for marginal in self.marginals])


def from_model(name: str, rng: Generator, n: int, chains: int) -> Arrays:
    blocks = zip(*producers.load(name).run(rng, n, chains), strict=True)
    return tuple(np.concatenate(part) for part in blocks)


def autoregression(rng: Generator, rho: float, shape: tuple[int, ...]) -> Array:
    """Stationary along the first axis, with unit variance."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=0)


def poisson_walk(mean: float, rng: Generator, n: int, chains: int) -> Arrays:
    """±1 Metropolis on a Poisson. F is √x and an indicator; G is x."""
    path, x = np.empty((n, chains)), rng.poisson(mean, chains).astype(float)
    for row, chance in zip(path, rng.random((n, chains)), strict=True):
        row[:] = x
        x = (
            x
            + (2 * chance < np.minimum(1, mean / (x + 1)))
            - (2 - 2 * chance < np.minimum(1, x / mean))
        )
    drift = (np.minimum(1, mean / (path + 1)) - np.minimum(1, path / mean)) / 2
    return np.stack([np.sqrt(path), path > mean], -1), path[..., None], (path + drift)[..., None]


def poisson_marginals(mean: float) -> tuple[Marginal, Marginal]:
    law = stats.poisson(mean)
    return Marginal.of(law, np.sqrt), indicator(law.sf(mean))


def indicator(chance: float) -> Marginal:
    return Marginal.of(stats.bernoulli(chance))


def gibbs_44(rng: Generator, n: int, chains: int) -> Arrays:
    """Random-scan Gibbs on 8 correlated normals, with every monomial up to degree 2 in G."""
    d, lanes = 8, np.arange(chains)
    covariance = 0.7 * np.eye(d) + 0.3
    precision = np.linalg.inv(covariance)
    variance = 1 / precision[0, 0]
    slopes = np.eye(d) - precision * variance
    path, x = np.empty((n, chains, d)), rng.multivariate_normal(np.zeros(d), covariance, chains)
    for row in path:
        row[:] = x
        site = rng.integers(d, size=chains)
        x[lanes, site] = np.vecdot(slopes[site], x) + rng.normal(0, np.sqrt(variance), chains)
    mean, (i, j) = path @ slopes, np.triu_indices(d)
    products = path[..., i] * path[..., j]
    crossed = mean[..., i] * path[..., j] + path[..., i] * mean[..., j] - 2 * products
    change = np.where(i == j, mean[..., i] ** 2 + variance - products, crossed)
    g = np.concatenate([path, products], -1)
    f = np.stack([np.exp(path[..., 0] / 2), path[..., 1] > 0.5], -1)
    return f, g, g + np.concatenate([mean - path, change], -1) / d


def stein_44(rng: Generator, n: int, chains: int) -> Arrays:
    """Quickly mixing draws of 8 logistic variables, with all second-order Stein controls."""
    z = special.logit(special.ndtr(autoregression(rng, 0.2, (n, chains, 8))))
    score, (i, j) = -np.tanh(z / 2), np.triu_indices(8)
    second = z[..., i] * score[..., j] + z[..., j] * score[..., i] + 2 * (i == j)
    return np.stack([z[..., 0], z[..., 1] ** 2], -1), np.concatenate([score, second], -1)


def useless(k: int, rho: float, rng: Generator, n: int, chains: int) -> Arrays:
    """Controls with a right PG that have nothing to do with the targets."""
    x = autoregression(rng, rho, (n, chains, k + 1))
    return np.stack([x[..., 0], x[..., 0] ** 2], -1), x[..., 1:], rho * x[..., 1:]


def noisy(rng: Generator, n: int, chains: int) -> Arrays:
    """Metropolis on a standard normal, with PG estimated from one extra proposal."""
    path, x = np.empty((n, chains)), rng.standard_normal(chains)
    for row in path:
        row[:] = x
        y = x + rng.normal(0, 2.4, chains)
        x = np.where(2 * rng.standard_exponential(chains) > y**2 - x**2, y, x)
    jump = rng.normal(0, 2.4, path.shape)
    pg = path + jump * np.exp(np.minimum(path**2 - (path + jump) ** 2, 0) / 2)
    return np.stack([path, path**2], -1), path[..., None], pg[..., None]


def rare_event(rng: Generator, n: int, chains: int) -> Arrays:
    """An indicator with probability 0.006, which is also the control."""
    x = autoregression(rng, 0.8, (n, chains, 1))
    hit = (x > 2.5).astype(float)
    return hit, hit, special.ndtr((0.8 * x - 2.5) / 0.6)


NORMAL, SQUARE = Marginal.of(stats.norm()), Marginal.of(stats.chi2(1))
_SQUARED_LOGISTIC = Marginal(
    np.pi**2 / 3, 4 * np.pi**2 / np.sqrt(45), *special.logit([0.525, 0.75, 0.975]) ** 2
)
KNOWN = {
    "gibbs": Known(partial(from_model, "gaussian"), (NORMAL,)),
    "poisson-10": Known(partial(poisson_walk, 10), poisson_marginals(10)),
    "poisson-100": Known(partial(poisson_walk, 100), poisson_marginals(100)),
    "sweep": Known(partial(from_model, "gaussian-sweep"), (SQUARE,), reversible=False),
    "gibbs-44": Known(gibbs_44, (Marginal.of(stats.lognorm(0.5)), indicator(special.ndtr(-0.5)))),
    "stein-44": Known(stein_44, (Marginal.of(stats.logistic()), _SQUARED_LOGISTIC)),
    "useless-5": Known(partial(useless, 5, 0.5), (NORMAL, SQUARE)),
    "useless-44": Known(partial(useless, 44, 0.5), (NORMAL, SQUARE)),
    "useless-slow": Known(partial(useless, 2, 0.995), (NORMAL, SQUARE)),
    "noisy": Known(noisy, (NORMAL, SQUARE)),
    "rare": Known(rare_event, (indicator(special.ndtr(-2.5)),)),
}
