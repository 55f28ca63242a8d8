"""Vector fields that solve the Stein equation approximately, by regression on a basis of fields.

Problem. For a function g of the draws, called a response, find V with SV ≈ −(g − E g). Then g + SV
has g's mean and little variance. For a standard normal and g = xᵢ, V is the unit vector eᵢ.

Formula. V = Σₖ θₖ φₖ Bₖ. Each multiplier φₖ is 1 or a function of one coordinate xₕ (see
`Points.multipliers`). Each base field Bₖ has a vector v, and is one of

    a shift,      B = v,             SB = v·s;
    a dilation,   Bᵢ = vᵢ xᵢ,        SB = Σᵢ vᵢ (xᵢ sᵢ + 1).

By the product rule, a term's control is S(φB) = φ SB + φ′ Bₕ. The vector v is the unit vector of an
active coordinate, or else moves a whole array (see `_joint_fields`). That is how a
hierarchical posterior responds to a scale: the effects under it shift and dilate, by amounts that
depend on the scale.

Each response gets two fields. The full one has θ from a ridge regression of −g on all the terms'
controls. The constant one has θ from least squares on the shifts with φ = 1 alone. Any residuals
(see `Points`) join the full one's regression, as terms with no vector.

Sources. The constant field is the first-order control of Mira, Solgi and Imparato (2013). South,
Oates, Mira and Drovandi (2023) penalise such regressions. The basis is this project's own.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.regression import TINY, Regression, cross_fitted
from streamcv.state import Array


class FieldValues(NamedTuple):
    """What the product rule needs of a vector field V, at each draw."""

    control: Array
    """SV."""
    on_direction: Array
    """V·∇a."""

    def times_of_direction(self, phi: Array, derivative: Array) -> Array:
        """S(φV), where φ is a function of a."""
        found = phi * self.control
        found += derivative * self.on_direction
        return found


class _Block(NamedTuple):
    """Terms that enter the basis together or not at all."""

    multiplier: int
    bases: Array
    prior_sd: float


@dataclass(frozen=True)
class Basis:
    """Base fields are numbered in this order: the joint shifts, the joint dilations, each active
    coordinate's shift, and each active coordinate's dilation.
    """

    coordinates: Coordinates
    shifts: Array
    """The vectors v of the joint shifts, shaped (field, coordinate)."""
    dilations: Array
    multiplier: Array
    base: Array
    """For each term, which of `Points.multipliers` multiplies which base field."""
    prior_sds: Array
    constant_terms: int
    """So many of the first terms are constant fields."""

    @classmethod
    def fit(cls, coordinates: Coordinates, points: Points) -> "Basis":
        """With the constant fields, and then every block for which the draws leave room."""
        shifts, dilations = _joint_fields(coordinates)
        constant, *others = _blocks(coordinates, len(shifts), len(dilations), points)
        d, n = points.x.shape
        wanted = tuning.TERMS_AT_FIRST + tuning.TERMS_PER_COORDINATE * d
        most = min(n // tuning.ROWS_PER_TERM, wanted, tuning.MOST_TERMS)
        # A constant field counts as half a term.
        kept, room = [constant], most - len(constant.bases) // 2
        for block in others:
            if len(block.bases) <= room:
                kept, room = [*kept, block], room - len(block.bases)
        multiplier, base, prior_sds = (
            np.concatenate([np.broadcast_to(block[part], len(block.bases)) for block in kept])
            for part in range(3)
        )
        prior_sds = np.append(prior_sds, [tuning.PRIOR_SD_RESIDUAL] * len(points.residuals))
        return cls(coordinates, shifts, dilations, multiplier, base, prior_sds, len(constant.bases))

    def controls(self, points: Points) -> Array:
        """φ SB + φ′ Bₕ, shaped (term, draw); and then the residuals."""
        x, s, active = points.x, points.s, self.coordinates.active
        dilated = x * s + 1
        bases = np.vstack([self.shifts @ s, self.dilations @ dilated, s[active], dilated[active]])
        terms = bases[self.base]
        arguments = self.coordinates.multiplier_arguments
        shift, dilation = self.vectors(arguments)[:, self.multiplier, np.arange(len(self.base))]
        for term, phi in enumerate(self.multiplier.tolist()):
            if phi:
                terms[term] *= points.multipliers[phi]
                if shift[term] or dilation[term]:
                    component = shift[term] + dilation[term] * x[arguments[phi]]
                    terms[term] += points.derivatives[phi] * component
        return np.vstack([terms, points.residuals]) if len(points.residuals) else terms

    def vectors(self, which: Array) -> Array:
        """The entries of the terms' vectors v at these coordinates.

        They are shaped (2, *which.shape, term): first the shifts', then the dilations'.
        """
        shifts, joint = len(self.shifts), len(self.shifts) + len(self.dilations)
        active = self.coordinates.active
        v = np.zeros((2, *which.shape, joint + 2 * len(active)))
        v[0, ..., :shifts], v[1, ..., shifts:joint] = self.shifts.T[which], self.dilations.T[which]
        v[0, ..., joint : -len(active)] = v[1, ..., -len(active) :] = which[..., None] == active
        return v.take(self.base, axis=-1)


class Responses(NamedTuple):
    values: Array
    """Shape (response, draw)."""
    linear: int
    """So many of the first are linear in x. Only they get constant fields."""


@dataclass(frozen=True)
class Fields:
    basis: Basis
    full: Array
    """θ of the full fields, shaped (term, response)."""
    constant: Array
    """θ of the constant fields, shaped (constant term, linear response)."""

    @classmethod
    def without_each(
        cls, basis: Basis, terms: Array, responses: Responses, folds: list[slice]
    ) -> list["Fields"]:
        """Fitted to the basis's `terms` without each fold, and last on all the draws."""
        regressions = Regression.without_each(terms, responses.values, folds)
        constant = [
            r.part(np.arange(basis.constant_terms), slice(responses.linear)).ridge(TINY)
            for r in regressions
        ]
        pairs = zip(cross_fitted(regressions, basis.prior_sds), constant, strict=True)
        return [cls(basis, -full, -own) for full, own in pairs]

    def controls(self, terms: Array) -> tuple[Array, Array]:
        """SV of the full and of the constant fields, each shaped (response, draw)."""
        return self.full.T @ terms, self.constant.T @ terms[: self.basis.constant_terms]

    def full_components(self, points: Points, responses: Array, which: Array, v: Array) -> Array:
        """Vᵢ = Σₖ θₖ φₖ (Bₖ)ᵢ, shaped (target, coordinate, draw), for one response of each target.

        The coordinates `which` have a row for each target. `v` is `Basis.vectors` at those.
        """
        basis, multipliers = self.basis, points.multipliers
        terms = len(basis.base)
        theta = np.zeros((len(responses), terms, len(multipliers)))
        theta[:, np.arange(terms), basis.multiplier] = self.full[:terms].T[responses]
        # Terms that share a multiplier are summed first, which spares a pass over the draws.
        shift, dilation = v @ theta @ multipliers
        return shift + dilation * points.x[which]

    def constant_components(self, responses: Array, v: Array) -> Array:
        """The same for the constant fields, which need no draws."""
        return np.matvec(v[0, ..., : self.basis.constant_terms], self.constant[:, responses].T)


