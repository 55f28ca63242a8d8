"""Ridge regressions. Features and responses have a row each, and a column for each draw."""

import numpy as np

from streamcv.state import Array

_PENALTIES = 10.0 ** np.arange(-12, 3, 0.5)
_DEPENDENCE = 2
"""Draws of a chain are worth fewer independent ones, so each coefficient is charged more."""


def _standardised(features: Array) -> tuple[Array, Array, Array]:
    """Centred; their products; and what brings each to length one, or zero for a constant."""
    centred = features - features.mean(axis=1, keepdims=True)
    gram = centred @ centred.T
    size = np.sqrt(gram.diagonal())
    return centred, gram, np.where(size > 1e-9, 1 / np.maximum(size, 1e-9), 0)


def ridge(features: Array, responses: Array, penalty: float) -> Array:
    """Coefficients, shaped (feature, response). The penalty is a share of a feature's variance."""
    centred, gram, unit = _standardised(features)
    scaled = gram * unit * unit[:, None] + penalty * np.eye(len(gram))
    return unit[:, None] * np.linalg.solve(scaled, unit[:, None] * (centred @ responses.T))


def tuned_ridge(features: Array, responses: Array, priors: Array) -> Array:
    """The same, with each response's penalty chosen by generalised cross-validation.

    `priors` are the sizes that the standardised coefficients are expected to have, up to a factor.
    """
    centred, gram, unit = _standardised(features)
    unit, n = (unit * priors)[:, None], features.shape[1]
    sizes, directions = np.linalg.eigh(gram * unit * unit.T)
    sizes = np.maximum(sizes, 0)
    along = directions.T @ (unit * (centred @ responses.T))
    inverse = 1 / (sizes + _PENALTIES[:, None])
    explained = (inverse * (2 - sizes * inverse)) @ along**2
    total = n * responses.var(axis=1)
    left = np.maximum(total - explained, 1e-14 * total)
    room = np.maximum(1 - _DEPENDENCE * (inverse @ sizes) / n, 1e-3)
    best = (left / room[:, None] ** 2).argmin(axis=0)
    return unit * (directions @ (inverse[best].T * along))
