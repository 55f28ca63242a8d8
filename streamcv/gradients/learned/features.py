"""A target's features: the controls of which each of its statistics takes a combination.

Problem. A statistic of the target is roughly a function h(a) of its direction a. Its ideal control
is SV for a V that solves the Stein equation SV = h(a) − E h(a). If a were standard normal and
independent of the rest, V would be ∇a times a function of a. The features span such fields, with
corrections for a's dependence on the other coordinates.

Formula. Every feature is S(φV) for a vector field V and a multiplier φ, and so has mean zero. As φ
depends only on a and the covariates xⱼ (see `design`), the product rule reads

    S(φV) = φ SV + (∂φ/∂a) V·∇a + Σⱼ (∂φ/∂xⱼ) Vⱼ.

So all that is needed of a field is SV, V·∇a and the Vⱼ, which a `FieldValues` holds. The fields are

| V | Is |
|---|---|
| F, K | the full and the constant field (see `fields`) for `Direction.linear_part` |
| W | the constant vector w, so that SW = w·s |
| Fⱼ, Kⱼ, eⱼ | the same three for the covariate xⱼ |
| T | K less a multiple of K_c, so that T_c = 0, where x_c is the conditioning covariate |

If a has a product, then F, K and W each gain its slope in the effect xₑ times Fₑ, Kₑ or eₑ. If a is
nearly normal given the scales, the field G of `scales.covariance` takes the place of K and of T.

Write u = soft_clip(a), yⱼ = soft_clip(xⱼ), and gₖ for the sigmoid at the kth knot. The features
that all the statistics share are

| Family | V | φ | S(φV) |
|---|---|---|---|
| direct | the full fields for the target and its square | 1 | SV |
| of the direction | F, W | 1, a, u, u², gₖ(a), exp(ra) | φ SV + φ′ V·∇a |
| | K | 1, a, u, u² | the same |
| of each covariate | Fⱼ | 1, u | the same |
| | K | yⱼ | yⱼ SK + yⱼ′ Kⱼ |
| conditional | T | gₖ(x_c) | gₖ ST |
| | T | gₖ(x_c) u, for every other k | gₖ (u ST + u′ T·∇a) |

where exp(ra) is there only for a light-tailed target that is proportional to it. The indicator
1{a ≤ t} at each node has features of its own. They use ψₜ, the normal's solution of the Stein
equation (`multipliers.stein_solution`), whose derivative jumps as the indicator does:

| Family | V | φ | S(φV) |
|---|---|---|---|
| marginal | F, K | ψₜ(a) | ψ SV + ψ′ V·∇a |
| conditional | T | σ ψₜ*(a*) / T·∇a | ψ σ ST / T·∇a + ψ′ |

Here a* = (a − m)/σ and t* = (t − m)/σ, with m and σ the mean and sd of a given x_c, or for G
given all the scales. They and T·∇a depend only on coordinates that T does not move, so they add no
terms. Beside G's conditional family the marginal one gains under 3%, and is left out.

Targets whose designs have one form, such as an array's entries, are computed together. So arrays
here are shaped (target, row, draw), with one row for a single function.

Sources. The Stein operator's are in this package's docstring, and ψ's is beside it. The choice of
features is this project's own.
"""

from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Points
from streamcv.gradients.learned.design import Design, conditional_normals
from streamcv.gradients.learned.fields import Fields, FieldValues
from streamcv.gradients.learned.multipliers import exponential, sigmoids, soft_clip, stein_solution
from streamcv.gradients.learned.normal import conditional_sd
from streamcv.gradients.learned.scales.model import ScaleControls
from streamcv.state import Array

_LEAST_DIVISOR = 1e-3
"""A feature is zero where it would divide by less. That depends on x_c alone, so adds no bias."""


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
        for fold, each in zip(folds, fields, strict=True):
            self.full[:, fold], self.constant[:, fold] = each.controls(terms[:, fold])

    def full_components(self, responses: Array, which: Array, v: Array) -> Array:
        """Those of `Fields`, each from its draw's own fold."""
        parts = [fields.full_components(rows, responses, which, v) for rows, fields in self._folds]
        return np.concatenate(parts, axis=-1)

    def constant_components(self, responses: Array, v: Array) -> Array:
        parts = [fields.constant_components(responses, v) for _, fields in self._folds]
        return np.dstack(parts).repeat([rows.x.shape[1] for rows, _ in self._folds], axis=2)


