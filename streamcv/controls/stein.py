"""Zero-mean controls from the gradient of the log density. They hold for any sampler."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcv.state import Array, checked_names, default_names, points

ORDERS = ("auto", "0", "1", "diagonal", "2")

# The largest dimension for each default. The cost of an estimate grows as the cube of k.
_FULL, _DIAGONAL, _FIRST_ORDER, _SUBSET = 12, 100, 400, 2000
_SUBSET_SIZE = 100


def checked_order(order: int | str) -> str:
    if str(order) not in ORDERS:
        raise ValueError(f"order must be one of {', '.join(ORDERS)}, not {order!r}")
    return str(order)


class Stein:
    """Controls to pass as `g`, with no `pg` (Mira, Solgi and Imparato, 2013).

    With s = ∇ log π(z), these have mean zero: s_i, and z_i s_j + z_j s_i + 2δ_ij. The point z
    must be unconstrained, and π must include the Jacobian of the transform. Call it with z and the
    gradient for the controls.

    Parameters
    ----------
    coordinates
        The dimension d, or the names of the coordinates.
    order
        2: all d(d + 3)/2 controls. "diagonal": 2d, with i = j. 1: the s_i, and the sum of the
        diagonal terms, which exposes a wrong sign. 0: none. "auto": the richest that stays cheap.
    centre
        A fixed point near the posterior, from which z is measured. The default is the first z.
        Chains that are pooled gain most with one centre, so give them the same `Stein`.
    preferred
        Positions of the coordinates to keep first if "auto" has to take a subset.

    Attributes
    ----------
    names
        Of the controls.
    note
        Says so if "auto" left coordinates out. It is also issued as a Python warning.

    Examples
    --------
    For a standard normal, s = −z, and E[z²] comes out exactly.

    >>> import numpy as np
    >>> from streamcv import ControlVariates
    >>> z = np.random.default_rng(0).normal(size=(200, 2))
    >>> stein, cv = Stein(["a", "b"]), ControlVariates()
    >>> stein.names
    ('d(a)', 'd(b)', 'a*d(a)', 'a*d(b)', 'b*d(b)')
    >>> cv.update_many(z**2, stein(z, -z))
    >>> cv.get().mean.round(12)
    array([1., 1.])
    """

    def __init__(
        self,
        coordinates: int | Sequence[str],
        order: int | str = "auto",
        *,
        centre: Any = None,
        preferred: Sequence[int] = (),
    ) -> None:
        if isinstance(coordinates, int | np.integer):
            coordinates = default_names("z", coordinates)
        names = checked_names("coordinates", coordinates)
        self._d, order = len(names), checked_order(order)
        self._centre = (
            None if centre is None else points("centre", centre, self._d).reshape(self._d).copy()
        )
        self.note: str | None = None
        kept = list(range(self._d))
        if order == "auto":
            order, kept, self.note = _default_choice(self._d, preferred)
        if self.note:
            warnings.warn(f"streamcv: {self.note}", stacklevel=2)
        self._kept = np.array(kept if order != "0" else [], dtype=int)
        count, names = len(self._kept), tuple(names[index] for index in self._kept)
        self._i, self._j = np.triu_indices(count) if order == "2" else np.diag_indices(count)
        self._summed = order == "1" and count > 0
        second = [f"{names[i]}*d({names[j]})" for i, j in zip(self._i, self._j, strict=True)]
        self.names = (*(f"d({name})" for name in names), *(["z*d(z)"] if self._summed else second))

    def __call__(self, z: Any, gradient: Any) -> Array:
        """The controls at `z`, given +∇ log π there. Each is one point (d,) or many (n, d)."""
        z, score = points("z", z, self._d), points("gradient", gradient, self._d)
        if z.shape != score.shape:
            raise ValueError(f"gradient has shape {score.shape} but z has {z.shape}")
        if self._centre is None and z.size:
            self._centre = np.nan_to_num(z.reshape(-1, self._d)[0], posinf=0, neginf=0)
        z, i, j = z if self._centre is None else z - self._centre, self._i, self._j
        if not np.array_equal(self._kept, np.arange(self._d)):
            z, score = z[..., self._kept], score[..., self._kept]
        with np.errstate(all="ignore"):
            if self._summed:
                second = np.vecdot(z, score)[..., None] + len(i)
            elif len(i) == len(self._kept):
                second = z * score + 1
            else:
                second = (z[..., i] * score[..., j] + z[..., j] * score[..., i]) / 2 + (i == j)
        return np.concatenate([score, second], axis=-1)


def _default_choice(d: int, preferred: Sequence[int]) -> tuple[str, list[int], str | None]:
    if d <= _FIRST_ORDER:
        return "2" if d <= _FULL else "diagonal" if d <= _DIAGONAL else "1", list(range(d)), None
    if d > _SUBSET and not len(preferred):
        return (
            "0",
            [],
            (
                f"With {d} coordinates no Stein controls are built, so the run is only monitored. "
                "Select the parameters that matter to get controls for those."
            ),
        )
    kept = list(dict.fromkeys([*preferred, *range(d)]))[:_SUBSET_SIZE]
    return (
        "1",
        kept,
        (
            f"With {d} coordinates, Stein controls are built for only {_SUBSET_SIZE} of them: the "
            "selected parameters first, then the first in order."
        ),
    )
