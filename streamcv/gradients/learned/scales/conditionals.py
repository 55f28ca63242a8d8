"""The conditional distribution of each of a batch of effects, by score matching.

Problem. Find u(x, P) that is close to standard normal whatever the parents P of the effect x are.

Formula. With a mean m, an sd σ and a skew γ that depend on P,

    a = (x − m) / σ,        u = a + γ (√(a² + b²) − b),        u′ = ∂u/∂a.

The score of u is (σ s − u″/u′) / u′, and would be −u for a standard normal. So Gauss–Newton steps
minimise the mean square of the *misfit* r = u + (σ s − u″/u′) / u′, with a ridge penalty. The three
parameters are m / √σ, log σ and artanh γ. The mean of a centred effect is simplest as it is, and
that of a non-centred one when divided by σ; √σ serves both. Each parameter is a sum of terms

    p = Σₜ φₜ Σᵢ θₜᵢ wᵢ,

where w are the `polynomials` of the scales. Each φₜ is 1, one of a few sums y of the other parents,
or a power of z = soft_clip(y₀). That y₀ is the whole linear predictor of x, through which a
likelihood that is not normal acts.

As a parameter p changes at fixed u, x moves by vₚ = ∂x/∂p. By the chain rule, the score of a parent
gains Σₚ (∂p/∂parent) (vₚ s + ∂vₚ/∂x).

Source. Score matching is from Hyvärinen (2005), jmlr.org/papers/v6/hyvarinen05a. Here the score is
known, so it is matched directly. The family is this project's own.
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.multipliers import soft_clip
from streamcv.state import Array

_BEND = 2.5
"""b: the width, in sds, over which the skew acts."""
_MOST_SKEW = 0.95
"""Under 1, so that u rises with x."""
_MOST_LOG_SD = 10
_LEAST_PRECISION = 0.05
"""To start from. The marginal precision is about 1, and a conditional one is seldom less."""
_ROUNDING = 1e-6
"""Of the single precision in which fits are made. They need no more, since any fit is valid."""
_OUTLYING = 4.0
"""A misfit of so many times the usual size has half the weight."""
_STEP_SHARES = (0.4, 0.3, 0, 0)
"""What is kept of a step, each time that it makes the misfit worse."""
_MEAN, _SD, _SKEW = range(3)


class Inputs(NamedTuple):
    """x and s are shaped (effect, draw), y (effect, sum, draw), and w (polynomial, draw)."""

    x: Array
    s: Array
    y: Array
    w: Array


class _Terms:
    """The φ: for the mean 1, y₁, y₂, … and z²; for the sd 1, z and z²; for the skew 1 and z."""

    def __init__(self, y: Array, w: Array) -> None:
        (z, self._dz), self._w, self._sums = soft_clip(y[:, :1]), w, y.shape[1]
        one, few = np.ones_like(z), tuning.FEW_POLYNOMIALS
        self.values = np.hstack([one, y[:, 1:], z * z, one, z, z * z, one, z])
        self.parameter = np.repeat([_MEAN, _SD, _SKEW], [self._sums + 1, 3, 2])
        by_sum = [tuning.POLYNOMIALS_BY_PARENT] * (self._sums - 1)
        self.counts = np.minimum([len(w), *by_sum, few, len(w), few, 1, few, 1], len(w))
        """How many of the polynomials multiply each term."""

    def factors(self, theta: Array) -> Array:
        """Σᵢ θₜᵢ wᵢ, shaped (effect, term, draw)."""
        return (theta.reshape(-1, len(self._w)) @ self._w).reshape(self.values.shape)

    def parameters(self, factors: Array) -> Array:
        owns = np.arange(3)[:, None] == self.parameter
        return owns.astype(factors.dtype) @ (factors * self.values)

    def by_sum(self, by_term: Array) -> Array:
        """From derivatives with respect to the terms, those with respect to y."""
        square, _, linear, sd_square, _, skew = by_term[:, self._sums :].swapaxes(0, 1)
        z, found = self.values[:, -1], by_term[:, : self._sums]
        found[:, 0] = self._dz[:, 0] * (2 * z * (square + sd_square) + linear + skew)
        return found


class _Conditional:
    """At the parameters p, which are shaped (effect, parameter, draw)."""

    def __init__(self, x: Array, s: Array, p: Array) -> None:
        self._free = np.abs(p[:, _SD]) < _MOST_LOG_SD
        self._unit = np.exp(p[:, _SD].clip(-_MOST_LOG_SD, _MOST_LOG_SD) / -2)
        precision_root, shift = self._unit * self._unit, p[:, _MEAN] * self._unit
        self._a, self._s = x * precision_root - shift, s / precision_root
        self._by_log_sd = self._a + shift / 2  # −∂a/∂log σ
        tanh, self._root = np.tanh(p[:, _SKEW]), np.sqrt(self._a * self._a + _BEND**2)
        self._skew, self._by_artanh = _MOST_SKEW * tanh, _MOST_SKEW * (1 - tanh * tanh)
        self._lean = self._a / self._root
        self._slope = 1 + self._skew * self._lean  # u′
        self._curve = _BEND**2 / (self._root * self._root * self._root)  # u″ / γ

    def misfit(self) -> Array:
        u = self._a + self._skew * (self._root - _BEND)
        return u + (self._s - self._skew * self._curve / self._slope) / self._slope

    def jacobian(self) -> Array:
        """Of the misfit, without some small terms in u‴ and γ²."""
        square = self._slope * self._slope
        by_a = self._slope - self._s * self._skew * self._curve / square
        by_skew = self._root - _BEND - (self._curve + self._s * self._lean) / square
        by_sd = self._s / self._slope - by_a * self._by_log_sd
        return np.stack([-by_a * self._unit, by_sd, self._by_artanh * by_skew], axis=1)

    def velocities(self) -> Array:
        """vₚ / σ."""
        by_skew = -self._by_artanh * (self._root - _BEND) / self._slope
        return np.stack([self._unit, self._free * self._by_log_sd, by_skew], axis=1)

    def controls(self) -> Array:
        """vₚ s + ∂vₚ/∂x."""
        found, slope = self.velocities(), self._slope
        bend = (self._root - _BEND) * self._skew * self._curve / slope
        found *= self._s[:, None]
        found[:, _SD] += self._free
        found[:, _SKEW] += self._by_artanh * (bend - self._lean) / slope
        return found

    def steepness(self) -> tuple[Array, Array]:
        """u′, and 1 / σ."""
        return self._slope, self._unit * self._unit


def fit(inputs: Inputs) -> tuple[Array, Array]:
    """θ, shaped (effect, term, polynomial); and each effect's median squared misfit."""
    x, s, y, w = (each.astype(np.float32) for each in inputs)
    terms = _Terms(y, w)
    used, edges = np.arange(len(w)) < terms.counts[:, None], np.r_[0, terms.counts.cumsum()]
    prior = (tuning.CONDITIONAL_PENALTY * used.nonzero()[1] ** tuning.PENALTY_POWER).astype(x.dtype)

    def tried(theta: Array) -> tuple[_Conditional, Array, Array]:
        conditional = _Conditional(x, s, terms.parameters(terms.factors(theta)))
        misfit = conditional.misfit()
        return conditional, misfit, np.vecdot(misfit, misfit) / x.shape[1]

    theta = _linear_fit(inputs, used.shape)
    (conditional, misfit, loss), rows = tried(theta), np.empty((len(x), len(prior), len(w.T)), "f")
    # The penalty is a noise variance over a prior one. The first misfit is not yet noise.
    noise = tuning.FIRST_NOISE_SHARE * _typical(misfit)
    for _ in range(tuning.GAUSS_NEWTON_STEPS):
        weights = 1 / np.sqrt(1 + misfit * misfit / (_OUTLYING**2 * loss[:, None] + 1e-18))
        by_term = (conditional.jacobian() * weights[:, None])[:, terms.parameter] * terms.values
        for term, count in enumerate(terms.counts):
            np.multiply(
                by_term[:, term, None], w[:count], out=rows[:, edges[term] : edges[term + 1]]
            )
        gram, penalty = rows @ rows.mT, np.minimum(noise, 1)[:, None] * prior
        diagonal = np.einsum("eii->ei", gram)
        diagonal += penalty + _ROUNDING * (diagonal + 1)
        slope = np.matvec(rows, misfit * weights) + penalty * theta[:, used]
        step, start, before = np.linalg.solve(gram, slope[..., None])[..., 0], theta[:, used], loss
        for share in _STEP_SHARES:
            theta[:, used] = start - np.nan_to_num(step)
            conditional, misfit, loss = tried(theta)
            if not (worse := ~(loss <= before) & step.any(axis=1)).any():
                break
            step[worse] *= share
        noise = _typical(misfit)
        # While the misfit is larger than u itself, as in a deep funnel, the first steps are short.
        progress = tuning.LEAST_PROGRESS if noise.max() < 1 else 1
        if loss.mean() < tuning.SMALL_MISFIT or loss.sum() * progress >= before.sum():
            break
    return theta.astype(float), noise