def _blocks(coordinates: Coordinates, shifts: int, dilations: int, points: Points) -> list[_Block]:
    """All the terms, in order of priority, given the numbers of joint shifts and dilations."""
    joint, active, scales = shifts + dilations, len(coordinates.active), len(coordinates.scales)
    own_shifts = joint + np.arange(active)
    global_shifts = own_shifts[np.isin(coordinates.active, coordinates.globals)]
    local_shifts = np.setdiff1d(own_shifts, global_shifts)
    # A coordinate's dilation is numbered `active` after its shift.
    global_bases = np.r_[:joint, global_shifts, global_shifts + active]
    local_bases = np.r_[local_shifts, local_shifts + active]
    per_scale = 1 + len(tuning.SCALE_KNOTS)
    linear_multipliers = range(1 + per_scale * scales, len(points.multipliers))

    blocks = [
        _Block(0, np.r_[:shifts, own_shifts], tuning.PRIOR_SD_CONSTANT),
        _Block(0, np.r_[shifts:joint, global_shifts + active], tuning.PRIOR_SD_LINEAR),
        *(_Block(phi, own_shifts, tuning.PRIOR_SD_LINEAR) for phi in linear_multipliers),
        *(_Block(1 + scale, global_bases, tuning.PRIOR_SD_GLOBAL) for scale in range(scales)),
        _Block(0, local_shifts + active, tuning.PRIOR_SD_LOCAL_LINEAR),
    ]
    for scale in range(scales):
        clipped, *sigmoids = (1 + scale + scales * each for each in range(per_scale))
        blocks += [_Block(phi, global_bases, tuning.PRIOR_SD_GLOBAL_SIGMOID) for phi in sigmoids]
        blocks.append(_Block(clipped, local_bases, tuning.PRIOR_SD_LOCAL))
    return blocks


def _joint_fields(coordinates: Coordinates) -> tuple[Array, Array]:
    """The vectors v of the shifts and the dilations that move a whole array.

    Each of the largest shifts, in units of z, by its means, by its means times its variances, and
    by 1. It dilates by 1, and by its variances.
    """
    mean, sd, arrays = coordinates.mean, coordinates.sd, coordinates.arrays
    sizes = Counter(arrays[arrays > 0].tolist()).most_common(tuning.MOST_ARRAYS)
    large = [array for array, size in sizes if size > tuning.SCALAR_LIKE]
    members = arrays == np.c_[large * (len(sd) > len(coordinates.globals))]
    shifts = np.vstack([members * each for each in (mean / sd, mean * sd, 1 / sd)])
    return shifts, np.vstack([members, members * sd**2])
