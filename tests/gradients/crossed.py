"""A model of crossed effects, with exact draws and exact answers."""

from functools import cache

import numpy as np
from scipy import optimize, special

from benchmarks.learned import exact

ROWS, COLUMNS = 12, 8
Y = np.random.default_rng(0).normal(size=(ROWS, COLUMNS))
Y += np.linspace(-0.9, 0.9, ROWS)[:, None] + np.linspace(-1, 1, COLUMNS)
DESIGN = np.hstack([np.eye(ROWS).repeat(COLUMNS, axis=0), np.tile(np.eye(COLUMNS), (ROWS, 1))])
GROUP, GRID = np.repeat([0, 1], [ROWS, COLUMNS]), np.linspace(-12, 2.5, 1451)
NAMES = ["a", "b", *(f"row[{i}]" for i in range(ROWS)), *(f"column[{j}]" for j in range(COLUMNS))]


@cache
def log_sds_posterior():
    """Y = row effect + column effect + unit noise, with half-normal priors on the two sds."""
    a, b = np.exp(2 * GRID)[:, None], np.exp(2 * GRID)
    parts = [
        (ROWS - 1, Y.size * Y.mean(axis=1).var(), 1 + COLUMNS * a),
        (COLUMNS - 1, Y.size * Y.mean(axis=0).var(), 1 + ROWS * b),
        (1, Y.size * Y.mean() ** 2, 1 + COLUMNS * a + ROWS * b),
    ]
    log = sum(-(count * np.log(v) + squares / v) / 2 for count, squares, v in parts)
    return special.softmax(log + (np.log(a * b) - a - b) / 2)


def true_sds():
    found, step = [], GRID[1] - GRID[0]
    for weights in (log_sds_posterior().sum(axis=axis) for axis in (1, 0)):
        mean, square = weights @ np.exp(GRID), weights @ np.exp(2 * GRID)
        points = np.exp(np.interp(exact.LEVELS, weights.cumsum(), GRID + step / 2))
        found.append([mean, np.sqrt(square - mean**2), *points])
    return np.array(found)


def raw_precision(sd):
    """Of the non-centred effects, given each one's sd."""
    return np.eye(len(GROUP)) + sd[..., None] * (DESIGN.T @ DESIGN) * sd[:, None]


@cache
def true_effects():
    """Each is a mixture of normals. The weights are smooth, so a coarse grid loses nothing."""
    weights, logs = log_sds_posterior()[::10, ::10], GRID[::10]
    cells = np.nonzero(weights > 1e-10 * weights.max())
    weights, sd = weights[cells] / weights[cells].sum(), np.exp(logs[np.transpose(cells)])[:, GROUP]
    covariance = np.linalg.inv(raw_precision(sd)) * sd[..., None] * sd[:, None]
    means, sds, found = covariance @ DESIGN.T @ Y.ravel(), covariance.diagonal(0, 1, 2) ** 0.5, []
    for m, s in zip(means.T, sds.T, strict=True):

        def excess(q, level, m=m, s=s):
            return weights @ special.ndtr((q - m) / s) - level

        points = [optimize.brentq(excess, -5, 5, level) for level in exact.LEVELS]
        found.append([weights @ m, np.sqrt(weights @ ((m - weights @ m) ** 2 + s**2)), *points])
    return np.array(found)


def with_effects(n, seed=0, *, centred=False):
    """As `crossed`, with the effects on their own scale as the targets."""
    sds, z, gradient = crossed(n, seed, centred=centred)
    own = np.column_stack(list(z.values()))[:, 2:]
    return own if centred else own * sds[:, GROUP], z, gradient


def crossed(n, seed=0, *, centred=False):
    """Exact draws: the two sds, z and the gradient."""
    rng, weights = np.random.default_rng(seed), log_sds_posterior()
    cells = np.unravel_index(rng.choice(weights.size, n, p=weights.ravel()), weights.shape)
    logs = GRID[np.transpose(cells)] + (GRID[1] - GRID[0]) * rng.uniform(-0.5, 0.5, (n, 2))
    sd, gram, data = np.exp(logs)[:, GROUP], DESIGN.T @ DESIGN, DESIGN.T @ Y.ravel()
    root = np.linalg.cholesky(raw_precision(sd))
    whitened = np.linalg.solve(root, (sd * data)[..., None]) + rng.normal(size=(*sd.shape, 1))
    raw = np.linalg.solve(root.mT, whitened)[..., 0]
    pull, prior = data - (sd * raw) @ gram, 1 - np.exp(2 * logs)
    if centred:
        z, own, by_log = sd * raw, pull - raw / sd, raw**2 - 1
    else:
        z, own, by_log = raw, sd * pull - raw, sd * raw * pull
    gradient = np.hstack([prior + by_log @ np.eye(2)[GROUP], own])
    return np.exp(logs), dict(zip(NAMES, np.hstack([logs, z]).T, strict=True)), gradient
