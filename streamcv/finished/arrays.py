"""Plain arrays, or a dict of them, shaped (chain, draw, …)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcv.finished.trace import Scores, Trace, Variables
from streamcv.state import Array, numbers

_SHAPE = "must be shaped (chain, draw, …)"


def trace(draws: Any) -> Trace:
    values = _variables("draws", draws, "x")
    chains, length = values.shape
    if chains > length:
        raise ValueError(
            f"draws {_SHAPE}, but that would make {chains} chains of {length} draws. For one chain "
            "add an axis, as in draws[None]. For emcee, pass the sampler. If the chains really are "
            "so short, pass ArviZ data"
        )
    return Trace(values, hint="For a gain, pass z= and gradient=.")


def scores(z: Any, gradient: Any, values: Variables) -> Scores:
    if z is None or gradient is None:
        raise ValueError("z and gradient go together: the unconstrained draws, and +∇ log π there")
    if isinstance(z, Mapping) and isinstance(gradient, Mapping) and set(z) == set(gradient):
        gradient = {name: gradient[name] for name in z}
    points, slopes = _variables("z", z, "z"), _variables("gradient", gradient, "z")
    if not points.shape == slopes.shape == values.shape:
        raise ValueError(
            f"z and gradient {_SHAPE} as the draws are: they begin {points.shape} and "
            f"{slopes.shape}, and the draws {values.shape}"
        )
    if points.names != slopes.names:
        raise ValueError("gradient must have the same names and shapes as z")
    return Scores(
        points.names, lambda chain, which: (points.rows(chain, which), slopes.rows(chain, which))
    )


def _variables(argument: str, given: Any, default: str) -> Variables:
    named = given if isinstance(given, Mapping) else {default: given}
    arrays = {str(name): _array(argument, values) for name, values in named.items()}
    # Vectors alone can only be one chain.
    if all(array.ndim == 1 for array in arrays.values()):
        arrays = {name: array[None] for name, array in arrays.items()}
    if len({array.shape[:2] for array in arrays.values()}) > 1 or any(
        array.ndim < 2 for array in arrays.values()
    ):
        shapes = ", ".join(str(array.shape) for array in list(arrays.values())[:6])
        raise ValueError(f"each array of {argument} {_SHAPE} alike, not {shapes}")
    return Variables(arrays)


def _array(argument: str, values: Any) -> Array:
    """A large array of numbers is converted later, a few rows at a time."""
    is_plain = type(values) in (np.ndarray, np.memmap) and values.dtype.kind in "fiub"
    return values if is_plain else numbers(argument, values)
