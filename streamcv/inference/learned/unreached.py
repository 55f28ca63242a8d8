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

Every other target lacks that part of the posterior too, though its own tails look whole. So the
learner gives the mass that a scale's draws have missed, with each target's mean and variance there.
Most of that mass is taken as e, and it moves a statistic by e times the gap to its value there.
In the neck of a centred funnel, a few rows are added to it.

The rules are this project's own, and `python -m benchmarks.learned scales seeds` and
`funnel` check them.
"""

import numpy as np
from scipy.special import ndtr

from streamcv.inference import calibration
from streamcv.inference.learned.statistics import Learned, normal_density_at
from streamcv.inference.records import Shape
from streamcv.state import Array, controlled


def floors(
    found: Learned, shape: Shape, rows: float, missed: Array, levels: Array
) -> tuple[Array, Array, Array]:
    """For the errors of the mean, the variance and the quantiles.

    `missed` has those columns of `state.controlled`.
    """
    # The first axis is the side: the lower tail, and the upper.
    outer, inner, sign = [0, -1], [1, -2], np.array([[1], [-1]])
    x, x0, x1 = np.array([shape.least, shape.greatest]), found.nodes.T[outer], found.nodes.T[inner]
    p0, p1 = (ndtr(sign * found.scores.T[nodes]) for nodes in (outer, inner))
    mass = np.minimum(p0 - (p1 - p0) * (x0 - x) / (x1 - x0), p0 - controlled.LEVELS[0])
    excess = mass - calibration.ROWS_MISSED_BY_CHANCE / rows
    error = np.fmax(np.minimum(calibration.DOUBT_IN_UNREACHED * mass, excess), 0)
    error, off = error * ~(shape.discrete | found.latent), x - found.mean
    own = (
        (error * abs(off)).sum(axis=0),
        (error * abs(off**2 - found.variance)).sum(axis=0),
        error.T @ np.array([1 - levels, levels]),
    )
    mean, variance, shares = map(np.fmax, own, _of_scale(found, missed, rows, levels))
    return mean, variance, shares * found.slopes / normal_density_at(levels)


def under_nodes(found: Learned, missed: Array) -> Array:
    """The shares under the nodes, for draws that lack as much of a funnel's neck as they may."""
    neck = calibration.NECK_LACKING * missed[3, :, None].clip(max=calibration.LARGEST_NECK)
    left = (ndtr(found.scores) - neck * _under(found, missed, found.nodes)) / (1 - neck)
    return np.where(neck > 0, left.clip(0, 1), ndtr(found.scores))


def _under(found: Learned, missed: Array, points: Array) -> Array:
    """The share of the missed part that is under each point, if the target is normal there."""
    off, square = missed[1:3] / missed[0]
    return ndtr((points.T - found.mean - off) / np.sqrt(np.maximum(square - off**2, 0))).T


def _of_scale(
    found: Learned, missed: Array, rows: float, levels: Array
) -> tuple[Array, Array, Array]:
    mass = missed[0] + (missed[3] > 0) * calibration.ROWS_BESIDE_NECK / rows
    error, (off, square) = calibration.DOUBT_IN_UNREACHED * mass, missed[1:3] / missed[0]
    under = _under(found, missed, found.quantiles)
    least = calibration.LEAST_NECK_DISTANCE
    return (
        error * np.hypot(off, least * np.sqrt(found.variance)),
        error * np.hypot(square - found.variance, least * found.variance),
        error[:, None] * np.hypot(under - levels, least * np.sqrt(levels * (1 - levels))),
    )