class Features:
    """The module's tables, at the draws of `held_out`, for designs of one form.

    The other arguments have a row for each. `linear` are the positions among the responses of a's
    linear part and then of each covariate. `direct` are those of the target and its square.
    """

    def __init__(
        self,
        designs: list[Design],
        held_out: HeldOut,
        linear: Array,
        direct: Array,
    ) -> None:
        x, directions = held_out.points.x, [design.target.direction for design in designs]
        covariates = np.array([design.covariates for design in designs])
        self._designs, self._form, self._x = designs, designs[0], x[covariates]
        self._a = np.array([[direction.at(x)] for direction in directions])
        self._u, self._direct = soft_clip(self._a), held_out.full[direct]

        slopes = [design.slopes for design in designs]
        support, w = np.array([[*s] for s in slopes]), np.array([[*s.values()] for s in slopes])
        needed, size = np.hstack([support, covariates]), w.shape[1]
        v, grad_a = held_out.basis.vectors(needed), w[..., None].repeat(x.shape[1], axis=2)
        if directions[0].varying:
            grad_a = np.array([each.varying.gradient(x) for each in directions if each.varying])
        if has_product := directions[0].rate:
            level, slope = np.transpose([(d.level, d.slope) for d in directions])[..., None, None]
            factor, derivative = np.hsplit(np.array([d.scale_factor(x) for d in directions]), 2)
            grad_a[:, :1] += factor * slope
            grad_a[:, 1:2] += derivative * (level + slope * self._x[:, 1:2])

        def field(control: Array, components: Array) -> FieldValues:
            """From SV, and the components at `support` and then at any covariates."""
            on_direction = np.einsum("tin,tin->tn", components[:, :size], grad_a)
            return FieldValues(control[:, None], on_direction[:, None], components[:, size:])

        def constant(responses: Array) -> FieldValues:
            return field(held_out.constant[responses], held_out.constant_components(responses, v))

        def vector(entries: Array) -> FieldValues:
            return field(np.vecmat(entries, held_out.points.s[support]), entries[..., None])

        full = held_out.full_components(linear, support, v[:, :, :size])
        self._F, *self._F_of = map(field, held_out.full[linear.T], full.swapaxes(0, 1))
        self._K = K = constant(linear[:, 0])
        self._W = vector(w)
        if has_product:
            phi, along, K_e = slope * factor, slope * derivative, constant(linear[:, 2])
            self._F = self._F.plus(phi, self._F_of[1], along * full[:, 2, 1:2])
            self._K, K = K.plus(phi, K_e, along * K_e.on_covariates[:, :1]), K.plus(phi, K_e)
            self._W = self._W.plus(phi, vector(np.eye(size)[[0] * len(w)]))
        if scales := self._form.given_scales and held_out.scales:
            each = map(scales.fields.of, directions, covariates)
            self._K = self._T = FieldValues(*map(np.array, zip(*each, strict=True)))
            means = np.array([[d.given_scales.mean] for d in designs if d.given_scales])
            self._normal = means @ scales.polynomials, conditional_sd(self._T.on_direction)
        elif self._form.is_conditioned:
            self._normal = conditional_normals(designs, self._x[:, :1])
            # The multipliers in T depend on x_c alone and T_c = 0, so their derivatives cancel.
            K_c = constant(linear[:, 1])
            usable = np.abs(divisor := K_c.on_covariates[:, :1]) > _LEAST_DIVISOR
            T = K.plus(-K.on_covariates[:, :1] / np.where(usable, divisor, 1), K_c)
            self._T = FieldValues(*(usable * part for part in T))

    def common(self) -> list[Array]:
        """The first table, in parts with a row for each feature."""
        found = [self._direct, *self._of_direction(), *self._of_covariates()]
        return found + self._conditional() if self._form.is_conditioned else found

    def at_nodes(self) -> list[NodeFeatures]:
        """The second table's families."""
        thresholds = np.array([design.target.thresholds for design in self._designs])[..., None]
        found = []
        if not self._form.given_scales:
            factors = np.concatenate([self._F[:2], self._K[:2]], axis=2)
            found.append(NodeFeatures(stein_solution(self._a, thresholds), factors))
        if self._form.is_conditioned:
            m, sigma = self._normal
            psi = stein_solution((self._a - m) / sigma, (thresholds - m) / sigma)
            control, on_direction, _ = self._T
            usable = np.abs(on_direction) > _LEAST_DIVISOR
            first = usable * sigma * control / np.where(usable, on_direction, 1)
            found.append(NodeFeatures(psi, np.array([first, usable])))
        return found

    def _of_direction(self) -> list[Array]:
        a, (u, du), ones = self._a, self._u, np.ones_like(self._a)
        polynomials = [(ones, 0 * a), (a, ones), (u, du), (u * u, 2 * u * du)]
        pairs = [*polynomials, _sigmoids(a)]
        if self._form.log_slope:
            pairs.append(exponential(a, np.array([[[each.log_slope]] for each in self._designs])))
        phi, derivative = map(np.hstack, zip(*pairs, strict=True))
        first = np.s_[:, : len(polynomials)]
        return [
            self._F.times_of_direction(phi, derivative),
            self._W.times_of_direction(phi, derivative),
            self._K.times_of_direction(phi[first], derivative[first]),
        ]

    def _of_covariates(self) -> list[Array]:
        (y, dy), K = soft_clip(self._x), self._K
        found = [y * K.control + dy * K.on_covariates]
        for field in self._F_of:
            found += field.control, field.times_of_direction(*self._u)
        return found

    def _conditional(self) -> list[Array]:
        g = _sigmoids(self._x[:, :1])[0]
        return [g * self._T.control, g[:, ::2] * self._T.times_of_direction(*self._u)]


def _sigmoids(x: Array) -> tuple[Array, Array]:
    """The gₖ and their derivatives, with a row for each knot."""
    return sigmoids(x, np.array(tuning.FEATURE_KNOTS), tuning.FEATURE_STEEPNESS)
