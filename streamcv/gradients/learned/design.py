"""What a target's features are built from, which is settled on all the draws.

Its *covariates* are the coordinates on which its distribution may depend: the scales, and a few
that interact with the leading coordinate of its direction (Pᵢⱼ in `coordinates`).
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.directions.direction import Direction
from streamcv.gradients.learned.normal import GivenScales
from streamcv.gradients.learned.targets import Target
from streamcv.state import Array


class Design(NamedTuple):
    target: Target
    covariates: Array
    """Those that interact most come first."""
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
        points: Points,
    ) -> "Design":
        log_slope = _log_slope(values, target.direction.at(points))
        return cls(target, _covariates(target.direction, coordinates), log_slope, given_scales)

    @property
    def form(self) -> tuple[int, ...]:
        """Designs of one form have the same kinds of feature, and as many."""
        kinds = bool(self.log_slope), bool(self.given_scales)
        return len(self.target.direction.weights), len(self.covariates), *kinds


def _covariates(direction: Direction, coordinates: Coordinates) -> Array:
    leading = direction.support[np.abs(direction.weights).argmax()]
    z_scores = np.zeros(len(coordinates.sd))
    z_scores[coordinates.active] = coordinates.interactions[coordinates.active == leading].sum(0)
    found = [*dict.fromkeys([*direction.scales, *coordinates.scales])][: tuning.SCALE_COORDINATES]
    strongest = np.argsort(-z_scores)[: np.count_nonzero(z_scores > tuning.INTERACTION_Z_SCORE)]
    found += [each for each in strongest if each not in found][: tuning.INTERACTING_COVARIATES]
    found.sort(key=lambda each: -z_scores[each])
    own = leading if len(direction.weights) == 1 else -1
    return np.array([each for each in found if each != own], dtype=int)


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
