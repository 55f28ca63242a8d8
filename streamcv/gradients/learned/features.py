"""A target's features: the controls of which each of its statistics takes a combination.

Problem. A statistic of the target is roughly a function h(a) of its direction a. Its ideal control
is SV for a V that solves the Stein equation SV = h(a) − E h(a). If a were standard normal and
independent of the rest, V would be ∇a times a function of a. The features span such fields, with
corrections for a's dependence on the other coordinates.

Formula. Every feature is S(φV) for a vector field V and a multiplier φ, and so has mean zero. If φ
depends only on a, and on coordinates that V does not move, the product rule reads

    S(φV) = φ SV + (∂φ/∂a) V·∇a.

So all that is needed of a field is SV and V·∇a, which a `FieldValues` holds. The fields are

| V | Is |
|---|---|
| W | the constant vector w, which is the mean of ∇a |
| F, K | the full and the constant field (see `fields`) for w·x |

If a is nearly normal given the scales, the field G of `scales.covariance` takes the place of K.

Write u = soft_clip(a), and gₖ for the sigmoid at the kth knot. The features that all the statistics
share are

| Family | V | φ |
|---|---|---|
| direct | the full fields for the target, its square and each covariate (see `design`) | 1 |
| of the direction | F, K, W | 1, a, u, u², gₖ(a), exp(ra) |
| conditional | G | the first polynomials of the scales, and every other one times u |
| | W, if there is no G | gₖ of the first covariate, likewise |

where exp(ra) is there only for a light-tailed target that is proportional to it. The indicator
1{a ≤ t} at each node has features of its own. They use ψₜ, the normal's solution of the Stein
equation (`multipliers.stein_solution`), whose derivative jumps as the indicator does:

| Family | V | φ | S(φV) |
|---|---|---|---|
| marginal | F, K, W | ψₜ(a) | ψ SV + ψ′ V·∇a |
| conditional | G | ψₜ*(a*) / σ, as in `normal` | ψ SG / σ + ψ′ |

Beside G the marginal family gains under 3%, and is left out, except in few dimensions. There F is
close to ideal, and follows a skew that G cannot.

Targets whose designs have one form, such as an array's entries, are computed together. So arrays
here are shaped (target, row, draw), with one row for a single function.

Sources. The Stein operator's are in this package's docstring, and ψ's is beside it. The choice of
features is this project's own.
"""

from typing import NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.design import Design
from streamcv.gradients.learned.fields import Fields, FieldValues
from streamcv.gradients.learned.multipliers import exponential, sigmoids, soft_clip, stein_solution
from streamcv.gradients.learned.normal import conditional_solution
from streamcv.gradients.learned.scales.model import ScaleControls
from streamcv.state import Array


class NodeFeatures(NamedTuple):
    """A family of the second table, whose features all have the form ψ A + ψ′ B."""

    psi: Array
    """ψ and ψ′, shaped (2, target, node, draw)."""
    factors: Array
    """A and B, shaped (2, target, field, draw)."""

    def write(self, out: Array) -> None:
        """The features themselves, shaped (target, node, field, draw)."""
        np.einsum("itnd,itfd->tnfd", self.psi, self.factors, out=out)

    def combined(self, weights: Array, nodes: slice) -> Array:
        """Weighted sums over the fields, without forming the features. For each target, `weights`
        has a row for each of `nodes`, or any number of rows for a single node.
        """
        return np.einsum("itnd,itnd->tnd", self.psi[:, :, nodes], weights @ self.factors)


class HeldOut:
    """Draws in consecutive folds, each with fields and scores that were not fitted on it."""

    def __init__(
        self,
        points: Points,
        terms: Array,
        folds: list[slice],
        fields: list[Fields],
        scales: ScaleControls | None,
    ) -> None:
        self.points, self.scales, self.basis = points, scales, fields[0].basis
        self._folds = [(points.rows(fold), each) for fold, each in zip(folds, fields, strict=True)]
        n, first = points.x.shape[1], fields[0]
        # SV of the full and of the constant fields, which all the targets share.
        self.full, self.constant = (np.empty((len(v.T), n)) for v in (first.full, first.constant))

        def fill(index: int) -> None:
            fold = folds[index]
            self.full[:, fold], self.constant[:, fold] = fields[index].controls(terms[:, fold])

        parallel.each(fill, range(len(folds)))

    def full_components(self, responses: Array, which: Array, v: Array) -> Array:
        """Those of `Fields`, each from its draw's own fold."""
        parts = [fields.full_components(rows, responses, which, v) for rows, fields in self._folds]
        return np.concatenate(parts, axis=-1)

    def constant_components(self, responses: Array, v: Array) -> Array:
        parts = [fields.constant_components(responses, v) for _, fields in self._folds]
        return np.dstack(parts).repeat([rows.x.shape[1] for rows, _ in self._folds], axis=2)


