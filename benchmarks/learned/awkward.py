"""Exact draws of posteriors that the method was not made for. Each function takes standard normals
and returns the values, z and the gradient; beside it are the values' own distributions.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from streamcv.state import Array

Draws = tuple[Array, Array, Array]


def student(normals: Array, dof: float) -> Draws:
    z = stats.t.ppf(special.ndtr(normals), dof)
    return z[:, :2], z, -(dof + 1) * z / (dof + z * z)


def half_cauchy(normals: Array) -> Draws:
    """Scales of which the data say nothing, sampled as their logs."""
    scales = stats.halfcauchy.ppf(special.ndtr(normals))
    return scales[:, :2], np.log(scales), -np.tanh(np.log(scales))


def inverse_gamma(normals: Array) -> Draws:
    """Of shape 1.5, and so with no variance."""
    precisions = special.gammaincinv(1.5, special.ndtr(normals))
    return 1 / precisions[:, :2], -np.log(precisions), precisions - 1.5


def laplace(normals: Array) -> Draws:
    z = stats.laplace.ppf(special.ndtr(normals))
    return z[:, :2], z, -np.sign(z)


def funnel(normals: Array) -> Draws:
    """Neal's, with a log scale of sd 1.5."""
    log_scale = 1.5 * normals[:, :1]
    scale, rest = np.exp(log_scale), normals[:, 1:]
    by_scale = -log_scale / 2.25 + (rest * rest - 1).sum(axis=1, keepdims=True)
    values = np.hstack([log_scale, rest[:, :1]])
    return values, np.hstack([log_scale, scale * rest]), np.hstack([by_scale, -rest / scale])


def mean_and_sd(normals: Array) -> Draws:
    """Those of six normal observations, with a flat prior on the mean and the log sd."""
    precision = special.gammaincinv(2.5, special.ndtr(normals[:, 0])) / 2.5
    mean, log_sd = normals[:, 1] / np.sqrt(precision), -np.log(precision) / 2
    gradient = np.column_stack([-mean * precision, (5 + mean**2) * precision - 6])
    return np.column_stack([mean, precision**-0.5]), np.column_stack([mean, log_sd]), gradient


def simplex(normals: Array) -> Draws:
    """Dirichlet(2, 2, …), as log ratios to its last share."""
    gammas = special.gammaincinv(2, special.ndtr(normals))
    shares = gammas / gammas.sum(axis=1, keepdims=True)
    z = np.log(shares[:, :-1] / shares[:, -1:])
    return shares[:, [0, -1]], z, 2 - 2 * shares.shape[1] * shares[:, :-1]


def two_modes(normals: Array) -> Draws:
    """The first coordinate is 3 sds from zero, on either side."""
    first = normals[:, 0] + 3 * np.sign(normals[:, 1])
    z = np.column_stack([first, normals[:, 2:]])
    return z[:, :2], z, np.column_stack([3 * np.tanh(3 * first) - first, -normals[:, 2:]])


def random_walk(normals: Array) -> Draws:
    z = np.cumsum(normals, axis=1)
    return z[:, [9, -1]], z, np.diff(normals, axis=1, append=0)


def _row(law: Any) -> list[float]:
    return [law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95])]


_NORMAL, _FAR = _row(stats.norm()), 3 + special.ndtri(0.9)
_SD_MEAN = np.sqrt(2.5) / special.gamma(2.5)
_SD = [_SD_MEAN, np.sqrt(5 / 3 - _SD_MEAN**2), *np.sqrt(_row(stats.invgamma(2.5, 0, 2.5))[2:])]
AWKWARD = {
    "t, 3 degrees of freedom": (lambda x: student(x, 3), 4, [_row(stats.t(3))] * 2),
    "Cauchy": (lambda x: student(x, 1), 4, [_row(stats.cauchy())] * 2),
    "half-Cauchy": (half_cauchy, 4, [_row(stats.halfcauchy())] * 2),
    "inverse gamma": (inverse_gamma, 4, [_row(stats.invgamma(1.5))] * 2),
    "Laplace": (laplace, 4, [_row(stats.laplace())] * 2),
    "funnel": (funnel, 10, [_row(stats.norm(0, 1.5)), _NORMAL]),
    "mean and sd": (mean_and_sd, 2, [_row(stats.t(5)), _SD]),
    "simplex": (simplex, 5, [_row(stats.beta(2, 8))] * 2),
    "two modes": (two_modes, 4, [[0, np.sqrt(10), -_FAR, 0, _FAR], _NORMAL]),
    "random walk": (random_walk, 300, [_row(stats.norm(0, np.sqrt(n))) for n in (10, 300)]),
}
"""By name: the function, the normals that it takes, and each value's mean, sd and quantiles."""
