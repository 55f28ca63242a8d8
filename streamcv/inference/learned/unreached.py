"""Floors for a tail that the controls know of, and that the sampler has not reached.

NUTS stops short of a centred scale's smallest values, often with no divergence. The controls put
that part of the posterior back by extrapolation. They do so alike in every subsegment, so the
spread of the series cannot show the error.

With p₀ and p₁ the adjusted shares beyond the two outer nodes x₀ and x₁, a straight line gives the
mass beyond the most extreme draw x:

    u = p₀ − (p₁ − p₀) (x₀ − x) / (x₁ − x₀).

That is negative for a tail that thins out. It is also kept under p₀ less the draws' own share,
which matters where a density rises towards a bound. Most of u is taken as its error e, but for what
a few rows would explain. A mass e at x moves the mean by e (x − μ), and the variance by
e ((x − μ)² − σ²). It moves the share on its side of a quantile by e times that on the other side.

Every other target lacks that part of the posterior too, though its own tails look whole. The
learner gives the mass that the scales' marginal densities have beyond their draws, and most of that
is taken as e. A region of that mass, one sd from the mean of any statistic, moves it by e sds.

The rules are this project's own, and `python -m benchmarks.learned scales seeds` checks them.
"""

import numpy as np
from scipy.special import ndtr

from streamcv.inference import calibration
from streamcv.inference.learned.statistics import Learned, normal_density_at
from streamcv.inference.records import Shape
from streamcv.state import Array, controlled


def floors(
    found: Learned, shape: Shape, rows: float, of_scale: float, levels: Array
) -> tuple[Array, Array, Array]:
    """For the errors of the mean, the variance and the quantiles."""
    # The first axis is the side: the lower tail, and the upper.
    outer, inner, sign = [0, -1], [1, -2], np.array([[1], [-1]])
    x, x0, x1 = np.array([shape.least, shape.greatest]), found.nodes.T[outer], found.nodes.T[inner]
    p0, p1 = (ndtr(sign * found.scores.T[nodes]) for nodes in (outer, inner))
    mass = np.minimum(p0 - (p1 - p0) * (x0 - x) / (x1 - x0), p0 - controlled.LEVELS[0])
    excess = mass - calibration.ROWS_MISSED_BY_CHANCE / rows
    error = np.fmax(np.minimum(calibration.DOUBT_IN_UNREACHED * mass, excess), 0)
    error, off = error * ~(shape.discrete | found.latent), x - found.mean
    shares = np.fmax(error.T @ [1 - levels, levels], of_scale * np.sqrt(levels * (1 - levels)))
    return (
        np.fmax((error * abs(off)).sum(axis=0), of_scale * np.sqrt(found.variance)),
        np.fmax((error * abs(off**2 - found.variance)).sum(axis=0), of_scale * found.variance),
        shares * found.slopes / normal_density_at(levels),
    )