class Features:
    """The module's tables, at the draws of `held_out`, for designs of one form.

    `responses` has a row for each: the place of w·x among the fields' responses, and then those of
    the direct family.
    """

    def __init__(self, designs: list[Design], held_out: HeldOut, responses: Array) -> None:
        linear, direct = responses[:, 0], responses[:, 1:]
        points, directions = held_out.points, [design.target.direction for design in designs]
        self._designs, self._direct, self._x = designs, held_out.full[direct], points.x
        self._a = np.array([[direction.at(points)] for direction in directions])
        self._u, self._is_small = soft_clip(self._a), held_out.basis.coordinates.are_few
        self._support = support = np.array([direction.support for direction in directions])
        w = np.array([direction.weights for direction in directions])
        grad_a = np.array([direction.gradient(points) for direction in directions])

        def field(control: Array, components: Array) -> FieldValues:
            """From SV, and the components at the support."""
            on_direction = np.einsum("tin,tin->tn", components, grad_a)
            return FieldValues(control[:, None], on_direction[:, None])

        v = held_out.basis.vectors(support)
        self._F = field(held_out.full[linear], held_out.full_components(linear, support, v))
        self._W = field(np.vecmat(w, points.s[support]), w[..., None])
        self._scales = held_out.scales if designs[0].given_scales else None
        if self._scales:
            each = np.array([self._scales.fields.of(direction) for direction in directions])
            self._K = FieldValues(each[:, :1], each[:, 1:])
        else:
            self._K = field(held_out.constant[linear], held_out.constant_components(linear, v))

    def common(self) -> list[Array]:
        """The first table, in parts with a row for each feature."""
        return [self._direct, *self._of_direction(), *self._conditional()]

    def at_nodes(self) -> list[NodeFeatures]:
        """The second table's families."""
        thresholds = np.array([design.target.thresholds for design in self._designs])[..., None]
        found = []
        if self._is_small or not self._scales:
            factors = np.concatenate([self._F, self._K, self._W], axis=2)
            found.append(NodeFeatures(stein_solution(self._a, thresholds), factors))
        if self._scales:
            means = np.array([[d.given_scales.mean] for d in self._designs if d.given_scales])
            m, (control, variance) = means @ self._scales.polynomials, self._K
            psi, sigma, usable = conditional_solution(self._a, m, variance, thresholds)
            found.append(NodeFeatures(psi, np.array([usable * control / sigma, usable])))
        return found

    def _of_direction(self) -> list[Array]:
        a, (u, du), ones = self._a, self._u, np.ones_like(self._a)
        pairs = [(ones, 0 * a), (a, ones), (u, du), (u * u, 2 * u * du), _sigmoids(a)]
        if self._designs[0].log_slope:
            pairs.append(exponential(a, np.array([[[each.log_slope]] for each in self._designs])))
        phi, derivative = map(np.hstack, zip(*pairs, strict=True))
        return [field.times_of_direction(phi, derivative) for field in (self._F, self._W, self._K)]

    def _conditional(self) -> list[Array]:
        if self._scales:
            V, phi = self._K, self._scales.polynomials[None, 1 : 1 + tuning.POLYNOMIALS_BY_FIELD]
        elif len(self._designs[0].covariates):
            first = np.array([design.covariates[:1] for design in self._designs])
            is_unmoved = (self._support != first).all(axis=1)[:, None, None]
            V, phi = self._W, _sigmoids(self._x[first])[0] * is_unmoved
        else:
            return []
        return [phi * V.control, phi[:, ::2] * V.times_of_direction(*self._u)]


def _sigmoids(x: Array) -> tuple[Array, Array]:
    """The gₖ and their derivatives, with a row for each knot."""
    return sigmoids(x, np.array(tuning.FEATURE_KNOTS), tuning.FEATURE_STEEPNESS)
