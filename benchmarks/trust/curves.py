"""Curve fits on simulated data, each with a thin ridge that NUTS seldom enters.

Given the rate and the noise a fit is linear, so its posterior is known by quadrature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from streamcv.state import Array

_LINEAR = ("gap", "limit")


class Curve(NamedTuple):
    y: Array
    terms: Callable[[Any], list[Any]]
    """From a rate, what each of the linear parameters multiplies."""
    rates: tuple[float, float]
    """The bounds of the rate's uniform prior."""
    prior_sd: float

    def model(self) -> None:
        import numpyro.distributions as dist
        from numpyro import sample

        rate, sigma = sample("rate", dist.Uniform(*self.rates)), sample("sigma", dist.HalfNormal())
        pairs = zip(_LINEAR, self.terms(rate), strict=False)
        mean = sum(sample(name, dist.Normal(0, self.prior_sd)) * term for name, term in pairs)
        sample("y", dist.Normal(mean, sigma), obs=self.y)

    def means(self) -> dict[str, float]:
        share, sigma = expit(np.linspace(-14, 10, 1200)), np.geomspace(0.03, 1.5, 100)
        rate = self.rates[0] + (self.rates[1] - self.rates[0]) * share
        design = np.stack(self.terms(rate[:, None]), axis=-1)
        sizes, axes = np.linalg.eigh(design.mT @ design)
        pulls = np.matvec(axes.mT, design.mT @ self.y)[:, None] / sigma[:, None] ** 2
        precisions = sizes[:, None] / sigma[:, None] ** 2 + self.prior_sd**-2
        levels = (pulls**2 / precisions - np.log(precisions)).sum(axis=2) / 2
        levels -= (len(self.y) - 1) * np.log(sigma) + (self.y @ self.y / sigma**2 + sigma**2) / 2
        weights = np.exp(levels - levels.max()) * (share * (1 - share))[:, None]
        weights /= weights.sum()
        linear = np.tensordot(weights, (pulls / precisions) @ axes.mT, 2)
        others = {"rate": weights.sum(axis=1) @ rate, "sigma": weights.sum(axis=0) @ sigma}
        return dict(zip(_LINEAR, linear, strict=False)) | others


def _noisy(mean: Array, sd: float, seed: int) -> Array:
    return mean + sd * np.random.default_rng(seed).normal(size=len(mean))


_AGE, _DOSE, _TIME = np.linspace(1, 30, 27), np.linspace(0.2, 4, 14), np.linspace(0, 5, 20)
CURVES = {
    "growth": Curve(
        _noisy(2.6 - 0.97 * 0.87**_AGE, 0.1, 0),
        lambda rate: [-(rate**_AGE), 1 + 0 * rate * _AGE],
        (0.5, 1),
        10,
    ),
    "enzyme": Curve(
        _noisy(2 * _DOSE / (1.5 + _DOSE), 0.15, 1),
        lambda rate: [_DOSE / (rate + _DOSE)],
        (0, 100),
        100,
    ),
    "decay": Curve(
        _noisy(0.5 + 2 * np.exp(-0.6 * _TIME), 0.15, 3),
        lambda rate: [np.e ** (-rate * _TIME), 1 + 0 * rate * _TIME],
        (0, 10),
        10,
    ),
}
