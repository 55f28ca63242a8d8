"""Eliminating the effects in turn, which cleans the scales' score. See the package's formula."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from streamcv.gradients import tuning
from streamcv.gradients.learned.polynomials import rows_to_fit
from streamcv.gradients.learned.scales import conditionals, graph
from streamcv.state import Array

_VALUES_AT_ONCE = 2**22
"""Bounds the memory of the covariances in hand."""


class Elimination(NamedTuple):
    """x and s are always those of the effects alone, and w are the polynomials of the scales."""

    steps: list[tuple[graph.Batch, Array]]
    """Each batch in order, with the θ of its conditionals."""
    misfit: float
    """The median square of `conditionals`' misfit, for the median effect."""

    @classmethod
    def fit(cls, x: Array, s: Array, w: Array, arrays: Array) -> "Elimination":
        some = slice(None, None, max(x.shape[1] // max(tuning.GRAPH_ROWS, 4 * len(x)), 1))
        precision = graph.precision(x[:, some], s[:, some], w[:, some], arrays)
        rows = rows_to_fit(w, tuning.CONDITIONAL_ROWS)
        x, s, w = (each.take(rows, axis=1) for each in (x, s, w))
        steps, misfits = [], list[float]()
        for batch in graph.batches(precision, arrays, x):
            theta, own = conditionals.fit(_inputs(batch, x, s, w))
            _eliminate(batch, theta, x, s, w)
            steps.append((batch, theta))
            misfits.extend(own)
        return cls(steps, float(np.median(misfits)))

    def corrections(self, x: Array, s: Array, w: Array) -> Array:
        """What the scores of w gain, as if those were coordinates."""
        s, found = s.copy(), np.zeros_like(w)
        for batch, theta in self.steps:
            found += _eliminate(batch, theta, x, s, w)
        return found

    @property
    def order(self) -> Array:
        return np.concatenate([batch.effects for batch, _ in self.steps])

    def steepness(self, x: Array, w: Array) -> Array:
        """∂u/∂x, which is near one over the conditional sd, for each effect in their `order`."""
        return np.vstack([by_own for by_own, _ in self._derivatives(x, w)])

    def covariances(self, x: Array, w: Array) -> Iterator[tuple[slice, Array]]:
        """(RᵀR)⁻¹ for R = ∂u/∂x, shaped (draw, effect, effect), for a few draws at a time.

        The effects are in their `order`, in which R is upper triangular.
        """
        places = self.order.argsort()
        slopes = self._derivatives(x, w)
        d, size = len(x), max(_VALUES_AT_ONCE // len(x) ** 2, 1)
        for start in range(0, x.shape[1], size):
            part = slice(start, start + size)
            roots = np.zeros((len(x.T[part]), d, d))
            for (batch, _), (by_own, by_sum) in zip(self.steps, slopes, strict=True):
                own, parents = places[batch.effects], places[batch.parents]
                roots[:, own[:, None], parents] = (by_sum[..., part].mT @ batch.weights).swapaxes(
                    0, 1
                )
                roots[:, own, own] = by_own[:, part].T
            for root in roots:
                # Transposed, it is in LAPACK's order.
                half = lapack.dpotri(root.T, lower=True)[0]
                np.add(half, half.T, out=root)
                root.flat[:: d + 1] /= 2
            yield part, roots

    def _derivatives(self, x: Array, w: Array) -> list[tuple[Array, Array]]:
        no_score = np.zeros_like(x)
        return [
            conditionals.derivatives(theta, _inputs(batch, x, no_score, w))
            for batch, theta in self.steps
        ]


def _inputs(batch: graph.Batch, x: Array, s: Array, w: Array) -> conditionals.Inputs:
    return conditionals.Inputs(x[batch.effects], s[batch.effects], batch.sums(x), w)


def _eliminate(batch: graph.Batch, theta: Array, x: Array, s: Array, w: Array) -> Array:
    """It corrects the parents' scores in place, and returns the corrections for w."""
    by_sum, by_w = conditionals.corrections(theta, _inputs(batch, x, s, w))
    s[batch.parents] += batch.matrix.T @ by_sum.reshape(-1, x.shape[1])
    return by_w
