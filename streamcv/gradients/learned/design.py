"""The design of one target's features, which is settled on all the draws before any fold is cut.

Problem. `features` needs to know on which coordinates a target's distribution depends, and how its
direction a is distributed given the chief of them.

Formula. The covariates are the scale coordinates, and a few that interact with the target's leading
coordinate (Pᵢⱼ in `coordinates`). For each covariate xⱼ, with b = (1, y, y²) and y = soft_clip(xⱼ),

    a | xⱼ ~ N(m, σ²),        m = β·b,        log σ = γ·b.

β is fitted by ordinary least squares, and then γ by Fisher scoring. The conditioning covariate is
the one with the largest |γ₁| + |γ₂|, or the scale in the direction's product if it has one. Where
the field G serves, it is one that G does not move. Without G, a varying direction has none.

Source. This is the usual normal regression with a log-linear variance. Its use here is this
project's own. The controls have mean zero whether or not the normal model is right.
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates
from streamcv.gradients.learned.directions import Direction
from streamcv.gradients.learned.multipliers import soft_clip
from streamcv.gradients.learned.normal import GivenScales
from streamcv.gradients.learned.regression import TINY
from streamcv.gradients.learned.targets import Target
from streamcv.state import Array


class Design(NamedTuple):
    target: Target
    covariates: Array
    """The conditioning one, if any, is first. The effect in any product is second."""
    is_conditioned: bool
    beta: Array
    gamma: Array
    log_slope: float
    """r, if the target is proportional to exp(r a) and has a light tail; or else 0."""
    given_scales: GivenScales | None
    """If the direction is near enough to normal given all the scales, to be conditioned on them."""

    @classmethod
    def of(
        cls,
        values: Array,
        target: Target,
        given_scales: GivenScales | None,
        coordinates: Coordinates,
        x: Array,
    ) -> "Design":
        direction = target.direction
        a, covariates = direction.at(x), _covariates(direction, coordinates)
        beta, gamma = np.zeros((2, 3))
        choices = [
            each for each in covariates if not given_scales or each not in coordinates.effects
        ]
        if direction.varying and not given_scales:
            # T would move the scales on which T·∇a depends.
            choices = []
        if choices := [direction.scale] if direction.rate else choices:
            thinned = slice(None, None, tuning.VARIANCE_THINNING)
            betas, gammas = _variance_regressions(a[thinned], x[choices, thinned])
            best = int(np.abs(gammas[:, 1:]).sum(axis=1).argmax())
            first = [choices[best], *[direction.effect] * bool(direction.rate)]
            covariates = [*dict.fromkeys(first + covariates)]
            beta, gamma = betas[best], gammas[best]
        own = np.array(covariates, dtype=int), bool(choices), beta, gamma
        return cls(target, *own, _log_slope(values, a), given_scales)

    def reduced(self) -> "Design":
        """A cheaper one, which keeps the conditioning covariate and any product's effect."""
        room = max(tuning.REDUCED_COVARIATES, 1 + bool(self.target.direction.rate))
        return self._replace(covariates=self.covariates[:room]) if self.is_conditioned else self

    @property
    def slopes(self) -> dict[int, float]:
        """w, wherever ∇a is not zero. A product's effect and scale come first."""
        own = self.target.direction
        first = dict.fromkeys([own.effect, own.scale] if own.rate else [], 0.0)
        return first | dict(zip(own.support.tolist(), own.weights.tolist(), strict=True))

    @property
    def form(self) -> tuple[int, ...]:
        """Designs of one form have the same kinds of feature, and as many."""
        own = self.target.direction
        kinds = self.is_conditioned, own.rate, own.varying, self.log_slope, self.given_scales
        return len(self.slopes), len(self.covariates), *map(bool, kinds)


def conditional_normals(designs: list[Design], covariates: Array) -> tuple[Array, Array]:
    """m and σ at these values of the conditioning covariates. All are shaped (target, 1, draw)."""
    coefficients = np.array([[design.beta, design.gamma] for design in designs])
    m, log_sd = np.hsplit(coefficients @ _quadratic(covariates[:, 0]).swapaxes(0, 1), 2)
    return m, np.exp(log_sd)


def _quadratic(x: Array) -> Array:
    y = soft_clip(x)[0]
    return np.array([np.ones_like(y), y, y * y])


def _covariates(direction: Direction, coordinates: Coordinates) -> list[int]:
    leading = direction.support[np.abs(direction.weights).argmax()]
    own = leading if len(direction.support) == 1 and not direction.rate else -1
    found = [scale for scale in coordinates.scales if scale != own]
    if direction.rate:
        found += [direction.scale, direction.effect]
    elif leading in coordinates.active:
        (z_scores,) = coordinates.interactions[coordinates.active == leading]
        strongest = np.argsort(-z_scores)[: len(found) + tuning.INTERACTING_COVARIATES + 1]
        others = coordinates.active[strongest[z_scores[strongest] > tuning.INTERACTION_Z_SCORE]]
        new = [each for each in others if each not in (*found, own)]
        found += new[: tuning.INTERACTING_COVARIATES]
    return list(dict.fromkeys(map(int, found)))


def _variance_regressions(a: Array, covariates: Array) -> tuple[Array, Array]:
    """β and γ for each row of `covariates`. A scoring step for log σ² is the least-squares fit of
    (a − m)²/σ² − 1 on b, shortened here so that no coefficient moves by more than 1.
    """
    b = _quadratic(covariates).swapaxes(0, 1)
    least_squares = np.linalg.inv(b @ b.mT + TINY * np.eye(3)) @ b
    beta = least_squares @ a
    squares = (a - np.vecmat(beta, b)) ** 2 + 1e-12  # so that an exact fit has a log
    log_variance = np.log(squares.mean(axis=1, keepdims=True)) * [1, 0, 0]
    for _ in range(tuning.SCORING_STEPS):
        step = np.matvec(least_squares, squares * np.exp(-np.vecmat(log_variance, b)) - 1)
        log_variance += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    return beta, log_variance / 2


def _log_slope(values: Array, a: Array) -> float:
    """As a has unit variance, the slope of a log that is linear in a is the log's sd."""
    if values.min() <= 0:
        return 0.0
    logs = np.log(values)
    if not tuning.LEAST_LOG_SD < logs.std() < tuning.MOST_LOG_SD:
        return 0.0
    # The Pareto shape, by Hill (1975). From 1/2 on, a control that grows as the target does has no
    # variance; from 1 on, as under a half-Cauchy prior, it does not even have mean zero.
    tail = np.sort(logs)[-max(int(tuning.HILL_SHARE * len(logs)), 2) :]
    if tail[1:].mean() - tail[0] > tuning.MOST_HILL_SHAPE:
        return 0.0
    return (
        float(logs.std()) if np.corrcoef(logs, a)[0, 1] > 1 - tuning.LOG_LINEAR_TOLERANCE else 0.0
    )
