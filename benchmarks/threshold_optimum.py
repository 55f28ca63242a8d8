"""The most that the paper's three controls can gain on the threshold model, with no sampling.

It solves the Poisson equation on the enumerated grid: python -m benchmarks.threshold_optimum FILE
"""

import sys
from pathlib import Path

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

import producers
from streamcv.state.layout import Array

_NEGLIGIBLE = 1e-11


def flows(posterior: Array) -> tuple[sparse.csr_array, Array]:
    """π(x) P(x, y) between the cells that the walk reaches from the mode, and their π."""
    line = sparse.diags_array(
        [1.0] * 20, offsets=[*range(-10, 0), *range(1, 11)], shape=posterior.shape
    )
    cells = np.flatnonzero(posterior > _NEGLIGIBLE)
    pi, near = (
        posterior.ravel()[cells],
        sparse.csr_array(sparse.kronsum(line, line))[cells][:, cells],
    )
    near = near.tocoo()
    flow = sparse.csr_array((np.minimum(pi[near.row], pi[near.col]) / 40, near.coords), near.shape)
    parts = connected_components(flow)[1]
    reached = parts == parts[pi.argmax()]
    return flow[reached][:, reached] / pi[reached].sum(), pi[reached] / pi[reached].sum()


def best_reduction(posterior: Array) -> float:
    flow, pi = flows(posterior)
    laplacian = sparse.csc_array(sparse.diags_array(flow.sum(axis=1)) - flow)
    top = np.argsort(-pi)[:3]
    g = (np.arange(len(pi))[:, None] == top).astype(float)
    f, free, solution = g[:, 0] - pi[top[0]], g[:, 0] == 0, np.zeros(len(pi))
    solution[free] = spsolve(laplacian[free][:, free], (pi * f)[free])

    def variance(h: Array) -> float:
        """The asymptotic variance of the mean of h − Ph."""
        u = laplacian @ h / pi
        return pi @ (2 * h * u - u**2)

    u = laplacian @ g / pi[:, None]
    weighted_w = pi * (2 * g - u).T
    theta = np.linalg.solve(weighted_w @ u, weighted_w @ f)
    return variance(solution) / variance(solution - g @ theta)


if __name__ == "__main__":
    model = producers.load("threshold", data=Path(sys.argv[1]))
    posterior = special.softmax(model.log_posterior, axis=None)
    mode = np.unravel_index(posterior.argmax(), posterior.shape)
    print(f"mode {model.thresholds[list(mode)]} with mass {posterior.max():.3f}")
    print(f"mass at the lowest c2, {model.thresholds[0]}: {posterior[:, 0].sum():.0e}")
    print(f"best possible reduction {best_reduction(posterior):.2f}")
