"""Posterior means by closed form, quadrature or enumeration. None uses a sampler or a PG."""

import numpy as np
from scipy import integrate, special, stats


def weighted_mean(log_density, *values):
    weights = special.softmax(log_density, axis=None)
    return [float((weights * value).sum()) for value in values]


def gaussian_gamma(model):
    mu = np.linspace(-12, 12, 48_001)
    rate = 1 + ((model.x[:, None] - mu) ** 2).sum(axis=0) / 2
    return weighted_mean(-(mu**2) / 2 - (2 + len(model.x) / 2) * np.log(rate), mu)


def poisson_walk(model):
    return [stats.poisson(100).expect(np.sqrt, lb=0, ub=400, maxcount=10_000, tolerance=0)]


def mixture_means(model):
    mu1, mu2 = np.ogrid[-0.6:0.6:81j, 1.9:3.5:81j]
    x = model.x[:, None, None]
    likelihood = np.log(0.7 * stats.norm.pdf(x - mu1) + 0.3 * stats.norm.pdf(x - mu2)).sum(axis=0)
    return weighted_mean(likelihood - (mu1**2 + mu2**2) / 20, mu1)


def cauchy_normal(model):
    phi, v = np.ogrid[0:4:401j, 1:12:1101j]
    squares = ((model.x[:, None, None] - phi) ** 2).sum(axis=0)
    prior = stats.cauchy.logpdf(phi) + stats.invgamma.logpdf(v, 1)
    return weighted_mean(prior - len(model.x) / 2 * np.log(v) - squares / (2 * v), v)


def probit(model):
    score = model.design[:, 1]
    level, slope = np.ogrid[-4:6:301j, -0.05:0.2:301j]
    linear = level + slope * (score - score.mean())[:, None, None]
    likelihood = special.log_ndtr(np.where(model.passed, 1, -1)[:, None, None] * linear).sum(axis=0)
    return weighted_mean(likelihood, level - slope * score.mean(), slope)


def threshold(model):
    return [special.softmax(model.log_posterior, axis=None).max()]


def threshold_log_posterior(rates, c1, c2):
    """The marginal likelihood by generalised least squares on the full design."""
    x, y = rates[:-1], np.diff(rates)
    design = np.column_stack([x <= c1, x * (x <= c1), x > c1, x * (x > c1)])

    def log_integrand(ratio):
        variances = np.where(x <= c2, 1, ratio)
        scaled = design / np.sqrt(variances)[:, None]
        residual = np.linalg.lstsq(scaled, y / np.sqrt(variances))[1][0]
        fit = np.log(variances).sum() + np.linalg.slogdet(scaled.T @ scaled)[1]
        return -(fit + (len(x) - 4) * np.log(residual)) / 2 - ratio

    peak = max(map(log_integrand, np.geomspace(0.1, 50, 30)))
    area = integrate.quad(
        lambda ratio: np.exp(log_integrand(ratio) - peak), 0, 150, points=[1, 5, 20]
    )
    return peak + np.log(area[0])


def log_linear(model):
    """Under a flat prior, a complete table's margins have independent Dirichlet posteriors."""
    total = special.digamma(model.counts.sum())
    intercept, effects = total, []
    for cells in model.factors.values():
        margins = special.digamma(
            [model.counts[np.array(cells) == level].sum() for level in dict.fromkeys(cells)]
        )
        intercept += margins[0] - total
        effects += list(margins[1:] - margins[0])
    return [intercept, *effects]


def logistic_3(model):
    from river.datasets import Phishing

    table, repeats = np.unique(
        [[*list(x.values())[:2], y] for x, y in Phishing()], axis=0, return_counts=True
    )
    grid = np.meshgrid(*(centre + np.linspace(-1.8, 1.8, 61) for centre in model.mode), sparse=True)
    log_density = -sum(beta**2 for beta in grid) / 200
    for (a, b, label), count in zip(table, repeats, strict=True):
        linear = grid[0] + a * grid[1] + b * grid[2]
        log_density = log_density + count * (label * linear - np.logaddexp(0, linear))
    return weighted_mean(log_density, *grid)


TRUTHS = {
    ("gaussian-sweep", None): lambda model: [1],
    ("gaussian", "one-control"): lambda model: [0],
    ("gaussian", "two-controls"): lambda model: [0],
    ("gaussian-gamma", "first-data"): lambda model: [0],
    ("gaussian-gamma", "second-data"): gaussian_gamma,
    ("beta-bernoulli", None): lambda model: [2 / 3],
    ("poisson-walk", None): poisson_walk,
    ("mixture-means", "one-control"): mixture_means,
    ("mixture-means", "four-controls"): mixture_means,
    ("cauchy-normal", None): cauchy_normal,
    ("probit", None): probit,
    ("threshold", None): threshold,
    ("log-linear", "exp"): log_linear,
    ("log-linear", "digamma"): log_linear,
    ("logistic", "3-parameters"): logistic_3,
}