def corrections(theta: Array, inputs: Inputs) -> tuple[Array, Array]:
    """What the scores of y and of w gain, as if those were coordinates."""
    terms = _Terms(inputs.y, inputs.w)
    factors = terms.factors(theta)
    conditional = _Conditional(inputs.x, inputs.s, terms.parameters(factors))
    controls = conditional.controls()[:, terms.parameter]
    factors *= controls
    controls *= terms.values
    by_w = theta.reshape(-1, len(inputs.w)).T @ controls.reshape(-1, inputs.w.shape[1])
    return terms.by_sum(factors), by_w


def derivatives(theta: Array, inputs: Inputs) -> tuple[Array, Array]:
    """Of u, with respect to x and to y."""
    terms = _Terms(inputs.y, inputs.w)
    factors = terms.factors(theta)
    conditional = _Conditional(inputs.x, inputs.s, terms.parameters(factors))
    slope, inverse_sd = conditional.steepness()
    by_sum = terms.by_sum(factors * conditional.velocities()[:, terms.parameter])
    return slope * inverse_sd, -slope[:, None] * by_sum


def _typical(misfit: Array) -> Array:
    """The median square. A mean would go by a few far draws, and so keep the fit from them."""
    return np.sort(misfit * misfit)[:, misfit.shape[1] // 2]


def _linear_fit(inputs: Inputs, shape: tuple[int, ...]) -> Array:
    """A normal with a constant sd, whose score (m − x) / σ² is linear in x and y."""
    x, s, y, _ = inputs
    line, sums = np.hstack([x[:, None], np.ones_like(y[:, :1]), y[:, 1:]]), y.shape[1]
    gram = line @ line.mT + _ROUNDING * x.shape[1] * np.eye(sums + 1)
    slopes = np.linalg.solve(gram, line @ s[..., None])[..., 0]
    sd = np.maximum(-slopes[:, :1], _LEAST_PRECISION) ** -0.5
    theta = np.zeros((len(x), *shape), np.float32)
    theta[:, :sums, 0], theta[:, sums + 1, :1] = slopes[:, 1:] * sd**1.5, np.log(sd)
    return theta
