"""Scalar functions φ by which vector fields are multiplied. Each returns φ and φ′.

The product rule S(φV) = φ SV + V·∇φ gives a control of mean zero only if φ is continuous and φ′ is
its exact derivative. So wherever an argument is clipped, the derivative is zero.
"""

import numpy as np
from scipy.special import ndtr

from streamcv.gradients import tuning
from streamcv.state import Array

_EXP_REACH = 12
"""In standard deviations. It keeps an outlying row from overflowing the sums of squares."""
_FLAT = 300
"""An exponent at which a sigmoid is ±1 to the last digit, and which does not overflow."""


def soft_clip(x: Array, bound: float = 0) -> tuple[Array, Array]:
    """x / √(1 + (x/c)²), which is close to x near zero and stays within ±c."""
    shrink = 1 / np.sqrt(1 + (x / (bound or tuning.SOFT_CLIP)) ** 2)
    return x * shrink, shrink * shrink * shrink


def sigmoid(x: Array, knot: Array | float, steepness: Array | float) -> tuple[Array, Array]:
    """tanh(steepness (x − knot) / 2): the logistic function, stretched to run from −1 to 1."""
    height = np.tanh(steepness / 2 * (x - knot))
    return height, steepness / 2 * (1 - height * height)


def sigmoids(x: Array, knots: Array, steepness: float) -> tuple[Array, Array]:
    """`sigmoid` with a row for each knot. As tanh(v/2) = 1 − 2 / (1 + eᵛ), one exp serves all."""
    growth = np.exp((steepness * x).clip(-_FLAT, _FLAT))
    height = 1 - 2 / (1 + np.exp(-steepness * knots)[:, None] * growth)
    return height, steepness / 2 * (1 - height * height)


def exponential(x: Array, rate: Array | float) -> tuple[Array, Array]:
    """exp(rate x), held constant far out."""
    height = np.exp(rate * x.clip(-_EXP_REACH, _EXP_REACH))
    return height, rate * height * (np.abs(x) < _EXP_REACH)


def stein_solution(u: Array, thresholds: Array) -> Array:
    """The bounded solution ψ of the standard normal's Stein equation for an indicator,

        ψ′(u) − u ψ(u) = 1{u ≤ t} − Φ(t),

    which is ψ(u) = √(2π) exp(u²/2) Φ(min(u, t)) (1 − Φ(max(u, t))). See Chen, Goldstein and Shao
    (2011), Normal Approximation by Stein's Method, chapter 2.

    If u is standard normal, the left side is Sψ, so it is a perfect control for the indicator. If
    not, ψ′ still jumps at t as the indicator does, and what is left is continuous.
    """
    reach = tuning.NORMAL_REACH
    inside, u = np.abs(u) < reach, u.clip(-reach, reach)
    thresholds = thresholds.clip(-tuning.THRESHOLD_REACH, tuning.THRESHOLD_REACH)
    level, factor = ndtr(thresholds), np.sqrt(2 * np.pi) * np.exp(u * u / 2)
    # With a row for each node these are large, so they are filled in place.
    psi, derivative = both = np.empty((2, *np.broadcast(u, thresholds).shape))
    # Of Φ(u) (1 − Φ(t)) and Φ(t) (1 − Φ(u)), the formula's is the smaller.
    tail = ndtr(-np.abs(u))
    under, over = np.where(u < 0, [tail, 1 - tail], [1 - tail, tail]) * factor
    np.multiply(under, 1 - level, out=psi)
    np.minimum(psi, np.multiply(over, level, out=derivative), out=psi)
    np.multiply(u, psi, out=derivative)
    derivative += u <= thresholds
    derivative -= level
    if not inside.all():
        derivative *= inside
    return both
